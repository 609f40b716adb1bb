"""What asv has recorded on this machine, as plain records."""

from ast import literal_eval
from itertools import product
from math import isnan
from pathlib import Path
from typing import Any, NamedTuple

from asv.machine import Machine, MachineCollection
from asv.results import iter_results_for_machine
from asv.util import UserError, load_json

Setting = tuple[Any, ...]  # a value for each parameter
Values = dict[Setting, float | None]  # None where it failed; what was skipped is left out


class Benchmark(NamedTuple):
    name: str  # module.Class.method
    title: str
    unit: str
    parameters: dict[str, list[Any]]
    history: dict[str, Values]  # by commit, the oldest first
    samples: dict[Setting, list[float]]  # of the latest times

    @property
    def commit(self) -> str:
        return next(reversed(self.history))

    @property
    def latest(self) -> Values:
        return self.history[self.commit]

    def spread(self, setting: Setting) -> list[float]:
        """Return the samples of a setting that has a value, or that value if there are none."""
        return self.samples.get(setting) or [self.latest[setting]]


Results = dict[str, Benchmark]  # by name


def describe_machine() -> dict[str, str]:
    """Return asv's description of this machine, which it would otherwise stop to ask for."""
    name = Machine.get_unique_machine_name()
    try:
        return MachineCollection.load(name)
    except UserError:
        MachineCollection.save(name, Machine.get_defaults())
        return MachineCollection.load(name)


def read_results(folder: Path, machine: str, commits: list[str]) -> Results:
    """Return the benchmarks that have a result at any of these commits, given oldest first."""
    if not (folder / machine).is_dir() or not (folder / "benchmarks.json").exists():
        return {}
    known = load_json(str(folder / "benchmarks.json"))
    del known["version"]
    runs = [r for r in iter_results_for_machine(str(folder), machine) if r.commit_hash in commits]
    runs.sort(key=lambda run: (commits.index(run.commit_hash), max([0, *run.started_at.values()])))
    benchmarks = {}
    for name, about in known.items():
        choices = [[literal_eval(text) for text in texts] for texts in about["params"]]
        history, samples, settings = {}, {}, list(product(*choices))
        for run in runs:
            if name in run.get_result_keys(known):
                found = zip(settings, run.get_result_value(name, about["params"]), strict=True)
                if values := {key: v for key, v in found if v is None or not isnan(v)}:
                    history[run.commit_hash] = values
                    taken = run.get_result_samples(name, about["params"]) or []
                    samples = dict(zip(settings, taken, strict=False))
        if history:
            parameters = dict(zip(about["param_names"], choices, strict=True))
            title = about.get("pretty_name", name)
            benchmarks[name] = Benchmark(name, title, about["unit"], parameters, history, samples)
    return benchmarks
