"""A design as a file: an .npz archive of arrays and one JSON header, with no pickle.

docs/saved-designs.md describes the format. Every version that was ever written must stay readable.
A file is untrusted input, so all that reaches compiled code is checked on the way in.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import scipy

from ..backends import check_backend
from ..choices import PER_SAMPLE
from ..errors import BackendUnavailable, Infeasible, SolverError
from ..identify.fits import Evidence
from ..identify.series import MAX_LAGGED, Series
from ..problem.data import (
    MAX_SAMPLES,
    Data,
    Lagging,
    checked_order,
    equilibrium,
    lagged_data,
    set_experiments,
)
from ..problem.noise import (
    Bound,
    ConfidenceSet,
    Energy,
    Holdout,
    Noise,
    PerExperiment,
    Sensor,
    fingerprint,
)
from ..problem.prior import Prior
from ..problem.problem import Problem, rebuilt, task_of, with_task
from ..problem.task import Task
from ..tuning.from_problem import migrated
from ..tuning.result import restored, stored
from ..util.arrays import count, real, scalar, weight
from ..util.files import DESIGN, replacing
from ..util.npz import manifest_of, read_whole_npz
from .controller import Controller
from .options import options_in
from .regulation.law import LAW_ARRAYS
from .tracker import Tracker, check_options

FORMAT = "ddminmax design"
VERSION = 4
_BUDGET = ("tol", "max_iterations", "time_limit")
_OPTIONS = {
    "controller": ("backend", "warm_start", "hold", "max_samples", *_BUDGET),
    "tracker": ("offset_gain", *_BUDGET),
}
# The options that a file may lack, which then take their defaults. A new option goes here.
_OPTIONAL = {"controller": ("horizon",), "tracker": ("horizon", "ramp", "safe_input")}
# The header's keys that each version added, with the values that older files stand for.
# Version 4 also added the law, which is designed when an older file is opened.
_ADDED: dict[int, dict[str, Any]] = {
    2: {"kind": "controller", "lags": None, "stride": None},
    3: {"averages": False},
    4: {"mismatch": False},
}
# A *part* of a design is a value in Python, and an *entry* is an array in the file. These parts
# take several entries; every other part is one entry of its own name.
_ENTRIES = {
    "samples": ("x", "u", "x_next"),
    "log": ("log_y", "log_u", "log_d", "log_linked", "outliers"),
    "origin": ("origin_x", "origin_u"),
    "polytope": ("polytope_C", "polytope_D", "polytope_b"),
    "prior": ("prior_A", "prior_B", "prior_radius"),
    "set_point": ("set_point_x", "set_point_u"),
    "waypoint": ("anchor_x", "anchor_u"),
    "weights": ("D_data", "D_indices", "D_indptr"),
    "law": tuple(f"law_{name}" for name in LAW_ARRAYS),
    "settling": ("law_H", "law_H_multipliers"),
}
_MAY_BE_ABSENT = ("prior_A", "prior_B")  # a prior may give only one of the two
# The parts of a controller that are stored just as `Controller.__getstate__` gives them.
_OF_CONTROLLER = ("observed", "set_point", "waypoint", "settling", "drift")
Parts = dict[str, Any]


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
        "noise": _noise_keys(problem.noise),
        "lags": problem.data.lags,
        "stride": problem.data.stride,
        "averages": getattr(problem.data.lagging, "averages", False),
        "options": {name: state.get(name) for name in _OPTIONS[kind] + _OPTIONAL[kind]},
        "metadata": state["metadata"],
    }
    parts = _parts_of(problem)
    if kind == "tracker":
        header["law"], of_law = stored(state["tuning"])
        parts |= of_law
    else:
        header |= {name: state[name] for name in ("rate", "mismatch", "is_exact")}
        header["online_noise"] = state["online_noise"] and _noise_keys(state["online_noise"])
        parts |= {name: state[name] for name in _OF_CONTROLLER}
        parts["law"] = state["law"] and [state["law"][name] for name in LAW_ARRAYS]
        if not isinstance(D := state["multipliers"], str):
            parts["weights"] = D.data, D.indices, D.indptr
    arrays = _entries(parts)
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
    backend = backend and check_backend(backend)
    head = read_whole_npz(path, FORMAT, only=["header"])  # checked before the rest is unpacked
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
    arrays = read_whole_npz(path, FORMAT)
    with _as_damage(path):
        return _restored(header, arrays, backend)


@contextmanager
def _as_damage(path: str | PathLike[str]) -> Iterator[None]:
    """Report any failure to make sense of the file's contents as damage."""
    try:
        yield
    except (BackendUnavailable, MemoryError):
        raise
    except Exception as error:  # wrong values fail in many ways, InconsistentData among them
        raise ValueError(f"{path} is a damaged design: {error!r}") from error


def _encoded(value: Any) -> Any:
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def _entries(parts: Parts) -> dict[str, Any]:
    """Return the file's entries for these parts. What is None is left out."""
    entries: dict[str, Any] = {}
    for name, part in parts.items():
        is_split = name in _ENTRIES and part is not None
        entries.update(zip(_ENTRIES[name], part, strict=True) if is_split else [(name, part)])
    return {name: entry for name, entry in entries.items() if entry is not None}


def _parts(entries: dict[str, Any]) -> Parts:
    """Gather a file's entries into parts: the inverse of `_entries`."""
    if odd := entries.keys() & _ENTRIES.keys():
        raise ValueError(f"unknown entries: {sorted(odd)}")
    parts = dict(entries)
    for name, own in _ENTRIES.items():
        if any(entry in parts for entry in own):
            parts[name] = [parts.pop(e, None) if e in _MAY_BE_ABSENT else parts.pop(e) for e in own]
    return parts


def _parts_of(problem: Problem) -> Parts:
    data, prior, faces = problem.data, problem.prior, problem.polytope
    parts = task_of(problem) | {"origin": data.origin}
    parts["prior"] = prior and (prior.A, prior.B, prior.radius)
    parts["polytope"] = faces and (faces.C, faces.D, faces.b)
    if len(counts := data.experiments) > 1:
        parts["experiments"] = np.array(counts, np.int64)
    if lagged := data.lagging:
        log = lagged.evidence.logged
        return parts | {"log": (log.y, log.u, log.d, log.linked, lagged.evidence.outliers)}
    return parts | {"samples": (data.x, data.u, data.x_next)}


def _restored(header: dict[str, Any], arrays: dict[str, Any], backend: str | None) -> Any:
    """Build the design. Each function below removes the parts that it reads, and the rest go to
    `Problem` as keywords. So a new limit needs no code here, and an unknown entry is refused."""
    if header["version"] >= 3:
        listed = json.loads(arrays.pop("manifest").tobytes())
        found = manifest_of(arrays)
        if wrong := [name for name in listed | found if listed.get(name) != found.get(name)]:
            raise ValueError(f"{', '.join(wrong)}: not as in the manifest")
    del arrays["header"]
    for later in range(header["version"] + 1, VERSION + 1):
        header = header | _ADDED[later]
    kind, state = header["kind"], {**header["options"]}
    if odd := set(state).symmetric_difference(_OPTIONS[kind]).difference(_OPTIONAL[kind]):
        raise ValueError(f"missing or unknown options: {sorted(odd)}")
    state |= {"metadata": {**header["metadata"]}} | ({"backend": backend} if backend else {})
    loaded: Any = object.__new__(Tracker if kind == "tracker" else Controller)
    state = (_tracker_state if kind == "tracker" else _controller_state)(header, arrays, state)
    try:
        loaded.__setstate__(state)
    except (Infeasible, SolverError) as error:
        if header["version"] >= 4 or isinstance(error, BackendUnavailable):
            raise
        # An older file has no law, so one is designed. If there is none, the release that saved it
        # ignored its horizon, and took the paper's steps.
        loaded.__setstate__(state | {"horizon": None})
    return loaded


def _task(header: dict[str, Any], parts: Parts) -> dict[str, Any]:
    """Return the keywords of `Problem`, from all the parts that are left."""
    always = {"Q", "R", "u_max", "x_max", *("u_min", "x_min") * (header["version"] == 1)}
    if missing := always - set(parts):
        raise ValueError(f"missing entries: {sorted(missing)}")
    if "prior" in parts:
        parts["prior"] = Prior(**dict(zip(("A", "B", "radius"), parts["prior"], strict=True)))
    return parts


def _controller_state(header: dict[str, Any], arrays: dict[str, Any], state: Parts) -> Parts:
    parts = _parts(arrays)
    data = _data(*_data_parts(header, parts))
    state |= {name: parts.pop(name, None) for name in _OF_CONTROLLER}
    weights = parts.pop("weights", None)
    state["multipliers"] = _weights(data.T, *weights) if weights else PER_SAMPLE
    state["observed"] = observed = real("observed", state["observed"])
    if observed.shape[1:] != (2 * data.n + data.m,) or not state["set_point"]:
        raise ValueError(f"the set point is missing, or observed has the shape {observed.shape}")
    if state["waypoint"]:
        state["waypoint"] = equilibrium("anchor", state["waypoint"], data.n, data.m)
    if state["drift"] is not None:
        state["drift"] = weight("drift", state["drift"], data.n, singular=True)
    if (rate := header["rate"]) is not None and (rate := scalar("rate", rate, strict=True)) >= 1:
        raise ValueError(f"rate must be below 1: {rate}")
    state |= {"rate": rate, "mismatch": header["mismatch"] is not False, "law": None}
    state["is_exact"] = header.get("is_exact") is True
    state["online_noise"] = None if (online := header["online_noise"]) is None else _noise(online)
    if state.get("horizon") is not None and header["version"] >= 4:
        state["law"] = dict(zip(LAW_ARRAYS, parts.pop("law"), strict=True))
    state["problem"] = rebuilt(data, _noise(header["noise"], data), **_task(header, parts))
    return state


def _tracker_state(header: dict[str, Any], arrays: dict[str, Any], state: Parts) -> Parts:
    """A tracker runs on its stored law, so its problem is fitted only when it is first used."""
    of_law = {name: arrays.pop(name) for name in list(arrays) if name.startswith("law_")}
    parts, options = _parts(arrays), options_in(state)
    lagged, *rest = _data_parts(header, parts)
    if not isinstance(lagged, Lagging):
        raise ValueError("a tracker needs a log of outputs")
    _noise(header["noise"])  # so that damage shows now, and not at that first use
    limits = _task(header, parts)
    task = Task.on_outputs(lagged.evidence.series, limits.pop("Q"), limits.pop("R"))
    task = task.limited(**limits)
    problem: Any = partial(_tracker_problem, (lagged, *rest), header["noise"], task)
    if header["version"] < 4:
        problem = problem()
        gain = scalar("offset_gain", options.offset_gain)
        tuning = migrated(problem, gain, options.horizon, options.ramp)
    else:
        tuning = restored(header["law"], of_law, lagged, task, options.ramp)
    if of_law:
        raise ValueError(f"unknown entries: {sorted(of_law)}")
    check_options(task, replace(options, horizon=tuning.horizon, safe_input=None))
    return state | {"tuning": tuning, "task": task, "problem": problem}


def _tracker_problem(parts: tuple[Any, ...], noise: dict[str, Any], task: Task) -> Problem:
    return with_task(rebuilt(data := _data(*parts), _noise(noise, data)), task)


def _data_parts(header: dict[str, Any], parts: Parts) -> tuple[Any, ...]:
    """Return the arguments of `_data`, checked as far as is possible without fitting a model."""
    origin = [real("the origin", half) for half in parts.pop("origin")]
    counts = parts.pop("experiments", None)
    counts = counts if counts is None else _indices("experiments", counts, MAX_SAMPLES + 1)
    return parts.pop("samples", None) or _lagging(header, *parts.pop("log")), origin, counts


def _data(samples: Any, origin: Any, counts: Any) -> Data:
    is_lagged = isinstance(samples, Lagging)
    data = lagged_data(samples, origin) if is_lagged else Data(*samples, origin=origin)
    if counts is not None:
        if counts.sum() != data.T:
            raise ValueError("the experiments do not add up to the data")
        set_experiments(data, counts)
    return data


def _lagging(header: dict[str, Any], *log: Any) -> Lagging:
    """Return the checked log, lags and stride of a state that is built from outputs."""
    *signals, linked, outliers = log
    y, u, d = (real("the log", signal, allow_nan=True) for signal in signals)
    rows = {signal.shape[:-1] for signal in (y, u, d)}
    if linked.dtype != bool or linked.ndim != 1 or rows != {linked.shape} or not y.size * u.size:
        raise ValueError("the log's signals do not match")
    if np.any(np.isnan(u.T) & linked) or np.any(np.isnan(d.T) & linked):
        raise ValueError("the log's inputs have NaN in a row that is linked to the next")
    lags, stride = checked_order(header["lags"], count("stride", header["stride"]))
    if not lags or not stride or sum(lags) > MAX_LAGGED or stride >= len(y):
        raise ValueError("the lags or the stride are out of range")
    evidence = Evidence(Series(y, u, d, linked), _indices("outliers", outliers, len(y)))
    return Lagging(evidence, lags, stride, header["averages"] is True)


def _weights(samples: int, values: Any, rows: Any, edges: Any) -> "scipy.sparse.csc_array":
    """Return the multipliers' matrix D. SciPy's compiled code trusts these arrays, and its
    `check_format` misses some faults, so they are checked here."""
    rows = _indices("D_indices", rows, samples)
    edges = _indices("D_indptr", edges, len(rows) + 1)
    if edges[0] != 0 or edges[-1] != len(rows) or np.any(np.diff(edges) <= 0):
        raise ValueError("D_indptr does not divide D_indices into columns")
    shape = samples, len(edges) - 1
    return scipy.sparse.csc_array((real("D_data", values), rows, edges), shape=shape)


def _indices(name: str, array: Any, size: int) -> Any:
    if array.ndim != 1 or array.dtype.kind != "i" or np.any((array < 0) | (array >= size)):
        raise ValueError(f"{name} must be whole numbers from 0 to {size - 1}")
    return array.astype(np.int64)


def _noise_keys(noise: Noise) -> dict[str, Any]:
    fields = {name: getattr(noise, name) for name in ("eps", "empirical", "holdout", "level")}
    if isinstance(noise, Energy):
        fields["energy"] = True
    elif isinstance(noise, Sensor):
        fields["sensor"] = noise.radius
    elif isinstance(noise, PerExperiment):
        fields["shares"] = noise.shares
    return fields | {"G": None if noise.G is None else noise.G.tolist()}


def _noise(fields: dict[str, Any], data: Data | None = None) -> Noise:
    """Invert `_noise_keys`. A plain bound has only the common keys; other kinds add one each."""
    own = {key: value for key, value in fields.items() if value is not None or key != "level"}
    given = {key: own.pop(key) for key in ("eps", "G", "empirical")}
    holdout = own.pop("holdout")
    match list(own.items()):
        case []:
            return Bound(**given, holdout=holdout and Holdout(*holdout))
        case [("level", level)] if 0 < level < 1:
            source = None if data is None else fingerprint(data)
            return ConfidenceSet(**given, level=level, _source=source)
        case [("energy", True)]:
            return Energy(**given)
        case [("sensor", radius)] if given["G"] is None:
            return Sensor(**given, radius=scalar("sensor", radius, strict=True))
        case [("shares", shares)] if given["eps"] != 0 and max(shares) == 1:
            shares = tuple(scalar("a share", one, strict=True) for one in shares)
            return PerExperiment(**given, shares=shares)
    raise ValueError(f"the noise has unknown or wrong keys: {sorted(own)}")
