"""What can be proved about the MOSEK backend against the real library, with no licence."""

import multiprocessing
import os
import sys
from contextlib import suppress
from time import perf_counter

import pytest

import ddminmax as dd
from ddminmax.cli import main
from support import assert_promises
from support.studies import study

mosek = pytest.importorskip("mosek")


def test_mosek_finds_no_violation_in_the_injected_optimum(stand_in, reactor):
    solution = dd.Controller(reactor.problem, "mosek").solve(reactor.x0)
    assert solution.gamma == pytest.approx(reactor.gamma, rel=2e-5)
    assert stand_in.violations
    assert max(stand_in.violations) < 1e-6


def test_one_task_is_kept_and_does_not_grow(stand_in, reactor):
    controller = dd.Controller(reactor.problem, "mosek")
    controller.solve(reactor.x0)
    (task,) = stand_in.tasks
    before = task.getnumsymmat(), task.getnumcon(), task.getnumbarvar()
    assert_promises(dd.simulate(controller, reactor.plant, reactor.x0, 25))
    assert len(stand_in.tasks) == 1
    assert (task.getnumsymmat(), task.getnumcon(), task.getnumbarvar()) == before


def test_the_working_set_is_the_warm_start(stand_in, reactor):
    controller = dd.Controller(reactor.problem, "mosek")
    u = controller(reactor.x0)
    cold = len(stand_in.violations)
    controller(reactor.A @ reactor.x0 + reactor.B @ u)
    assert len(stand_in.violations) - cold == 1 < cold


@pytest.mark.parametrize("status", mosek.solsta.values, ids=str)
def test_no_status_can_make_an_answer_wrong(stand_in, reactor, status):
    stand_in.status = status
    controller = dd.Controller(reactor.problem, "mosek")
    if "cer" in str(status):  # a false certificate is a failure, never infeasibility
        with pytest.raises(dd.SolverError):
            controller.solve(reactor.x0)
    else:
        assert controller.solve(reactor.x0).gamma == pytest.approx(reactor.gamma, rel=2e-5)


def test_every_termination_code_leaves_the_verdict_to_the_certificate(stand_in, reactor):
    codes = [code for code in mosek.rescode.values if str(code).startswith("rescode.trm")]
    assert len(codes) > 10
    controller, x = dd.Controller(reactor.problem, "mosek"), reactor.x0
    for stand_in.code in codes:
        solution = controller.solve(x)
        assert solution.status == "optimal"
        x = reactor.A @ x + reactor.B @ solution.u


@pytest.mark.parametrize(
    ("code", "error", "words"),
    [
        ("err_license_expired", dd.BackendUnavailable, "mosek.lic"),
        ("err_license_max", dd.BackendUnavailable, "no usable licence"),
        ("err_space", dd.SolverError, "MOSEK failed"),
    ],
)
def test_errors_are_mapped(monkeypatch, reactor, code, error, words):
    def fail(_):
        raise mosek.Error(getattr(mosek.rescode, code), "as MOSEK would")

    monkeypatch.setattr(mosek.Task, "optimize", fail)
    controller = dd.Controller(reactor.problem, "mosek")
    with pytest.raises(error, match=words) as failure:
        controller.solve(reactor.x0)
    assert "as MOSEK would" in str(failure.value)
    assert ("mosek.lic" in str(failure.value)) == (code == "err_license_expired")


def test_a_missing_licence_says_what_to_do(reactor):
    from support.mosek_stand_in import licensed

    if licensed():
        pytest.skip("there is a MOSEK licence")
    with pytest.raises(dd.BackendUnavailable, match="MOSEKLM_LICENSE_FILE"):
        dd.Controller(reactor.problem, "mosek").solve(reactor.x0)


@pytest.mark.parametrize("name", ["mosek", "picos"])
def test_a_missing_package_says_what_to_do(monkeypatch, reactor, name):
    monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, f"ddminmax.backends.{name}", raising=False)
    with pytest.raises(dd.BackendUnavailable, match=rf"pip install 'ddminmax\[{name}\]'"):
        dd.Controller(reactor.problem, name)


def test_a_stall_is_not_called_optimal(stand_in, reactor):
    dd.Controller(reactor.problem, "mosek").solve(reactor.x0)
    assert stand_in.tasks[0].getdouparam(mosek.dparam.intpnt_co_tol_near_rel) == 1


@pytest.mark.parametrize(
    "options", [{"tol": 0.99}, {"tol": 1e-9}, {"max_iterations": 2**40}, {"time_limit": 1e308}]
)
def test_retries_stay_within_the_ranges_of_moseks_parameters(monkeypatch, reactor, options):
    rounds = []
    monkeypatch.setattr(mosek.Task, "optimize", lambda task: rounds.append(task))  # in vain
    with pytest.raises(dd.SolverError) as failure:
        dd.Controller(reactor.problem, "mosek", **options).solve(reactor.x0)
    assert "MOSEK failed" not in str(failure.value)
    assert len(rounds) > 10


def test_the_licence_checkout_is_no_part_of_the_time_limit(stand_in, monkeypatch, reactor):
    def refuse(_):
        raise mosek.Error(mosek.rescode.err_license_max, "all tokens are in use")

    with monkeypatch.context() as patch:  # so that the checkout falls to the first step
        patch.setattr(mosek.Task, "optimize", refuse)
        controller = dd.Controller(reactor.problem, "mosek", time_limit=1000.0)
    stand_in.checkout, limits, optimize = 0.5, [], stand_in.optimize

    def spy(task):
        limits.append(task.getdouparam(mosek.dparam.optimizer_max_time))
        return optimize(task)

    stand_in.optimize, started = spy, perf_counter()
    assert controller.solve(reactor.x0).status == "optimal"
    assert limits[0] == -1  # the checkout has no limit
    assert 1000 - (perf_counter() - started - 0.5) <= limits[-1] < limits[1] < 1000


def test_the_licence_is_checked_out_with_the_controller(stand_in, reactor):
    stand_in.checkout = 0.01
    dd.Controller(reactor.problem, "mosek")
    assert stand_in.checkout == 0


@pytest.mark.parametrize("budget", [1, 7, 30])
def test_all_rounds_together_keep_an_iteration_budget(stand_in, reactor, budget):
    controller = dd.Controller(reactor.problem, "mosek", max_iterations=budget)
    with suppress(dd.BudgetExceeded):
        assert controller.solve(reactor.x0).status in ("iteration_limit", "optimal")
    assert 0 < sum(stand_in.iterations) <= budget


def test_a_spent_time_limit_leaves_the_last_certified_gain(stand_in, reactor):
    controller = dd.Controller(reactor.problem, "mosek", time_limit=1e-9)
    with pytest.raises(dd.BudgetExceeded):
        controller.solve(reactor.x0)
    controller.time_limit = None
    x = reactor.A @ reactor.x0 + reactor.B @ controller(reactor.x0)
    controller.time_limit, spent = 1e-9, sum(stand_in.iterations)
    solution = controller.solve(x)
    assert (solution.status, solution.certified) == ("time_limit", True)
    assert sum(stand_in.iterations) == spent


def test_its_tolerance_gives_a_ray_that_the_certificate_takes(stand_in, reactor):
    with pytest.raises(dd.Infeasible) as refusal:
        dd.Controller(reactor.problem, "mosek", "common").solve(reactor.x0)
    assert refusal.value.cause == "multipliers"
    assert stand_in.tasks[0].getdouparam(mosek.dparam.intpnt_co_tol_infeas) <= 1e-11


def test_a_worker_waits_for_a_token_and_returns_it_but_a_controller_does_not_wait(
    stand_in, monkeypatch, reactor
):
    returned = []
    monkeypatch.setattr(mosek.Env, "checkinall", lambda _: returned.append(True))
    result = study(reactor.problem, reactor.x0, backend="mosek", steps=1, seeds=2)
    assert [run.status for run in result.runs] == ["feasible"] * len(returned) == ["feasible"] * 2
    dd.Controller(reactor.problem, "mosek")
    *workers, own = (task.getintparam(mosek.iparam.license_wait) for task in stand_in.tasks)
    assert (set(workers), own) == ({1}, 0)


def test_compare_without_a_licence_says_so_and_forks_nothing(tmp_path, monkeypatch, capsys):
    from support.mosek_stand_in import licensed

    if licensed():
        pytest.skip("there is a MOSEK licence")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("it forked"), raising=False)
    assert main(["compare", "--backend", "mosek"]) == 2
    assert "License cannot be located" in capsys.readouterr().err
    assert not multiprocessing.active_children()
    assert not any(tmp_path.iterdir())
