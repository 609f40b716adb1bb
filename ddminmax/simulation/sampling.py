"""What a plant must be to run in a loop with a design: discrete, at the design's period."""

from typing import Any

import numpy as np

from ..controller.controller import Controller
from ..controller.tracker import Tracker
from ..logs.log import PERIOD_TOLERANCE


def period_of(design: Controller | Tracker) -> float | None:
    """Return the time between two calls of a design, if it was made from a log with times.

    A tracker is called at every row of its log, and a controller once per control period.
    """
    period = design.metadata.get("period")
    if not isinstance(period, int | float):
        return None
    return period / design.stride if isinstance(design, Tracker) else period


def check_period(what: str, dt: float | bool, period: float | None) -> None:
    """Refuse a sampling time other than the design's. True leaves it open, as in python-control."""
    if dt is not True and period and abs(dt / period - 1) > PERIOD_TOLERANCE:
        raise ValueError(
            f"{what} is {dt:g}, but the design must be called every {period:g}, in the unit of its "
            f"log's time. Sample the plant at {period:g}; or give dt=True if only the units differ"
        )


def unpacked(plant: Any, period: float | None = None) -> Any:
    """Return a ``StateSpace`` of python-control or SciPy as ``(A, B)``, and anything else as it is.
    Its sampling time must be ``period``, if that is known."""
    if not (hasattr(plant, "A") and hasattr(plant, "B")):
        if hasattr(plant, "ninputs"):  # python-control calls these, too, but with other arguments
            raise ValueError(
                "the plant must be a StateSpace, or wrapped as a function (x, u) -> x_next"
            )
        return plant
    if (dt := getattr(plant, "dt", True)) in (0, None):
        raise ValueError("the plant must be in discrete time; sample it at the data's period")
    check_period("the plant's sampling time", dt, period)
    if np.any(getattr(plant, "D", 0)):
        raise ValueError(
            "the plant has feedthrough (D is not zero), but each input is computed from a "
            "measurement that was taken before it acts. Add the last input to the plant's state, "
            "so that it reaches the output one sample later, or set D to zero"
        )
    return plant.A, plant.B
