"""Simulink's "Structure With Time" and "Structure", from scopes, outports and To Workspace."""

import re
from typing import Any

import numpy as np

from .structs import Variable, is_timed, structs, text


def simulink_variables(name: str, struct: dict[str, Any]) -> list[Variable]:
    """Return the time and the signals of such a struct, or nothing if it is of another kind."""
    signals = structs(struct.get("signals"))
    if not signals or not all("values" in signal for signal in signals):
        return []
    times, clock = struct.get("time", []), f"{name}.time"
    variables = [Variable([clock], times)] if np.size(times) > 1 else []
    for number, signal in enumerate(signals, start=1):
        labels = _labels(signal)
        names = [*labels, *(f"{name}.{label}" for label in labels)]
        if len(signals) == 1:
            names += [name, f"{name}.signals.values", *_labels(struct)]
        names.append(f"{name}.signals({number}).values")
        values = _by_sample(signal["values"])
        variables.append(Variable(names, values, clock if is_timed(values, times) else None))
    return variables


def _labels(signal: dict[str, Any]) -> list[str]:
    """The line's label, which a bus puts in angle brackets; a state's, plot's or block's name."""
    labels = [text(signal, field) for field in ("label", "stateName", "title")]
    block = re.split(r"(?<!/)/(?!/)", text(signal, "blockName"))[-1].replace("//", "/")
    if labels[0] in ("CSTATE", "DSTATE"):  # what every saved state is labelled
        labels[0] = ""
    bare = [re.sub(r"^<(.*)>$", r"\1", label) for label in labels]
    return [label for label in (*bare, block, labels[0]) if label]


def _by_sample(values: Any) -> Any:
    """A matrix signal has time along its last axis. Its channels go down the columns."""
    if isinstance(values, np.ndarray) and values.ndim > 2:
        return values.reshape(-1, values.shape[-1], order="F").T
    return values
