"""A design as a file: an .npz archive of arrays and one JSON header, with no pickle.

docs/saved-designs.md describes the format. Every version that was ever written must stay readable.
"""

import json
import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from ..identify.fits import Evidence
from ..identify.series import Series
from ..problem.data import Data, Lagging, checked_order, lagged_data, lagging
from ..problem.multipliers import PER_SAMPLE
from ..problem.noise import Holdout, Noise, fingerprint
from ..problem.problem import Problem, task_of, unexamined
from ..util.arrays import Array
from ..util.files import replacing
from .controller import Controller
from .tracker import Tracker

FORMAT = "ddminmax design"
VERSION = 2
_LARGEST = 4 * 2**30  # bytes, unpacked
_BUDGET = ("tol", "max_iterations", "time_limit")
_OPTIONS = {
    "controller": ("backend", "warm_start", "hold", "max_samples", *_BUDGET),
    "tracker": ("offset_gain", *_BUDGET),
}
_SERIES = ("y", "u", "d", "linked")


def save(controller: Controller | Tracker, path: str | PathLike[str]) -> None:
    """Write the data, task and options of a controller or a tracker, atomically.

    Warm starts are not kept, and a tracker opens as before its first call.
    """
    if not isinstance(controller, Controller | Tracker):
        kind = type(controller).__name__
        raise ValueError(f"save takes a ddminmax.Controller or Tracker, not {kind}")
    state = controller.__getstate__()
    kind, problem = "tracker" if isinstance(controller, Tracker) else "controller", state["problem"]
    header = {
        "format": FORMAT,
        "version": VERSION,
        "kind": kind,
        "noise": _describe(problem.noise),
        "lags": problem.data.lags,
        "stride": problem.data.stride,
        "options": {name: state[name] for name in _OPTIONS[kind]},
        "metadata": state["metadata"],
    }
    arrays = _data_arrays(problem.data)
    arrays |= {name: value for name, value in task_of(problem).items() if value is not None}
    if kind == "controller":
        header |= {"online_noise": _describe(state["online_noise"]), "rate": state["rate"]}
        arrays |= _controller_arrays(state)
    try:
        text = json.dumps(header)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the controller's metadata must be plain JSON values: {error}") from None
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def load(path: str | PathLike[str], *, backend: str | None = None) -> Any:
    """Return the `Controller` or `Tracker` that `save` or ``ddminmax design -o`` wrote.

    Args:
        backend: For a controller, one to use in place of the saved one.
    """
    header, arrays = _read(path)
    if header["version"] > VERSION:
        raise ValueError(
            f"{path} has format version {header['version']}, and this release reads up to "
            f"{VERSION}; upgrade ddminmax"
        )
    kind = header.get("kind", "controller")
    try:
        state = {name: header["options"][name] for name in _OPTIONS[kind]}
        state |= {"problem": _problem(header, arrays), "metadata": header["metadata"]}
        if kind == "controller":
            state |= _controller_state(header, arrays, state["problem"].data.T)
            state["backend"] = backend or state["backend"]
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is a damaged design: {error!r}") from None
    if kind == "tracker" and backend not in (None, "native"):
        raise ValueError(f"{path} is a tracker, which runs on the native backend alone")
    loaded: Any = object.__new__(Tracker if kind == "tracker" else Controller)
    loaded.__setstate__(state)
    return loaded


def _data_arrays(data: Data) -> dict[str, Any]:
    arrays: dict[str, Any] = {"origin_x": data.origin.x, "origin_u": data.origin.u}
    if lagged := lagging(data):
        log = {f"log_{name}": getattr(lagged.evidence.logged, name) for name in _SERIES}
        return arrays | log | {"outliers": lagged.evidence.outliers}
    return arrays | {"x": data.x, "u": data.u, "x_next": data.x_next}


def _controller_arrays(state: dict[str, Any]) -> dict[str, Array]:
    arrays, groups = {"observed": state["observed"]}, state["multipliers"]
    for name in ("set_point", "anchor"):
        if state[name] is not None:
            arrays |= {f"{name}_x": state[name].x, f"{name}_u": state[name].u}
    if not isinstance(groups, str):
        arrays |= {"D_data": groups.data, "D_indices": groups.indices, "D_indptr": groups.indptr}
    return arrays


def _read(path: str | PathLike[str]) -> tuple[dict[str, Any], dict[str, Array]]:
    with open(Path(path).expanduser(), "rb") as file:
        try:
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > _LARGEST:
                raise ValueError(f"it unpacks to more than {_LARGEST >> 30} GB")
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                if header["format"] != FORMAT or not isinstance(header["version"], int):
                    raise ValueError("its header names another format")
                return header, {name: archive[name] for name in archive.files}
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is not a whole ddminmax design: {error}") from None


def _problem(header: dict[str, Any], arrays: dict[str, Any]) -> Problem:
    origin = arrays["origin_x"], arrays["origin_u"]
    if header.get("lags"):
        series = Series(*(arrays[f"log_{name}"] for name in _SERIES))
        lags, stride = checked_order(header["lags"], header["stride"])
        assert lags and stride
        data = lagged_data(Lagging(Evidence(series, arrays["outliers"]), lags, stride), origin)
    else:
        data = Data(arrays["x"], arrays["u"], arrays["x_next"], origin=origin)
    task = {name: arrays[name] for name in ("Q", "R", "u_max", "x_max")}
    task |= {name: arrays.get(name) for name in ("Su", "Sx", "u_min", "x_min", "du_max")}
    return unexamined(data, _noise(header["noise"], data), **task)


def _controller_state(header: dict[str, Any], arrays: dict[str, Any], T: int) -> dict[str, Any]:
    multipliers: Any = PER_SAMPLE
    if "D_data" in arrays:
        parts = arrays["D_data"], arrays["D_indices"], arrays["D_indptr"]
        multipliers = csc_array(parts, shape=(T, len(parts[2]) - 1))
        multipliers.check_format()
    return {
        "multipliers": multipliers,
        "observed": arrays["observed"],
        "set_point": (arrays["set_point_x"], arrays["set_point_u"]),
        "anchor": (arrays["anchor_x"], arrays["anchor_u"]) if "anchor_x" in arrays else None,
        "online_noise": header["online_noise"] and _noise(header["online_noise"]),
        "rate": header["rate"],
    }


def _describe(noise: Noise | None) -> dict[str, Any] | None:
    if noise is None:
        return None
    fields = {name: getattr(noise, name) for name in ("eps", "empirical", "holdout", "level")}
    return fields | {"G": None if noise.G is None else noise.G.tolist()}


def _noise(fields: dict[str, Any], data: Data | None = None) -> Noise:
    level = fields.get("level")
    return Noise(
        **{name: fields[name] for name in ("eps", "G", "empirical")},
        holdout=fields["holdout"] and Holdout(*fields["holdout"]),
        level=level,
        _source=fingerprint(data) if level and data else None,
    )
