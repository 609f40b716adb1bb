"""The ``iddata`` of MATLAB's System Identification Toolbox."""

from typing import Any

import numpy as np

from ..cells import SECONDS
from .structs import Variable, text


def iddata_variables(name: str, struct: dict[str, Any]) -> list[Variable]:
    """Return the signals and times of such an object, or nothing if it is of another kind."""
    if not {"OutputData", "InputData", "Ts"} <= struct.keys():
        return []
    outputs, clock = _experiments(struct["OutputData"]), f"{name}.SamplingInstants"
    periods = np.ravel(struct["Ts"]).tolist()
    times = _experiments(struct.get("SamplingInstants", []))
    if list(map(np.size, times)) != list(map(len, outputs)):  # they are stored only if uneven
        known = len(periods) == len(outputs) and all(np.size(t) == 1 and t > 0 for t in periods)
        times = [t * np.arange(len(y)) for t, y in zip(periods, outputs, strict=False) if known]
    variables = [
        Variable(
            [f"{name}.{side}Data"],
            _stacked(_experiments(struct[f"{side}Data"])),
            clock if times else None,
            tuple(str(label).strip() for label in np.ravel(struct.get(f"{side}Name", []))),
        )
        for side in ("Output", "Input")
    ]
    unit = SECONDS.get(text(struct, "TimeUnit").lower(), 1.0)
    return [*variables, Variable([clock], unit * _stacked(times))] if times else variables


def _experiments(value: Any) -> list[Any]:
    """Several experiments are a cell with an array for each."""
    is_cell = isinstance(value, list) or np.asarray(value).dtype == object
    return [np.atleast_1d(part) for part in (value if is_cell and len(value) else [value])]


def _stacked(parts: list[Any]) -> Any:
    """Put a row of missing values between experiments, so that no transition links them."""
    gap = np.full((1, *parts[0].shape[1:]), np.nan)
    return np.concatenate([piece for part in parts for piece in (gap, part)][1:])
