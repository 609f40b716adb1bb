"""Choices as functions, noise, the user's own data, paired ratios, tables and plots."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import ddminmax as dd
from ddminmax.cli import main
from ddminmax.comparison.run import Run
from ddminmax.simulation.plants import REACTOR
from support import ROOT, case
from support.exported import lagged_problem
from support.studies import PLANT, X0, problems_of, study


def test_a_lambda_follows_the_length_on_local_processes():
    size = 20
    choices = {
        "D": lambda problem: np.kron(np.eye(problem.data.T // size), np.ones((size, 1))),
        "blocks:2": "blocks:2",
        "blocks:5": "blocks:5",
        "full": "per-sample",
    }
    result = study(PLANT, X0, multipliers=choices, lengths=[40, 100], radii=0.01, executor=None)
    gamma = {run[:2]: run.gamma for run in result.runs}
    assert gamma["D", 40] == pytest.approx(gamma["blocks:2", 40], rel=1e-6)
    assert gamma["D", 100] == pytest.approx(gamma["blocks:5", 100], rel=1e-6)
    assert result.baseline == "full"


def test_noise_in_the_loop_costs_iterations_and_meets_the_lqr_too():
    options = {"lengths": 200, "radii": 0.01, "steps": 200}
    quiet, noisy, same = (
        study(PLANT, X0, **options, loop_noise=noise).runs[0]
        for noise in (None, True, dd.Noise.ball(radius=0.01))
    )
    assert (noisy.gamma, noisy.cost) == (quiet.gamma, same.cost)
    assert noisy.iterations > 2 * quiet.iterations
    assert noisy.lqr_cost != pytest.approx(quiet.lqr_cost, rel=1e-3)
    assert noisy.cost_ratio == pytest.approx(1, abs=1e-3)


def test_steps_that_noise_pushes_out_of_reach_are_counted():
    result = study(lengths=200, radii=1e-4, loop_noise=dd.Noise.ball(radius=0.02), steps=40)
    assert (result.runs[0].status, 0 < result.runs[0].held < 1) == ("feasible", True)
    assert "held" in str(result)


@pytest.mark.parametrize(
    ("noise", "radii", "G"),
    [
        (dd.Noise.ellipsoid([4e-4, 1e-6]), None, [4e-4, 1e-6]),
        (dd.Noise.ellipsoid([4.0, 1.0]), 0.02, [4e-4, 1e-4]),
        (lambda radius: dd.Noise.ellipsoid([radius**2, 1e-6]), 0.02, [4e-4, 1e-6]),
        (lambda radius, T: dd.Noise.ball(radius=radius / T), 2.0, [1e-4, 1e-4]),
        (dd.Noise.ball, 0.01, [1e-4, 1e-4]),
    ],
)
def test_the_experiment_fills_the_noise_set(noise, radii, G):
    (problem,) = problems_of(PLANT, X0, lengths=200, noise=noise, radii=radii)
    data, (A, B) = problem.data, map(np.array, PLANT)
    np.testing.assert_allclose(problem.noise.matrix(2), np.diag(G))
    assert 0.95 < np.sum((data.x_next - data.x @ A.T - data.u @ B.T) ** 2 / G, axis=1).max() <= 1


@pytest.mark.parametrize("derive", [dd.Noise.estimate, partial(dd.Noise.confidence, level=0.9)])
def test_a_set_from_the_data_is_each_runs_own(derive):
    for problem in problems_of(PLANT, X0, lengths=100, noise=derive, radii=0.01, seeds=2):
        np.testing.assert_array_equal(problem.noise.G, derive(problem.data).G)


@pytest.mark.parametrize("multiple", [1, 30])
def test_own_data_give_the_controllers_gamma_and_reach(multiple):
    c = case("speed_limit")
    x0, names = multiple * c.x0, ["per-sample", "blocks:8"]
    for run in study(c.problem, x0, multipliers=names).runs:
        controller = dd.Controller(c.problem, multipliers=run.multipliers)
        assert (run.T, run.status) == (c.data.T, "feasible" if multiple == 1 else "infeasible")
        if multiple == 1:
            assert run.gamma == pytest.approx(controller.solve(x0).gamma, rel=1e-6)
        assert controller.solve(run.reach * x0).certified
        with pytest.raises(dd.Infeasible):
            controller.solve(1.011 * run.reach * x0)


def test_the_controllers_options_are_passed_on():
    c, noise = case("speed_limit"), dd.Noise.ball(radius=1e-3)
    plain, cold, robust = (
        study(c.problem, c.x0, **options).runs[0]
        for options in ({}, {"warm_start": False}, {"online_noise": noise})
    )
    assert cold.iterations > plain.iterations
    controller = dd.Controller(c.problem, online_noise=noise)
    assert plain.gamma < robust.gamma == pytest.approx(controller.solve(c.x0).gamma, rel=1e-6)
    assert controller.solve(robust.reach * c.x0).certified
    with pytest.raises(dd.Infeasible):
        controller.solve(1.011 * robust.reach * c.x0)


def test_the_reach_may_be_endless_or_nothing():
    assert study(PLANT, X0, lengths=100, radii=0.01).runs[0].reach == np.inf
    result = study(multipliers="common", lengths=200, radii=1e-3)
    assert result.runs[0].reach == 0
    assert "No run is feasible" in str(result)


def test_own_data_are_cut_and_their_bound_is_scaled(reactor):
    seen = problems_of(reactor.problem, reactor.x0, lengths=[150, 200], radii=[1e-3, 2e-3], R=2.0)
    assert [(p.data.T, p.R.item()) for p in seen] == [(150, 2), (200, 2)] * 2
    assert [p.noise.eps for p in seen] == pytest.approx([1e-6, 1e-6, 4e-6, 4e-6])
    np.testing.assert_array_equal(seen[0].data.x_next, reactor.data.x_next[:150])


def test_data_from_outputs_start_from_outputs_at_rest():
    problem = lagged_problem(u_max=2.0)
    (run,) = study(problem, [0.5]).runs
    state = [0.5, 0.5, *problem.data.origin.u]
    assert run.gamma == pytest.approx(dd.Controller(problem).solve(state).gamma, rel=1e-6)


def test_the_excitations_defaults_are_those_documented():
    for given, size in (((), 10), ((PLANT, X0), 1)):
        (problem,) = problems_of(*given, lengths=200, radii=1e-4)
        assert np.abs(problem.data.u).max() == pytest.approx(size, rel=0.05)


OWN = {"plant": REACTOR.problem(200, 0), "x0": REACTOR.x0}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"seed": 3}, "no option 'seed'. Did you mean seeds?"),
        ({"warmstart": False}, "Did you mean warm_start?"),
        ({"tol": 2}, "tol must be"),
        ({"noise": 0.1}, "noise must be a"),
        ({"noise": lambda radius: radius}, "must return a noise bound"),
        ({"noise": dd.Noise.ellipsoid([1, 1, 1])}, "3-dimensional"),
        ({"loop_noise": dd.Noise.ellipsoid([1, 1, 1])}, "3-dimensional"),
        ({"loop_noise": 0.1}, "loop_noise must be"),
        ({"multipliers": lambda problem: "common"}, "mapping from names"),
        (OWN | {"lengths": 201}, "more than the data's 200"),
        (OWN | {"excitation": 1}, "already recorded"),
        (OWN | {"noise": "estimate", "radii": 1}, "leave out radii"),
        (OWN | {"noise": "ball"}, "give radii"),
        (OWN | {"x0": None}, "give x0"),
    ],
)
def test_a_mistake_is_named_before_any_run(options, words):
    with pytest.raises(ValueError, match=words):
        dd.compare(**options)


def runs_with(name, gammas, T=100, radius=0.1):
    return [
        Run(name, T, radius, seed, "feasible", gamma, step_time=1e-6 / gamma)
        if gamma
        else Run(name, T, radius, seed, "infeasible")
        for seed, gamma in enumerate(gammas)
    ]


def test_ratios_are_paired_where_medians_mislead():
    runs = runs_with("weak", [1.1, 2.6, 3.6, None, None]) + runs_with("per-sample", [1, 2, 3, 8, 9])
    result, logs = dd.Comparison(runs), np.log([1.1, 1.3, 1.2])
    assert result.summary()[0].gamma < result.summary()[1].gamma
    expected = np.exp([logs.mean(), *stats.ttest_1samp(logs, 0).confidence_interval(0.95)])
    assert result.ratios()[0][3:] == pytest.approx((3, *expected))
    assert "1.197 (0.9728, 1.473)" in str(result)
    assert dd.Comparison(runs, "weak").ratios()[1].ratio == pytest.approx(1 / expected[0])
    assert np.isnan(dd.Comparison(runs[:1] + runs[5:]).ratios()[0].low)


def test_names_stay_text_in_markdown_and_latex(tmp_path):
    result = dd.Comparison(runs_with("a|b_*\n<i>&$%#{\\x}^~", [1]) + runs_with("c", [2]))
    markdown, latex = result.to_markdown(), result.to_latex(tmp_path / "a.tex")
    assert markdown.count(r"a\|b\_\* \<i\>\&\$%#{\\x}^\~") == 3  # its row, and two heads
    assert len({line.replace(r"\|", "").count("|") for line in markdown.splitlines()}) == 1
    assert (
        r"a\textbar{}b\_* \ensuremath{<}i\ensuremath{>}\&\$\%\#\{\textbackslash{}x\}"
        r"\^{}\textasciitilde{} &"
    ) in latex
    assert r"100\%" in latex and (tmp_path / "a.tex").read_text() == latex


def test_the_plot_sets_any_figure_against_another_or_against_the_sweep():
    result = dd.Comparison(runs_with("a", [1, 2, 4]) + runs_with("a", [5, None], radius=0.2))
    top, _ = result.plot(x="step_time").axes
    np.testing.assert_allclose(top.collections[0].get_offsets(), [[1, 1], [0.5, 2], [0.25, 4]])
    (axes,) = result.plot(x="radius", y="gamma").axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["0.1", "0.2"]
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[0, 2]], [[1, 5]]]
    with pytest.raises(ValueError, match="x must be one of"):
        result.plot(x="speed")


def test_rounding_errors_do_not_set_the_scale_of_a_plot():
    runs = [
        Run(name, 100, 0.1, 0, "feasible", 1.0, unseen=(gamma,))
        for name, gamma in (("per-sample", 1.0), ("learnt", 1 + 1e-9))
    ]
    for y, span in (("feasible", 1.0), ("unseen_median", 0.05)):
        (axes,) = dd.Comparison(runs).plot(y=y).axes
        assert np.ptp(axes.get_ylim()) >= span


LOG = "oven.csv --states front,back --inputs 1,2"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (LOG, "--x0 is required"),
        (f"{LOG} --x0 1,1 --csv oven.csv", "is not a comparison's runs"),
        (f"{LOG} --x0 1,1 --plant a.npz", "only one"),
        ("oven.csv --x0 1,1", "name the log's columns"),
        ("--stride 3", "--stride goes with a log"),
        ("--noise 0.1 --noise-model ball", "not both"),
    ],
)
def test_the_command_names_a_mistake(tmp_path, monkeypatch, capsys, flags, words):
    (tmp_path / "oven.csv").write_bytes((ROOT / "examples" / "oven.csv").read_bytes())
    monkeypatch.chdir(tmp_path)
    assert main(["compare", *flags.split()]) == 2
    assert words in capsys.readouterr().err


def test_the_command_takes_a_saved_design(tmp_path, monkeypatch, capsys):
    c, flags = case("speed_limit"), "--multipliers per-sample --seeds 1 --steps 3 --markdown a.md"
    monkeypatch.chdir(tmp_path)
    dd.save(controller := dd.Controller(c.problem), "a.ddm")
    assert main(["compare", "--design", "a.ddm", "--x0", "0.6,0.05", *flags.split()]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "a.md").read_text()):
        assert f" {controller.solve([0.6, 0.05]).gamma:.4g} " in text
