"""`compare`: check its arguments, and lay out a run for each combination of its settings."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from difflib import get_close_matches
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np
from loky import wrap_non_picklable_objects
from numpy.typing import ArrayLike

from ..choices import COMPARED, LEARNT, PER_SAMPLE
from ..controller.controller import Controller
from ..controller.options import options_in
from ..errors import SolverError
from ..problem.data import MAX_SAMPLES
from ..problem.multipliers import is_named, weights
from ..problem.noise import Energy, Noise, check_bound
from ..problem.problem import Problem
from ..util.arrays import count, scalar
from .results import Comparison, failures
from .run import Run, Study
from .subjects import Measured, level_of, noise_model, subject_of
from .workers import run_all

MAX_RUNS = MAX_STEPS = 1_000_000  # each is kept in memory
_NO_OPTIONS = ("options", "data", "problem")  # arguments that `compare` does not pass on


def compare(
    plant: Any = None,
    x0: ArrayLike | None = None,
    *,
    multipliers: Iterable[str] | Mapping[str, Any] | None = None,
    lengths: Iterable[int] | None = None,
    radii: Iterable[float] | None = None,
    noise: Noise | Sequence[Noise] | str | Callable[..., Noise] | None = None,
    loop_noise: Noise | bool | None = None,
    seeds: int | Iterable[int] = 10,
    steps: int = 300,
    excitation: float | None = None,
    backend: str = "native",
    table: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    **options: Any,
) -> Comparison:
    """Close the loop for every combination of these settings, on a known plant or on your data.

    All choices see the same data and the same noise. A run that fails is recorded as failed, and
    the others go on.

    Args:
        plant: ``(A, B)`` or a discrete-time ``StateSpace``, on which experiments are simulated; by
            default the paper's reactor, with its task. Or a `Problem` or `Data`: the loop is then
            closed on a plant that fits.
        x0: The first state.
        multipliers: Choices as for `Controller`. A mapping gives them names, and
            may also hold functions that take each run's `Problem` and return a choice. By default
            they are per-sample, learnt, blocks:10 and common; for an energy bound, common alone.
        lengths: Numbers of samples; by default 200 and 1000. Of your own data the first so many
            are taken; by default all.
        radii: Of the noise in the data; by default 1e-4 and 1e-3 for a simulated plant. A `Noise`
            is scaled to each, and by default left as it is.
        noise: As for `Problem`; the name of a model, such as ``"energy"``; or a function of
            ``(radius)``, ``(radius, T)`` or ``(data)`` that returns a `Noise`. By default it is a
            ball, a problem's own, or for `Data` without radii an estimate.
        loop_noise: True for noise in the loop like that in the data, or a `Noise` to draw from.
            By default a simulated plant has none, and your own data have it.
        seeds: For the experiment and the noise in the loop: how many, or which.
        steps: Of each loop.
        excitation: Each input of a simulated experiment is uniform up to this size. By default
            that is the paper's 10 for the reactor, and 1 for a plant of your own.
        table: Add a row for a `GainTable` of this many entries, with per-sample multipliers.
        executor: Any ``concurrent.futures`` executor, or a Dask client; by default, local
            processes.
        progress: Whether to show a progress bar, on a terminal.
        options: The keywords of `Problem`, such as weights, limits and ``prior``, which override a
            problem's own; and those of `Controller`, such as ``tol``. With noise in the loop,
            ``hold`` is on.

    Raises:
        BackendUnavailable: The backend is not installed, or has no licence.
        SolverError: Every run failed.
    """
    task, control = _split_options(options | {"backend": backend})
    subject = subject_of(plant, x0, excitation, task)
    is_own = isinstance(subject, Measured)
    if lengths is None:
        lengths = [subject.whole.T] if isinstance(subject, Measured) else [200, 1000]
    lengths = [count("a length", T, most=MAX_SAMPLES) for T in _several("lengths", lengths)]
    if radii is not None:
        radii = [scalar("a radius", radius) for radius in _several("radii", radii)]
    seeds = seeds if isinstance(seeds, Iterable) else range(count("seeds", seeds, most=MAX_RUNS))
    seeds, steps = _several("seeds", seeds), count("steps", steps, most=MAX_STEPS)
    if noise is None:
        default = "estimate" if is_own and not radii else "ball"
        noise = plant.noise if isinstance(plant, Problem) else default
    model, sizes = noise_model(noise, subject, radii)
    if multipliers is None:
        is_energy = isinstance(level_of(model, sizes[0], lengths[0]).stated, Energy)
        multipliers = "common" if is_energy else COMPARED
    choices = _choices(multipliers, max(lengths))
    baseline = next((name for name, one in choices.items() if is_named(one, PER_SAMPLE)), None)
    tables: dict[str, Any] = {}
    if table is not None:
        from ..export import GainTable  # only now, as each worker would have to import it too

        tables[f"table:{table}"] = partial(GainTable, entries=count("table", table))
    choices |= dict.fromkeys(tables, PER_SAMPLE)
    total = len(sizes) * len(lengths) * len(choices) * len(seeds)
    count("the number of runs", total, most=MAX_RUNS)
    seeds = [count("a seed", seed, least=0) for seed in seeds]
    levels = {(size, T): level_of(model, size, T) for size, T in product(sizes, lengths)}
    subject.check(levels[max(levels)], lengths)
    in_loop = _loop_noise(is_own if loop_noise is None else loop_noise, subject.outputs)
    control.setdefault("hold", bool(in_loop))
    study = Study(subject, levels, choices, tables, steps, in_loop, control)
    grid = product(levels, choices, seeds)
    planned = [Run(name, T, radius, seed, "planned") for (radius, T), name, seed in grid]
    runs = run_all(study, planned, executor, progress)
    if all(run.status == "failed" for run in runs):
        raise SolverError("\n".join(["every run of the comparison failed", *failures(runs)]))
    return Comparison(runs, baseline)


def _split_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the keywords of the problem and those of the controller, and refuse any other."""
    own, task, control = (inspect.signature(f).parameters for f in (compare, Problem, Controller))
    known = [name for name in {**own, **task, **control} if name not in _NO_OPTIONS]
    for name in (name for name in options if name not in known):
        near = "".join(f" Did you mean {word}?" for word in get_close_matches(name, known, 1))
        raise ValueError(f"compare has no option {name!r}.{near} It takes {', '.join(known)}")
    chosen = {name: value for name, value in options.items() if name not in task}
    options_in({"tol": control["tol"].default} | chosen)  # which checks their values
    return {name: value for name, value in options.items() if name in task}, chosen


def _loop_noise(given: Any, size: int) -> Noise | bool:
    if isinstance(given, bool | np.bool_):
        return bool(given)
    if not isinstance(given, Noise):
        raise ValueError(f"loop_noise must be True, False or a ddminmax.Noise, not {given!r}")
    check_bound("loop_noise", given)
    given.matrix(size)  # which checks its dimension
    return given


def _several(name: str, values: Any) -> list[Any]:
    """Return one value or several as a list, without repeats."""
    listed = [values] if np.isscalar(values) else list(islice(values, MAX_RUNS + 1))
    if not 0 < len(listed) <= MAX_RUNS:
        raise ValueError(f"{name} is {'too long' if listed else 'empty; give at least one'}")
    return list(dict.fromkeys(listed))


def _choices(multipliers: Any, T: int) -> dict[str, Any]:
    """Return the choices of multipliers by name, once those given as text have been checked."""
    if isinstance(multipliers, Mapping):
        choices = {name: multipliers[name] for name in _several("multipliers", multipliers)}
    else:
        is_one = isinstance(multipliers, str) or not isinstance(multipliers, Iterable)
        names = [multipliers] if is_one else list(multipliers)
        if not all(isinstance(name, str) for name in names):
            raise ValueError(
                "give multipliers as names, or as a mapping from names to matrices or functions"
            )
        choices = {name: name for name in _several("multipliers", names)}
    for choice in choices.values():
        if isinstance(choice, str) and choice != LEARNT:
            weights(choice, T)
    # The wrapper pickles a function by value, so that a lambda too can be sent to a worker.
    return {k: wrap_non_picklable_objects(v) if callable(v) else v for k, v in choices.items()}
