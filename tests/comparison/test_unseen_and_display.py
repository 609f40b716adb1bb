"""Gamma at states that no choice was fitted to, and how a study shows in a notebook."""

import csv
from math import inf

import numpy as np
import pytest
from matplotlib.figure import Figure

import ddminmax as dd
from ddminmax.comparison.run import Run
from ddminmax.simulation.plants import REACTOR
from support.studies import PLANT, X0, study


@pytest.fixture(scope="module")
def result():
    choices = {
        "per-sample": "per-sample",
        "learnt": "learnt",
        "<at x0>": lambda problem: dd.Controller(problem).solve(REACTOR.x0).tau,
        "common": "common",
    }
    return study(multipliers=choices, lengths=[500, 2000], radii=1e-3, seeds=2)


def test_weights_fitted_at_x0_are_shown_to_be_worse_elsewhere(result):
    full, learnt, fitted, common = result.summary()[-4:]
    assert fitted.gamma == pytest.approx(full.gamma, rel=1e-5)
    assert (full.unseen_median, full.unseen_worst) == (1, 1)
    assert 0.9999 < learnt.unseen_median <= learnt.unseen_worst < 1.05 < fitted.unseen_worst
    assert common.unseen_median == common.unseen_worst == inf


def test_the_ratios_are_paired_by_seed_and_state():
    def run(name, seed, *gammas):
        return Run(name, 100, 0.1, seed, "feasible", 1.0, unseen=gammas)

    runs = [run("a", 0, 1, 10, 100, inf), run("a", 1, 5, 5, 5)]
    runs += [run("b", 1, 5, 10, inf), run("b", 0, 3, 11, 120, 7)]
    figures = [(r.unseen_median, r.unseen_worst) for r in dd.Comparison(runs).runs]
    assert figures == [(1, 1), (1, 1), (2, inf), (1.2, 3)]
    assert dd.Comparison(runs, "b").runs[1].unseen_median == 0.75


def test_they_are_in_the_table_the_files_and_the_plot(result, tmp_path):
    worst = f"{result.summary()[-2].unseen_worst:.3f}"
    for text in (str(result), result.to_markdown(), result.to_latex(), result._repr_html_()):
        assert "unseen: median" in text and "unseen: worst" in text and worst in text
    result.to_csv(tmp_path / "runs.csv")
    with open(tmp_path / "runs.csv") as file:
        lines = list(csv.DictReader(file))
    assert [float(line["unseen_worst"]) for line in lines] == [r.unseen_worst for r in result.runs]
    assert tuple(map(float, lines[0]["unseen"].split())) == result.runs[0].unseen
    (axes,) = (axes for axes in result.plot().axes if "worst" in axes.get_ylabel())
    assert "∞" in [text.get_text() for text in axes.texts]


def test_a_notebook_shows_the_table_and_the_plots(result):
    assert repr(result) == str(result)
    assert "<table>" in result._repr_html_() and "&lt;at x0&gt;" in result._repr_html_()
    assert result.plot(y="gamma")._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("x", ["T", "radius", "step_time"])
def test_a_study_is_drawn_on_the_users_axes(result, x):
    figure = Figure()
    ours, other = figure.subplots(2)
    assert result.plot(x=x, ax=ours) is figure
    gammas = {row.gamma for row in result.summary() if row.feasible}
    assert gammas <= {line.get_ydata()[0] for line in ours.lines}
    assert (len(figure.axes), other.has_data()) == (2, False)
    with pytest.raises(ValueError, match="ax must be one matplotlib Axes"):
        result.plot(x=x, ax=[ours] * 3)


@pytest.mark.parametrize("count", [1, 5])
def test_a_trajectory_is_drawn_on_the_users_axes(reactor, count):
    run = dd.simulate(dd.Controller(reactor.problem), reactor.plant, reactor.x0, 5)
    figure = Figure()
    assert run.plot(ax=figure.subplots(count)) is figure
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), run.x[:, 0])
    assert all(axes.has_data() for axes in figure.axes)
    assert len(run.plot().axes) == 5


def test_it_takes_a_state_space_system():
    control, options = pytest.importorskip("control"), {"lengths": 50, "radii": 0.01}
    system = control.ss(*PLANT, np.eye(2), 0, dt=1)
    assert study(system, X0, **options).runs[0].gamma == study(PLANT, X0, **options).runs[0].gamma
    with pytest.raises(ValueError, match="discrete time"):
        study(control.ss(*PLANT, np.eye(2), 0), X0)
