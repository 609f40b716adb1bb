"""The benchmarks compare like with like, count failures, and show what asv recorded."""

import json

import numpy as np
import pytest

from benchmarks import atlas, peers, steps
from benchmarks.common import loops, nominal, peer_solvers


@pytest.fixture(scope="module")
def cases():
    return loops.of_dimension(4, steps=6, noisy=True).cases(2)


def test_a_peer_that_is_wrong_fails_and_a_slow_one_leaves(monkeypatch):
    monkeypatch.setitem(peer_solvers.PEERS, "quick", lambda sdp: (1.0, 0.0))
    monkeypatch.setitem(peer_solvers.PEERS, "slow", lambda sdp: (3.0, np.nan))
    loop = loops.of_dimension(2, steps=2)
    duels = peers.measure(loop, seeds=5, patience=2, peers=["slow", "quick"])
    assert {peer: len(past) for peer, past in duels.items()} == {"slow": 1, "quick": 5}
    assert peers.fastest(duels) == "quick"
    assert all(d.they_failed and not d.we_failed for past in duels.values() for d in past)


def test_every_sdp_peer_agrees_with_us():
    for package in ("clarabel", "qics", "picos"):
        pytest.importorskip(package)
    duels = peers.measure(loops.NOISY["reactor"], seeds=2)
    failures = {peer: [duel.they_failed for duel in past] for peer, past in duels.items()}
    assert failures == {peer: [False, False] for peer in peer_solvers.PEERS}


def test_the_atlas_saves_iterations_on_uncertain_plants_of_two_states():
    (run,) = atlas.LOOPS["n = 2, uncertain"].runs(1)
    (_, without, failed), (_, with_it, also_failed) = atlas.measure(run, repeats=1)
    assert (with_it < 0.6 * without, failed, also_failed) == (True, 0, 0)


def test_the_nominal_qp_is_the_lqr_where_no_limit_binds(cases):
    qp = nominal.Qp(cases[0])
    x = 1e-3 * qp.states[0]
    assert qp.optimum(x) == pytest.approx(x @ qp.P @ x, rel=1e-8)
    assert qp.optimum(1e5 * x) > 1.01e10 * qp.optimum(x)


def test_the_qp_solvers_find_the_optimum_and_an_idle_one_does_not(cases, monkeypatch):
    for package in ("osqp", "daqp"):
        pytest.importorskip(package)
    monkeypatch.setitem(nominal.QP_SOLVERS, "idle", lambda qp: lambda x: 0 * qp.limit)
    found = steps.measure(cases, repeats=1)
    failures = {name: taken.failed.sum() for name, taken in found.items()}
    assert failures == {steps.OURS: 0, "OSQP": 0, "DAQP": 0, "idle": 10}


def test_the_dashboard_shows_the_newest_commit_and_tells_failed_from_skipped(tmp_path):
    asv = pytest.importorskip("asv.results")
    from asv.runner import BenchmarkResult

    from benchmarks.dashboard.page import write_page
    from benchmarks.dashboard.results import read_results

    loop = {"name": "a.Loop.track_mean", "param_names": ["loop"], "params": [["1", "2", "'<b>'"]]}
    size = {
        "name": "b.Size.track_warm",
        "param_names": ["T", "backend", "multipliers"],
        "params": [["50", "200", "2000"], ["'native'"], ["'common'"]],
    }
    known = {b["name"]: b | {"unit": "seconds", "version": "1"} for b in (loop, size)}
    machine = {"machine": "box", "cpu": "a processor", "num_cpu": "2"}
    for commit, values in (("new", [2e-5, np.nan, None]), ("old", [7e-5] * 3), ("other", [9] * 3)):
        run = asv.Results(machine, {}, commit, 0, "3", "same", {})
        for about in known.values():
            run.add_result(about, BenchmarkResult(values, [None] * 3, [None] * 3, 0, "", None))
        run.save(str(tmp_path))
    (tmp_path / "box" / "machine.json").write_text(json.dumps(machine | {"version": 1}))
    (tmp_path / "benchmarks.json").write_text(json.dumps(known | {"version": 2}))

    benchmarks = read_results(tmp_path, "box", ["old", "new"])
    assert [list(benchmark.history) for benchmark in benchmarks] == [["old", "new"]] * 2
    assert benchmarks[0].latest == {(1,): 2e-5, ("<b>",): None}
    write_page(tmp_path / "index.html", benchmarks, machine)
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "<td>1</td><td>20 µs</td>" in page
    assert '<td>&lt;b&gt;</td><td><span class="failed">' in page
    assert "asv/index.html#b.Size.track_warm?y-axis-scale=log&amp;x-axis=T" in page
    assert page.count("<svg") == 2  # the growth with T, and the loop's history
