"""A recording exported by dSPACE ControlDesk: a time axis in X for each raster, signals in Y."""

import re
from typing import Any

import numpy as np

from .structs import Variable, is_timed, structs, text

_PER_SECOND = {"ms": 1e3, "us": 1e6, "\u00b5s": 1e6, "\u03bcs": 1e6, "ns": 1e9}
_PORT = re.compile(r"((?:In|Out)\d*|Value)((?:\[\d+\])*)")


def dspace_variables(name: str, struct: dict[str, Any]) -> list[Variable]:
    """Return the time axes and the signals of such a struct, or nothing if it is another kind."""
    axes, signals = structs(struct.get("X")), structs(struct.get("Y"))
    if not (axes and signals and all("Data" in part for part in axes + signals)):
        return []
    clocks, variables = [], []
    for index, axis in enumerate(axes):
        scale = _PER_SECOND.get(text(axis, "Unit"))
        seconds = np.asarray(axis["Data"]) / scale if scale else axis["Data"]
        clocks.append(Variable([_field(name, "X", index, axes)], seconds))
    for index, signal in enumerate(signals):
        labels = _labels(signal)
        names = [*labels, *(f"{name}.{label}" for label in labels)]
        names.append(_field(name, "Y", index, signals))
        own = [clocks[axis] for axis in _rasters(signal, axes)]
        timed = [clock.names[0] for clock in own if is_timed(signal["Data"], clock.values)]
        variables.append(Variable(names, signal["Data"], timed[0] if len(timed) == 1 else None))
    return clocks + variables


def _field(name: str, field: str, index: int, elements: list[dict[str, Any]]) -> str:
    return f"{name}.{field}{f'({index + 1})' if len(elements) > 1 else ''}.Data"


def _rasters(signal: dict[str, Any], axes: list[dict[str, Any]]) -> list[int]:
    """Find a signal's axis by its index, which counts from 1, or by its raster; else try all."""
    index = np.ravel(signal.get("XIndex", [])).tolist()
    if len(index) == 1 and index[0] in range(1, len(axes) + 1):
        return [int(index[0]) - 1]
    raster = text(signal, "Raster")
    named = [
        i for i, axis in enumerate(axes) if raster in (text(axis, "Raster"), text(axis, "Name"))
    ]
    return named if raster and named else list(range(len(axes)))


def _labels(signal: dict[str, Any]) -> list[str]:
    """Return a signal's names, from ``Speed`` over ``Motor/Speed`` to its whole path. A port such
    as Out1 is also named after its block."""
    name = text(signal, "Name")
    if not name:
        return []
    own = re.findall(r'"([^"]*)"', name) or (name.split("/") if "Path" not in signal else [name])
    parts = [part for part in (*text(signal, "Path").split("/"), *own) if part] or [name]
    ends = ["/".join(parts[start:]) for start in reversed(range(len(parts)))]
    if len(parts) > 1 and (port := _PORT.fullmatch(parts[-1])):
        blocks = ["/".join(parts[start:-1]) + port[2] for start in reversed(range(len(parts) - 1))]
        return [blocks[0], *ends[1:], *blocks[1:], ends[0], name]
    return [*ends, name]
