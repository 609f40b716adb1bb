"""Tell a list of experiments from one experiment that is given as a list of rows."""

from typing import Any

import numpy as np

from ..identify.series import MAX_LAGGED


def experiments_in(**signals: Any) -> list[tuple[str, tuple[Any, ...]]]:
    """Return each experiment's signals, after the suffix by which errors name them.

    The first two are the states or outputs, and the inputs. A later one may be None.
    """
    (first, seen), (_, inputs), *_ = signals.items()
    if not _are_several(_shapes(seen), _shapes(inputs)):
        return [("", tuple(signals.values()))]
    for name, signal in signals.items():
        if signal is not None and len(_shapes(signal)) != len(seen):
            raise ValueError(
                f"{first} is a list of {len(seen)} experiments, so {name} must be a list of as many"
            )
    return [
        (f"[{k}]", tuple(None if signal is None else signal[k] for signal in signals.values()))
        for k in range(len(seen))
    ]


def _shapes(signal: Any) -> list[tuple[int, ...]]:
    """Return the shapes of the items of what may be a list of experiments."""
    if not (isinstance(signal, list | tuple) or getattr(signal, "ndim", 0) == 3):
        return []
    try:
        return [np.shape(item) for item in signal] if len(signal) and np.ndim(signal[0]) else []
    except ValueError:  # ragged items, which the check of the array names
        return []


def _are_several(seen: list[tuple[int, ...]], inputs: list[tuple[int, ...]]) -> bool:
    """Flat items are experiments on one channel only where they cannot be rows."""
    if not seen or not all(seen):
        return False
    if any(len(shape) == 2 and shape[0] > 1 for shape in seen):
        return True
    if len(seen) != len(inputs) or not all(inputs):
        return False
    lengths = [shape[0] for shape in seen]
    is_ragged = len(seen) < min(lengths) < max(lengths)
    return is_ragged or max(lengths) + max(shape[0] for shape in inputs) > MAX_LAGGED
