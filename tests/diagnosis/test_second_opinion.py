import json
import pickle
import shlex
import warnings

import numpy as np
import pytest

import ddminmax as dd
from benchmarks.studies.verdicts import FAULTS, tally
from ddminmax.cli import main
from ddminmax.diagnosis.designing import recipe_for
from ddminmax.identify import fits, series
from support import NAMES, case
from support.exported import thorough
from support.logged import LAG, as_log, logged, steps

HIDDEN = np.array([[0.98, 0.02], [0, 0.95]]), np.array([[0], [2.5]])
CART = np.array([[1, 0.05], [0, 0.95]]), np.array([[0], [0.05]])
TANK = np.array([[0.999]]), np.array([[0.005]])


def hidden_lag():
    return logged(HIDDEN, U=steps(np.random.default_rng(0), 1500, dwell=60), noise=0.01)


def cart():
    return logged(CART, U=0.5 + steps(np.random.default_rng(0), 1000), p=2, noise=1e-4)


def knock():
    Y, U = logged(TANK, U=5 + steps(np.random.default_rng(0), 3000, dwell=50) / 5, noise=2e-3)
    Y[2500:, 0] -= 0.1 * 0.999 ** np.arange(500)
    return Y, U


QUICK = ("hidden state", "delay", "feedback", "slow plant")
FAULTY = {
    "model": (hidden_lag, {"noise": "confidence", "x0": [10], "R": 1e-3}),
    "origin": (cart, {"origin": "mean", "x0": [0, 0]}),
    "noise bound": (knock, {"x0": [1]}),
}


@pytest.mark.parametrize("cause", FAULTY)
def test_a_false_assumption_is_named_and_every_suggestion_passes(cause):
    record, asked = FAULTY[cause]
    log = as_log(*record())
    report = pickle.loads(pickle.dumps(dd.check(log, **asked)))
    assert (report.feasible, report.cause) == (False, cause)
    assert ("row 2500" in report.refusal) == (cause == "noise bound")
    assert report.suggestions
    for suggestion in report.suggestions:
        assert dd.check(log, **asked | suggestion.changes).feasible


@pytest.mark.parametrize("cause", FAULTY)
def test_a_problem_warns_where_the_data_alone_show_the_doubt(cause):
    record, asked = FAULTY[cause]
    data = as_log(*record()).transitions(asked.get("origin"))
    with pytest.warns(dd.Doubt):
        dd.Problem(data, dd.Noise.estimate(data), R=asked.get("R", 1))


@pytest.mark.parametrize("name", NAMES)
def test_no_reference_case_is_doubted(name):
    c = case(name)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        dd.Problem(c.data, dd.Noise.estimate(c.data), **c.task)
    verdict = recipe_for(c.data, noise=c.noise, x0=c.x0, task=c.task).verdict()
    assert (verdict.refusal is None) == np.isfinite(c.gamma)


@pytest.mark.parametrize("seed", range(8))
def test_a_fit_that_extrapolates_wildly_never_scores_well(seed):
    rng = np.random.default_rng(seed)
    y, u, d = rng.normal(size=(3, 200, 2))
    d[100, 0] = 1e14  # as a polynomial's term may be, on a row that is held out
    windows = series.Series(y, u, d, np.ones(200, bool)).windows(series.Lags(1, 1))
    assert fits._held_out_score(windows, 1, windows.starts) > 10


def test_a_fitted_origin_is_an_equilibrium():
    x, u = as_log(*cart()).transitions("fit").origin
    assert [x[1], u[0]] == pytest.approx([0, 0], abs=2e-3)


@pytest.mark.parametrize(
    "fault", [pytest.param(f, marks=[] if f in QUICK else thorough) for f in FAULTS]
)
def test_no_unstable_loop_is_handed_out(fault):
    assert tally(fault, "confidence", 2, [])["unstable given"] == 0


def test_the_plot_shows_held_out_prediction_and_the_loop_on_each_fit():
    report = dd.check(as_log(*logged(), "outputs"), R=0.01, u_max=2)
    predicted, loop, *_ = report.plot().axes
    logged_line, *_, best = predicted.lines
    assert np.std(logged_line.get_ydata()[-100:] - best.get_ydata()[-100:]) < 0.01
    assert len(loop.get_legend().get_texts()) == len(report.excess) > 0
    assert "lags" in str(report)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(log, line):
        header = ",".join(["y", "v"][: log[0].shape[1]] + ["u", "d"][: log[1].shape[1]])
        np.savetxt("log.csv", np.c_[log], delimiter=",", header=header, comments="")
        return main(shlex.split(line.removeprefix("ddminmax "))), *capsys.readouterr()

    return command


def test_force_gives_a_refused_design_and_marks_it(run):
    line = "design log.csv --states y,v --inputs u --origin mean --x0 0,0 -o cart.ddm"
    code, out, err = run(cart(), f"{line} --json")
    assert (code, json.loads(out)["cause"]) == (3, "origin")
    assert "--origin fit" in err
    assert "DOUBTED (origin)" in run(cart(), f"{line} --force")[1]
    assert json.loads(run(cart(), f"{line} --force --json")[1])["doubted"] is True
    assert dd.load("cart.ddm").metadata["doubted"]["cause"] == "origin"


@pytest.mark.parametrize("noise", ["estimate", "confidence"])
def test_force_shrinks_a_set_that_a_false_assumption_has_blown_up(run, noise):
    line = f"design log.csv --states y --inputs u --x0 1 -R 0.001 --json --noise {noise}"
    log = knock() if noise == "estimate" else hidden_lag()
    assert json.loads(run(log, line)[1])["status"] == "infeasible"
    fields = json.loads(run(log, f"{line} --force")[1])
    assert fields["doubted"]
    assert "was shrunk" in fields["message"]


@thorough
def test_a_missing_state_leads_to_a_tracker(run):
    out = run(hidden_lag(), "design log.csv --states=y --inputs u --x0 10 -R 0.001 -o a --json")[1]
    command = json.loads(out)["suggestions"][-1]["command"]
    assert run(hidden_lag(), command)[0] == 0
    loop = dd.simulate(dd.load("a"), HIDDEN, [0, 0], 600, reference=10.0)
    assert loop.y[-1] == pytest.approx(10, abs=0.01)


def test_design_predicts_a_trackers_step(run, tmp_path):
    plant = LAG[0], np.array([[0, 0], [0.3, 0.1]])
    line = "design log.csv --outputs y --inputs u --disturbances d -R 0.01 --u-min=-1 --u-max 2"
    out = run(logged(plant), f"{line} --du-max 0.5 --y-max 3 --plot step.png")[1]
    assert "settling time" in out
    assert (tmp_path / "step.png").exists()
    fields = json.loads(run(logged(plant), f"{line} --json -o rig.ddm")[1])
    (start,), (goal,) = fields["step"].values()
    tracker = dd.load("rig.ddm")
    y = dd.simulate(tracker, plant, [start] * 2, 100, reference=goal, disturbances=0.0).y[:, 0]
    settling = np.flatnonzero(np.abs(y - goal) > 0.05 * (goal - start))[-1] + 1
    assert fields["settling_rows"] == pytest.approx(settling, abs=2)
    assert tracker.metadata["disturbances"] == ["d"]


@pytest.mark.parametrize(
    ("rows", "options", "code", "words"),
    [
        (30, "--outputs y", 3, "Record at least"),
        (40, "--outputs y --lags 12", 2, "too few"),
        (600, "--outputs y --lags 400", 2, "past the limit"),
        (600, "--outputs y --lags 1,99999999999999999999", 2, "past the limit"),
        (600, "--outputs y --stride 99999999999999999999", 2, "leaves no transition"),
        (600, "--outputs y --origin mean", 2, "takes no origin"),
        (600, "--outputs y --lags a", 2, "not a whole number"),
        (600, "--outputs y --backend cvxopt", 2, "native backend"),
        (600, "--states y", 2, "--x0 is required"),
        (600, "--states y --x0 1 --lags 2", 2, "need outputs"),
        (600, "--states y --x0 1 --du-max 1", 2, "du_max needs"),
    ],
)
def test_what_cannot_be_designed_is_said(run, rows, options, code, words):
    found, _, err = run(logged(rows=rows), f"design log.csv --inputs u {options}")
    assert found == code
    assert words in err


def test_a_weak_gain_of_the_wrong_sign_is_doubted():
    Y, U = logged((np.array([[0.9]]), np.array([[0.1]])))
    wrong = recipe_for(as_log(Y, -U), x0=[1], task={"R": 20}).verdict()
    opinion = recipe_for(as_log(Y, U), x0=[1]).second_opinion(wrong.controller, wrong.solution)
    assert max(opinion.excess.values()) < 1.2
    assert "worse than no control" in opinion.finding.message
