"""The benchmarks compare like with like, count failures, and show what asv recorded."""

import json
import shutil
from dataclasses import replace
from timeit import Timer

import numpy as np
import pytest

from benchmarks.common import loops, nominal, peer_solvers, random_rigs
from benchmarks.studies import atlas, random_plants
from support import ROOT


@pytest.fixture(scope="module")
def cases():
    return loops.of_dimension(4, steps=6, noisy=True).cases(2)


@pytest.mark.parametrize("solver", ["ddminmax", *peer_solvers.PEERS])
def test_every_sdp_solver_agrees_with_the_loop(solver):
    pytest.importorskip(solver.lower())
    (run,) = loops.NOISY["reactor"].runs(1)
    assert all(peer_solvers.solve_cold(solver, run, step) > 0 for step in (0, 150))


@pytest.mark.parametrize("factor", [1.001, np.nan])
def test_a_peer_that_is_wrong_has_no_time(cases, monkeypatch, factor):
    monkeypatch.setitem(peer_solvers.PEERS, "wrong", lambda c, x: (1.0, factor * c.solve(x).gamma))
    with pytest.raises(ArithmeticError, match="wrong found gamma"):
        peer_solvers.solve_cold("wrong", cases[0].run, 0)


def test_the_atlas_saves_iterations_on_uncertain_plants_of_two_states():
    (run,) = atlas.LOOPS["n = 2, uncertain"].runs(1)
    (_, without, failed), (_, with_it, also_failed) = atlas.measure(run, repeats=1)
    assert (with_it < 0.6 * without, failed, also_failed) == (True, 0, 0)


def test_the_nominal_qp_is_the_lqr_where_no_limit_binds(cases):
    qp = nominal.Qp(cases[0])
    x = 1e-3 * qp.states[0]
    assert qp.optimum(x) == pytest.approx(x @ qp.P @ x, rel=1e-8)
    assert qp.optimum(1e5 * x) > 1.01e10 * qp.optimum(x)


def test_the_qp_solvers_find_the_optimum_and_an_idle_one_does_not(cases):
    for package in ("osqp", "daqp"):
        pytest.importorskip(package)
    qp = nominal.Qp(cases[0])
    planners = nominal.with_osqp(qp), nominal.with_daqp(qp), lambda x: 0 * qp.limit
    assert [nominal.failures(qp, plan) for plan in planners] == [0, 0, 6]


def test_asv_reads_the_seconds_that_a_benchmark_returns(monkeypatch):
    monkeypatch.setattr("os.environ", {})  # the suite sets the numbers of threads
    from benchmarks.suite.method import Measured, timed

    class Seeds(Measured):
        @timed("A time for each seed")
        def time_it(self):
            return [3.0, 5.0][self.sample]

    benchmark = Seeds().time_it
    assert Timer(benchmark, timer=benchmark.timer).repeat(2, benchmark.number) == [3.0, 5.0]


@pytest.mark.parametrize("plant", random_rigs.PLANTS)
def test_the_lqg_removes_a_load_from_each_kind_of_plant(plant):
    rig = random_rigs.draw(plant, "clean", 0)
    running, lqg = random_rigs.Running(rig, 0), random_rigs.Lqg(rig, rig.R, 1.0)
    for _ in range(12 * rig.scale):
        running.apply(lqg(running.y, 0.5 * rig.direction), 0.3)
    assert running.y == pytest.approx(0.5 * rig.direction, abs=1e-3)


def test_a_tube_holds_for_the_logged_plant_and_not_for_another():
    rig = random_rigs.draw("resonant", "clean", 0)
    tracker = random_plants.design(rig, *random_rigs.record(rig, "clean", 1))
    assert random_plants.tube_holds(rig, tracker)
    assert not random_plants.tube_holds(replace(rig, B=0.2 * rig.B), tracker)


MACHINE = {"machine": "box", "cpu": "a processor", "num_cpu": "2"}


@pytest.fixture
def results(tmp_path):
    """Write a few benchmarks with asv's own classes, at three commits, and read two back."""
    asv = pytest.importorskip("asv.results")
    from asv.runner import BenchmarkResult

    from benchmarks.dashboard.results import read_results

    measured = {
        "calls.InALoop.time_call": (
            {"call": ["a", "b", "<c>"], "loop": ["one"]},
            [2e-5, np.nan, None],
        )
    }
    for group, symbol, limits in (("Length", "T", "the paper's"), ("Dimension", "n", "none")):
        grid = {symbol: [2000], "multipliers": ["learnt", "common"], "limits": [limits]}
        figures = dict.fromkeys(("time_warm", "time_cold", "time_set_up"), (2e-3, np.nan))
        figures |= {"track_gamma": (1.25, np.nan), "track_infeasible": (50.0, 100.0)}
        measured |= {f"sizes.{group}.{name}": (grid, found) for name, found in figures.items()}
    known = {
        name: {
            "name": name,
            "param_names": list(grid),
            "params": [list(map(repr, values)) for values in grid.values()],
            "unit": "seconds" if ".time_" in name else "ratio",
            "version": "1",
        }
        for name, (grid, _) in measured.items()
    }
    for commit, factor in (("new", 1), ("old", 3), ("other", 9)):
        run = asv.Results(MACHINE, {}, commit, 0, "3", "same", {})
        for name, (_, found) in measured.items():
            values = [value and factor * value for value in found]
            samples = [
                [v / 2, v, 2 * v] if ".time_" in name and v and v > 0 else None for v in values
            ]
            result = BenchmarkResult(values, samples, [s and 1 for s in samples], 0, "", None)
            run.add_result(known[name], result, record_samples=True)
        run.save(str(tmp_path))
    (tmp_path / "box" / "machine.json").write_text(json.dumps(MACHINE | {"version": 1}))
    (tmp_path / "benchmarks.json").write_text(json.dumps(known | {"version": 2}))
    return read_results(tmp_path, "box", ["old", "new"])


def test_the_dashboard_shows_the_newest_commit_and_tells_failed_from_skipped(results, tmp_path):
    from benchmarks.dashboard.page import write_page

    assert list(results["calls.InALoop.time_call"].history) == ["old", "new"]
    write_page(tmp_path / "index.html", results, MACHINE)
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "<td>a</td><td>20 µs</td></tr><tr><td>b</td><td></td>" in page
    assert '<td>&lt;c&gt;</td><td><span class="failed">' in page
    assert "asv/index.html#sizes.Length.time_warm?y-axis-scale=log&amp;x-axis=T" in page
    assert page.count("<svg") == 3  # against T, against n, and the history of the calls


def test_the_docs_get_the_tables_that_were_measured_and_nothing_else_changes(results, tmp_path):
    from benchmarks.dashboard.docs import MARKED, write_docs

    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    shutil.copy(ROOT / "README.md", tmp_path)
    write_docs(tmp_path, results, MACHINE)
    before, after = ((r / "docs/performance.md").read_text("utf-8") for r in (ROOT, tmp_path))
    assert "| 2,000 | 2 ms (1 ms to 4 ms); 1.25; 50% infeasible | infeasible |" in after
    assert "| 2,000 | 2 ms after 2 ms | infeasible |" in after
    assert MARKED.sub("", after) == MARKED.sub("", before)
    for name, is_kept in (("README.md", True), ("docs/images/scaling.png", False)):
        assert ((tmp_path / name).read_bytes() == (ROOT / name).read_bytes()) == is_kept


def test_the_docs_ask_for_the_tables_that_there_are():
    pytest.importorskip("asv")
    from benchmarks.dashboard import docs, tables

    pages = ROOT / "README.md", *ROOT.glob("docs/*.md")
    asked = [
        title for page in pages for _, title, _ in docs.MARKED.findall(page.read_text("utf-8"))
    ]
    assert sorted(asked) == sorted({*tables.TABLES, docs.MACHINE} - {"Stalls"})
