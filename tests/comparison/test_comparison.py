import csv
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import ddminmax as dd
from ddminmax.cli import main
from ddminmax.comparison.run import Study
from ddminmax.simulation.plants import REACTOR
from support import ROOT
from support.exported import thorough

SMALL = {"lengths": [200], "radii": [1e-4, 1e-3], "seeds": 2, "steps": 30, "progress": False}


def figures(comparison):
    return [(*run[:5], round(run.cost, 9) if run.error == "" else None) for run in comparison.runs]


@pytest.fixture(scope="module")
def local():
    return dd.compare(**SMALL)


def test_the_figures_are_those_of_a_direct_run(local):
    run = next(r for r in local.runs if r[:4] == ("per-sample", 200, 1e-3, 0))
    loop = dd.simulate(
        dd.Controller(REACTOR.problem(200, 0)), (REACTOR.A, REACTOR.B), REACTOR.x0, 30
    )
    assert (run.gamma, run.cost) == pytest.approx((loop.solutions[0].gamma, loop.cost))
    rows = {(row.multipliers, row.radius): row for row in local.summary()}
    assert rows["common", 1e-3].feasible == 0
    assert rows["per-sample", 1e-4].gamma < rows["common", 1e-4].gamma
    assert rows["per-sample", 1e-4].cost_ratio == pytest.approx(1, abs=0.02)
    assert len(str(local).splitlines()) == 1 + len(rows) == 9


def test_any_executor_gives_the_same_runs(local):
    with ThreadPoolExecutor(2) as pool:
        assert figures(dd.compare(**SMALL, executor=pool)) == figures(local)


@thorough
@pytest.mark.parametrize("as_executor", [False, True])
def test_a_local_dask_cluster_gives_the_same_runs_and_is_sent_the_study_once(
    local, monkeypatch, as_executor
):
    distributed, sent = pytest.importorskip("distributed"), []
    monkeypatch.setattr(Study, "__getstate__", lambda s: sent.append(1) or vars(s), raising=False)
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **settings) as cluster,
        cluster.get_client() as client,
    ):
        executor = client.get_executor() if as_executor else client
        assert figures(dd.compare(**SMALL, executor=executor)) == figures(local)
    assert len(sent) == 1


@pytest.mark.parametrize(
    "bad",
    [np.ones(7), pytest.param(lambda _: os._exit(1), marks=thorough)],
    ids=["raises", "kills its worker"],
)
def test_a_failed_run_loses_none_of_the_others(bad):
    choices = {"first": "per-sample", "bad": bad, "last": "common"}
    result = dd.compare(**SMALL | {"radii": [1e-4]}, multipliers=choices)
    assert [run.status for run in result.runs] == ["feasible"] * 2 + ["failed"] * 2 + [
        "feasible"
    ] * 2
    assert "Failed:" in str(result)
    assert str(result).splitlines()[2].split()[2:5] == ["bad", "-", "2"]


def test_a_failed_run_is_not_infeasible(local):
    good = local.runs[0]
    (row,) = dd.Comparison([good, good._replace(status="failed")]).summary()
    assert (row.runs, row.failed, row.feasible) == (2, 1, 1)


def test_it_raises_if_every_run_fails_but_not_if_every_run_is_infeasible():
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(dd.SolverError, match=r"every run.*\nFailed: ValueError"):
            dd.compare(**SMALL, multipliers={"bad": np.ones(7)}, executor=pool)
        result = dd.compare(**SMALL | {"radii": [1e-3]}, multipliers="common", executor=pool)
    assert result.summary()[0].feasible == 0


def as_script(tmp_path, text):
    script = tmp_path / "script.py"
    script.write_text(f"import ddminmax as dd\n{text}")
    env = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    if (ROOT / "ddminmax").exists():
        env["PYTHONPATH"] = str(ROOT)
    return subprocess.run(
        [sys.executable, script], env=env, capture_output=True, text=True, timeout=120
    )


def test_workers_need_no_main_guard_and_have_one_blas_thread(tmp_path):
    text = """
import threadpoolctl
def spy(problem):
    print(max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()), flush=True)
    return "common"
print("once", flush=True)
dd.compare(multipliers={"": spy}, lengths=200, radii=1e-4, seeds=1, steps=1, backend="cvxopt")
"""
    assert as_script(tmp_path, text).stdout.split() == ["once", "1"]


@thorough
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_the_workers_end_when_their_parent_is_killed(tmp_path):
    """Until they do, they hold the script's output open."""
    text = """
import os, time
def killer(problem):
    os.kill(os.getppid(), 9)
    time.sleep(20)
    print("an orphan", flush=True)
    os._exit(0)
dd.compare(multipliers={"": killer}, lengths=200, radii=1e-4, seeds=1)
"""
    done = as_script(tmp_path, text)
    assert (done.returncode, done.stdout) == (-9, "")


@pytest.mark.parametrize(
    "flags",
    [
        "--seeds 1000000000",
        "--steps 1000000000",
        "--lengths 3000000",
        "--lengths 1e30",
        "--seeds 900000",
    ],
)
def test_an_oversized_study_is_refused(capsys, flags):
    assert main(["compare", *flags.split()]) == 2
    assert "past the limit" in capsys.readouterr().err


def test_a_huge_range_of_seeds_is_not_unrolled():
    with pytest.raises(ValueError, match="seeds is too long"):
        dd.compare(seeds=range(10**12))


def test_no_name_becomes_a_formula(tmp_path, local):
    names = ["=1+1", "+1", "-x", "@a", "\t=1", "a\r=1", "common"]
    dd.Comparison(local.runs[0]._replace(multipliers=n) for n in names).to_csv(tmp_path / "a.csv")
    with open(tmp_path / "a.csv", newline="") as file:
        cells = [row["multipliers"] for row in csv.DictReader(file)]
    assert cells == ["'=1+1", "'+1", "'-x", "'@a", "'\t=1", "a\n=1", "common"]


@pytest.mark.parametrize("terminal", [False, True])
def test_only_a_terminal_gets_a_progress_bar(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with ThreadPoolExecutor(1) as pool:
        dd.compare(multipliers="common", lengths=200, radii=1e-4, seeds=1, steps=1, executor=pool)
    assert ("run" in capsys.readouterr().err) == terminal


def test_threads_have_one_blas_thread_and_give_the_others_back():
    seen = set()

    class Spy:
        def __array__(self, *_, **__):
            seen.update(pool["num_threads"] for pool in threadpool_info())
            return np.ones((200, 1))

    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = threadpool_info()
        dd.compare(**SMALL, multipliers={"spy": Spy()}, executor=pool)
        assert (seen, threadpool_info()[: len(before)]) == ({1}, before)


def test_a_comparison_is_read_only(local):
    for result in (local, pickle.loads(pickle.dumps(local))):
        for name in ("runs", "seeds"):
            with pytest.raises(AttributeError, match="call compare again"):
                setattr(result, name, ())
        assert figures(result) == figures(local)
    assert dd.Comparison(list(local.runs)) == local


def test_the_timing_panels_show_every_seed_on_one_scale_from_zero(local):
    grid = np.reshape(local.plot().axes, (2, -1))
    for column, field, unit in ((-2, "setup_time", 1e3), (-1, "step_time", 1e6)):
        times = [unit * getattr(run, field) for run in local.runs if run.status == "feasible"]
        dots = [c.get_offsets()[:, 1] for axes in grid[:, column] for c in axes.collections[::2]]
        assert sorted(np.concatenate(dots)) == sorted(times)
        ((bottom, top),) = {axes.get_ylim() for axes in grid[:, column]}
        assert (bottom, top > max(times)) == (0, True)
