"""What a verbose controller prints."""

import pickle

import pytest

import ddminmax as dd


def test_it_prints_a_line_per_iteration_and_changes_no_answer(reactor, capsys):
    quiet = dd.Controller(reactor.problem).solve(reactor.x0)
    assert capsys.readouterr().out == ""
    controller = dd.Controller(reactor.problem, verbose=True)
    assert controller.solve(reactor.x0).gamma == quiet.gamma
    lines = capsys.readouterr().out.splitlines()
    head, *rows, ending = (line.split() for line in lines if "gave up" not in line)
    assert head == ["iter", "method", "gap", "primal", "dual", "step", "multipliers", "limits"]
    assert [int(row[0]) for row in rows] == list(range(quiet.iterations + 1))
    assert float(rows[-1][2]) < 1e-6 < float(rows[0][2])
    assert (ending[0], float(ending[-1])) == ("optimal", pytest.approx(quiet.gamma))
    controller.solve(reactor.x0)
    assert capsys.readouterr().out.startswith("optimal after 0 iteration(s)")


def test_it_says_why_a_method_gave_up(reactor, capsys):
    dd.Controller(reactor.problem, verbose=True).solve(0.01 * reactor.x0)
    assert "gave up: the Riccati equation has no solution" in capsys.readouterr().out


def test_a_failed_solve_can_be_read(reactor, capsys):
    with pytest.raises(dd.Infeasible):
        dd.Controller(reactor.problem, verbose=True).solve(1.2 * reactor.x0[::-1] * [0.6, -2])
    assert capsys.readouterr().out.splitlines()[-1].startswith("infeasible after")


def test_another_backend_prints_its_rounds(reactor, capsys):
    dd.Controller(reactor.problem, "cvxopt", verbose=True).solve(reactor.x0)
    _, *rows, _ = map(str.split, capsys.readouterr().out.splitlines())
    assert {row[1] for row in rows} == {"round"}


def test_a_pickle_stays_verbose_and_a_saved_design_does_not(reactor, capsys, tmp_path):
    controller = dd.Controller(reactor.problem, verbose=True)
    dd.save(controller, tmp_path / "rig.ddm")
    dd.load(tmp_path / "rig.ddm").solve(reactor.x0)
    assert capsys.readouterr().out == ""
    pickle.loads(pickle.dumps(controller)).solve(reactor.x0)
    assert "optimal after" in capsys.readouterr().out
