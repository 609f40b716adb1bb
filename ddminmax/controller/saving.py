"""A design as a file: an .npz archive of arrays and one JSON header, with no pickle.

docs/saved-designs.md describes the format. Every version that was ever written must stay readable.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from ..backends import check_backend
from ..errors import BackendUnavailable, Infeasible, SolverError
from ..identify.fits import Evidence
from ..identify.series import MAX_LAGGED, Series
from ..problem.data import (
    MAX_SAMPLES,
    Data,
    Lagging,
    checked_order,
    divide,
    experiments_of,
    lagged_data,
    lagging,
)
from ..problem.multipliers import PER_SAMPLE
from ..problem.noise import Energy, Holdout, Noise, PerExperiment, Sensor, fingerprint
from ..problem.prior import Prior
from ..problem.problem import Problem, rebuilt, task_of, with_task
from ..problem.task import Task
from ..tuning.stored import migrated, restored, stored
from ..util.arrays import Array, count, real, scalar, weight
from ..util.files import replacing
from ..util.npz import manifest_of, read_npz
from ..util.outputs import DESIGN
from .archive import archive_of
from .controller import Controller
from .options import options_in
from .regulation.law import LAW_ARRAYS, law_arrays, law_of
from .tracker import Tracker, check_options

FORMAT = "ddminmax design"
VERSION = 4
_BUDGET = ("tol", "max_iterations", "time_limit")
_OPTIONS = {
    "controller": ("backend", "warm_start", "hold", "max_samples", *_BUDGET),
    "tracker": ("offset_gain", *_BUDGET),
}
# Those that a file may lack, which `__setstate__` then fills in. A new option goes here.
_OPTIONAL: dict[str, tuple[str, ...]] = {
    "controller": ("horizon",),
    "tracker": ("horizon", "ramp", "safe_input"),
}
_SERIES = ("y", "u", "d", "linked")
_SETTLING = ("law_H", "law_H_multipliers")
_PARTS = {"polytope": ("C", "D", "b"), "prior": ("A", "B", "radius")}  # each is an entry


def save(controller: Controller | Tracker, path: str | PathLike[str]) -> None:
    """Write the data, task and options of a controller or a tracker, atomically.

    Warm starts are not kept, and a tracker opens as before its first call.
    """
    if not isinstance(controller, Controller | Tracker):
        kind = type(controller).__name__
        raise ValueError(f"save takes a ddminmax.Controller or Tracker, not {kind}")
    state = controller.__getstate__()
    kind = "tracker" if isinstance(controller, Tracker) else "controller"
    problem = controller.problem if kind == "tracker" else state["problem"]
    header = {
        "format": FORMAT,
        "version": VERSION,
        "kind": kind,
        "noise": _describe(problem.noise),
        "lags": problem.data.lags,
        "stride": problem.data.stride,
        "averages": getattr(lagging(problem.data), "averages", False),
        "options": {name: state.get(name) for name in _OPTIONS[kind] + _OPTIONAL[kind]},
        "metadata": state["metadata"],
    }
    arrays = _data_arrays(problem.data)
    arrays |= _task_arrays(task_of(problem))
    if kind == "controller":
        header |= {"online_noise": _describe(state["online_noise"]), "rate": state["rate"]}
        header["mismatch"] = state["mismatch"]
        arrays |= _controller_arrays(state)
    else:
        header["law"], of_law = stored(state["tuning"])
        arrays |= of_law
    try:
        arrays["header"] = _encoded(header)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the controller's metadata must be plain JSON values: {error}") from None
    with replacing(path, DESIGN) as file:
        np.savez(file, **arrays, manifest=_encoded(manifest_of(arrays)))


def load(path: str | PathLike[str], *, backend: str | None = None) -> Any:
    """Return the `Controller` or `Tracker` that `save` or ``ddminmax design -o`` wrote.

    Args:
        backend: For a controller, one to use in place of the saved one.

    Raises:
        ValueError: The file is damaged, or from a newer release.
    """
    backend, head = backend and check_backend(backend), read_npz(path, FORMAT, only=["header"])
    with _as_damage(path):
        header = json.loads(head["header"].tobytes())
        if header["format"] != FORMAT:
            raise ValueError("its header names another format")
        version = count("its version", header["version"])
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {VERSION}; "
            "upgrade ddminmax"
        )
    if header.get("kind") == "tracker" and backend not in (None, "native"):
        raise ValueError(f"{path} is a tracker, which runs on the native backend alone")
    arrays = read_npz(path, FORMAT)
    with _as_damage(path):
        return _restored(header, arrays, backend)


@contextmanager
def _as_damage(path: str | PathLike[str]) -> Iterator[None]:
    try:
        yield
    except (BackendUnavailable, MemoryError):
        raise
    except Exception as error:  # wrong values fail in many ways, InconsistentData among them
        raise ValueError(f"{path} is a damaged design: {error!r}") from error


def _encoded(value: Any) -> Any:
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def _data_arrays(data: Data) -> dict[str, Any]:
    arrays: dict[str, Any] = {"origin_x": data.origin.x, "origin_u": data.origin.u}
    if len(counts := experiments_of(data)) > 1:
        arrays["experiments"] = np.array(counts, np.int64)
    if lagged := lagging(data):
        log = {f"log_{name}": getattr(lagged.evidence.logged, name) for name in _SERIES}
        return arrays | log | {"outliers": lagged.evidence.outliers}
    return arrays | {"x": data.x, "u": data.u, "x_next": data.x_next}


def _task_arrays(task: dict[str, Any]) -> dict[str, Any]:
    for name, parts in _PARTS.items():
        if (whole := task.pop(name)) is not None:
            task |= {f"{name}_{part}": getattr(whole, part) for part in parts}
    return {name: value for name, value in task.items() if value is not None}


def _controller_arrays(state: dict[str, Any]) -> dict[str, Array]:
    arrays, groups = {"observed": state["observed"]}, state["multipliers"]
    for name in ("set_point", "anchor"):
        if state[name] is not None:
            arrays |= {f"{name}_x": state[name].x, f"{name}_u": state[name].u}
    arrays |= {f"law_{name}": array for name, array in (state["law"] or {}).items()}
    if state["settling"]:
        arrays |= dict(zip(_SETTLING, state["settling"], strict=True))
    if state["drift"] is not None:
        arrays["drift"] = state["drift"]
    if not isinstance(groups, str):
        arrays |= {"D_data": groups.data, "D_indices": groups.indices, "D_indptr": groups.indptr}
    return arrays


def _restored(header: dict[str, Any], arrays: dict[str, Any], backend: str | None) -> Any:
    """Each part takes its entries out of ``arrays``, and those that are left are the task. So a new
    one in `task_of` needs no code here, and an unknown one is refused."""
    if header["version"] >= 3:
        listed, found = json.loads(arrays.pop("manifest").tobytes()), manifest_of(arrays)
        if wrong := [name for name in listed | found if listed.get(name) != found.get(name)]:
            raise ValueError(f"{', '.join(wrong)}: not as in the manifest")
    del arrays["header"]
    kind, state = header["kind"] if header["version"] > 1 else "controller", {**header["options"]}
    if odd := set(state).symmetric_difference(_OPTIONS[kind]).difference(_OPTIONAL[kind]):
        raise ValueError(f"missing or unknown options: {sorted(odd)}")
    state["metadata"] = {**header["metadata"]}
    loaded: Any = object.__new__(Tracker if kind == "tracker" else Controller)
    parts = _tracker_parts if kind == "tracker" else _controller_parts
    loaded.__setstate__(parts(header, arrays, state | ({"backend": backend} if backend else {})))
    return loaded


def _task(header: dict[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords of `Problem`, from all the entries that are left."""
    always = ("Q", "R", "u_max", "x_max", *("u_min", "x_min") * (header["version"] == 1))
    task = {name: arrays.pop(name) for name in always}
    if "polytope_b" in arrays:
        task["polytope"] = [arrays.pop(f"polytope_{part}") for part in _PARTS["polytope"]]
    if "prior_radius" in arrays:
        task["prior"] = Prior(**{p: arrays.pop(f"prior_{p}", None) for p in _PARTS["prior"]})
    return task | arrays


def _controller_parts(
    header: dict[str, Any], arrays: dict[str, Any], state: dict[str, Any]
) -> dict[str, Any]:
    data = _data(*_data_parts(header, arrays))
    state |= _controller_state(header, arrays, data)
    state["problem"] = rebuilt(data, _noise(header["noise"], data), **_task(header, arrays))
    return _with_law(state) if header["version"] < 4 else state


def _tracker_parts(
    header: dict[str, Any], arrays: dict[str, Any], state: dict[str, Any]
) -> dict[str, Any]:
    """A tracker runs on its stored law. Its problem is fitted only if it is asked for."""
    parts, options = _data_parts(header, arrays), options_in(state)
    if not isinstance(lagged := parts[0], Lagging):
        raise ValueError("a tracker needs a log of outputs")
    of_law = {name: arrays.pop(name) for name in list(arrays) if name.startswith("law_")}
    limits, _ = _task(header, arrays), _noise(header["noise"])
    task = Task.on_outputs(lagged.evidence.series, limits.pop("Q"), limits.pop("R"))
    problem: Any = partial(_tracker_problem, parts, header["noise"], task := task.limited(**limits))
    if header["version"] < 4:
        problem, gain = problem(), scalar("offset_gain", options.offset_gain)
        tuning = migrated(problem, gain, options.horizon, options.ramp)
    else:
        tuning = restored(header["law"], of_law, lagged, task, options.ramp)
    if of_law:
        raise ValueError(f"unknown entries: {sorted(of_law)}")
    check_options(task, replace(options, horizon=tuning.horizon, safe_input=None))
    return state | {"tuning": tuning, "task": task, "problem": problem}


def _tracker_problem(parts: tuple[Any, ...], noise: dict[str, Any], task: Task) -> Problem:
    return with_task(rebuilt(data := _data(*parts), _noise(noise, data)), task)


def _with_law(state: dict[str, Any]) -> dict[str, Any]:
    """The migration of a controller from before version 4, whose file has no law: design one. A
    horizon that has no gain was never in force, so that design goes on with the paper's steps."""
    if not state.get("horizon"):
        return state
    try:
        archive = archive_of(state["problem"], state["multipliers"], None)
        return state | {"law": law_arrays(law_of(archive, state["backend"]))}
    except BackendUnavailable:
        raise
    except (Infeasible, SolverError):
        return state | {"horizon": None}


def _data_parts(header: dict[str, Any], arrays: dict[str, Any]) -> tuple[Any, ...]:
    """Return the samples, the origin and the experiments' lengths, with all checks but no fit."""
    origin = [real(name, arrays.pop(name)) for name in ("origin_x", "origin_u")]
    counts = arrays.pop("experiments", None)
    counts = counts if counts is None else _indices("experiments", counts, MAX_SAMPLES + 1)
    if "x" in arrays:
        return [arrays.pop(name) for name in ("x", "u", "x_next")], origin, counts
    return _lagging(header, arrays), origin, counts


def _data(samples: Any, origin: Any, counts: Any) -> Data:
    is_lagged = isinstance(samples, Lagging)
    data = lagged_data(samples, origin) if is_lagged else Data(*samples, origin=origin)
    if counts is not None:
        if counts.sum() != data.T:
            raise ValueError("the experiments do not add up to the data")
        divide(data, counts)
    return data


def _lagging(header: dict[str, Any], arrays: dict[str, Any]) -> Lagging:
    *signals, linked = (arrays.pop(f"log_{name}") for name in _SERIES)
    y, u, d = (real("the log", signal, allow_nan=True) for signal in signals)
    rows = {signal.shape[:-1] for signal in (y, u, d)}
    if linked.dtype != bool or linked.ndim != 1 or rows != {linked.shape} or not y.size * u.size:
        raise ValueError("the log's signals do not match")
    real("the log's inputs", np.hstack([u, d])[linked])
    lags, stride = checked_order(header["lags"], count("stride", header["stride"]))
    if not lags or not stride or sum(lags) > MAX_LAGGED or stride >= len(y):
        raise ValueError("the lags or the stride are out of range")
    outliers = _indices("outliers", arrays.pop("outliers"), len(y))
    evidence = Evidence(Series(y, u, d, linked), outliers)
    return Lagging(evidence, lags, stride, header.get("averages") is True)


def _controller_state(header: dict[str, Any], arrays: dict[str, Any], data: Data) -> dict[str, Any]:
    multipliers: Any = PER_SAMPLE
    if "D_data" in arrays:  # SciPy's compiled code trusts these, and check_format has gaps
        values = real("D_data", arrays.pop("D_data"))
        rows = _indices("D_indices", arrays.pop("D_indices"), data.T)
        edges = _indices("D_indptr", arrays.pop("D_indptr"), len(rows) + 1)
        if edges[0] != 0 or edges[-1] != len(rows) or np.any(np.diff(edges) <= 0):
            raise ValueError("D_indptr does not divide D_indices into columns")
        multipliers = csc_array((values, rows, edges), shape=(data.T, len(edges) - 1))
    observed, rate = real("observed", arrays.pop("observed")), header["rate"]
    if observed.shape[1:] != (2 * data.n + data.m,):
        raise ValueError(f"observed has the shape {observed.shape}")
    if rate is not None and (rate := scalar("rate", rate, strict=True)) >= 1:
        raise ValueError(f"rate must be below 1: {rate}")
    has_anchor, online = "anchor_x" in arrays, header["online_noise"]
    is_current = header["version"] >= 4
    has_law = is_current and header["options"].get("horizon") is not None
    if (drift := arrays.pop("drift", None)) is not None:
        drift = weight("drift", drift, data.n, singular=True)
    return {
        "drift": drift,
        "settling": [arrays.pop(name) for name in _SETTLING] if "law_H" in arrays else None,
        "law": {name: arrays.pop(f"law_{name}") for name in LAW_ARRAYS} if has_law else None,
        "mismatch": is_current and header["mismatch"] is not False,
        "multipliers": multipliers,
        "observed": observed,
        "set_point": (arrays.pop("set_point_x"), arrays.pop("set_point_u")),
        "anchor": (arrays.pop("anchor_x"), arrays.pop("anchor_u")) if has_anchor else None,
        "online_noise": None if online is None else _noise(online),
        "rate": rate,
    }


def _indices(name: str, array: Any, size: int) -> Any:
    if array.ndim != 1 or array.dtype.kind != "i" or np.any((array < 0) | (array >= size)):
        raise ValueError(f"{name} must be whole numbers from 0 to {size - 1}")
    return array.astype(np.int64)


def _describe(noise: Noise | None) -> dict[str, Any] | None:
    if noise is None:
        return None
    fields = {name: getattr(noise, name) for name in ("eps", "empirical", "holdout", "level")}
    if isinstance(noise, Energy):
        fields["energy"] = True
    elif isinstance(noise, Sensor):
        fields["sensor"] = noise.radius
    elif isinstance(noise, PerExperiment):
        fields["shares"] = noise.shares
    return fields | {"G": None if noise.G is None else noise.G.tolist()}


def _noise(fields: dict[str, Any], data: Data | None = None) -> Noise:
    given = {name: fields[name] for name in ("eps", "G", "empirical")}
    if odd := fields.keys() - {*given, "holdout", "level"}:
        return _other_noise(odd, fields, given)
    if (level := fields.get("level")) is not None and not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1: {level}")
    return Noise(
        **given,
        holdout=fields["holdout"] and Holdout(*fields["holdout"]),
        level=level,
        _source=fingerprint(data) if level and data else None,
    )


def _other_noise(odd: set[str], fields: dict[str, Any], given: dict[str, Any]) -> Noise:
    """Each of these kinds has one key of its own."""
    if fields["level"] is None:
        if odd == {"energy"} and fields["energy"] is True:
            return Energy(**given)
        if odd == {"sensor"} and given["G"] is None:
            return Sensor(**given, radius=scalar("sensor", fields["sensor"], strict=True))
        if odd == {"shares"} and given["eps"] != 0:
            shares = tuple(scalar("a share", one, strict=True) for one in fields["shares"])
            if max(shares) == 1:
                return PerExperiment(**given, shares=shares)
    raise ValueError(f"the noise has unknown or wrong keys: {sorted(odd)}")
