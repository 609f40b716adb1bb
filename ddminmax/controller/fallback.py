"""The limits in the form that `compiled/fallback.py` takes, and that kernel's use from Python."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..compiled.fallback import fall_back
from ..problem.data import Equilibrium, last_input
from ..problem.problem import Problem, faces_of
from ..util.arrays import Array, root

HeldInput = Callable[[Array, Array], list[float]]


def rounded_down(values: Any, real: type[np.floating]) -> Any:
    """Return the largest numbers of this type that are not above ``values``."""
    with np.errstate(over="ignore"):
        nearest = np.asarray(values).astype(real)
    return np.where(nearest > values, np.nextafter(nearest, real(-np.inf)), nearest)


def fallback_fields(problem: Problem, at: Equilibrium, real: type[np.floating]) -> dict[str, Any]:
    """Return the fields of a `Fallback` in this precision. Each limit is rounded inwards, and
    tightened by the rounding error of the sums that test it."""
    limits, m = problem.task.inputs, problem.data.m
    rounding = 2 * (m + 4) * float(np.finfo(real).eps)
    shape = np.zeros((m, m))
    if limits.S is not None and limits.S.any():
        factor = root(limits.S)
        shape[: len(factor)] = factor
    used = np.abs(shape @ at.u) + rounding * np.abs(shape) @ np.abs(at.u)
    faces, slack = faces_of(problem).faces(at, with_inputs=True)
    slack -= problem.data.n * rounding * (slack + np.abs(faces) @ np.abs(np.concatenate(at)))
    return {
        "n": problem.data.n,
        "m": m,
        "state": at.x.astype(real),
        "input": at.u.astype(real),
        "low": -rounded_down(-limits.low, real),
        "high": rounded_down(limits.high, real),
        "shape": shape.astype(real).ravel(),
        "slack": real(max(1 - rounding - np.linalg.norm(used), 0.0)),
        "rounding": real(rounding),
        "rate": rounded_down(np.zeros(m) if limits.rate is None else limits.rate, real),
        "last": 0 if limits.rate is None else int(last_input(problem.data)[0].argmax()),
        "face_count": len(faces),
        # C has no empty arrays.
        "faces": np.append(np.c_[faces, np.maximum(slack, 0.0)], 0.0).astype(real),
    }


def held_input(problem: Problem, set_point: Equilibrium) -> HeldInput:
    """Return the function that gives the input of an uncertified gain F at a state x, within the
    limits. It runs the kernel uncompiled, on lists, which Python indexes faster than arrays."""
    fields = fallback_fields(problem, set_point, np.float64)
    limits: Any = SimpleNamespace(**{key: np.asarray(one).tolist() for key, one in fields.items()})

    def apply(F: Array, x: Array) -> list[float]:
        last, u, work = (set_point.u.tolist() for _ in range(3))
        gain: Any = F.ravel().tolist()
        fall_back(limits, gain, x.tolist(), last, u, work)
        return u

    return apply
