"""Simulated rigs whose output or rate limits stay active."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import expm

from .rigs import Rig

INF = np.inf


def _linear(period: float, A: Any, B: Any, noise: Any, burden: Any = None, **rest: Any) -> Rig:
    """Return the rig of ``dx = A x + B u + burden load`` with one input, exactly sampled."""
    n, wide = len(A), np.c_[A, B, B if burden is None else burden]
    change = (expm(period * np.vstack([wide, np.zeros((2, n + 2))])) - np.eye(n + 2))[:n]
    return Rig(
        lambda x, u: change[:, :-1] @ np.r_[x, u] / period,
        lambda x, rng: x[: len(noise)] + noise * rng.normal(size=len(noise)),
        start=(0.0,) * n,
        period=period,
        rest=(0.0,),
        noise=noise,
        burden=None if burden is None else change[:, -1],
        substeps=1,
        **rest,
    )


# A DC motor's speed and current, with the constants of gym-electric-motor.
_FLUX, _INERTIA, _OHMS, _HENRYS = 0.165, 0.0251, 0.016, 19e-6
DRIVE = _linear(
    1e-3, [[0, _FLUX / _INERTIA], [-_FLUX / _HENRYS, -_OHMS / _HENRYS]], [0, 1 / _HENRYS],
    noise=(0.05, 0.5), burden=[-1 / _INERTIA, 0],
    low=(-60,), high=(60,), swing=1.5, dwell=12, rows=1000, Q=(1, 0), R=1e-2,
    y_min=(-INF, -100), y_max=(INF, 100),
    targets=((100.0, 0.0), (20.0, 0.0), (60.0, 0.0), (60.0, 0.0)), hold=300, load=6, slack=0.2,
)  # fmt: skip
LIMIT_RIGS = {
    "drive": DRIVE,
    "glitch": replace(DRIVE, glitch=(0, 20)),
    "overload": replace(DRIVE, load=20, hold=200),
    # Altitude, pitch, angle of attack and pitch rate, after Maciejowski's Citation.
    "airliner": _linear(
        0.5,
        [[0, 128.2, -128.2, 0], [0, 0, 0, 1], [0, 0, -1.2822, 0.98], [0, 0, -5.4293, -1.8366]],
        [0, 0, -0.3, -17],
        noise=(0.5, 1e-3), low=(-0.262,), high=(0.262,), swing=0.03, dwell=4, rows=800, R=1e4,
        y_min=(-INF, -0.05), y_max=(INF, 0.09), rate=0.262, stabiliser=(-2e-4, -0.15, 0, 0),
        targets=((200.0, 0.0), (0.0, 0.0), (50.0, 0.0), (50.0, 0.0)), hold=80, load=0.01, slack=0.5,
    ),
    # Position, angle and their rates: the cart and pole of Barto, Sutton and Anderson, linearised.
    "cart": _linear(
        0.04,
        [[0, 0, 1, 0], [0, 0, 0, 1], [0, -0.717, 0, 0], [0, 15.776, 0, 0]],
        [0, 0, 0.9756, -1.4634],
        noise=(2e-4, 2e-4), low=(-10,), high=(10,), swing=2, dwell=3, rows=1000, R=1e-2,
        y_min=(-2.4, -0.1), y_max=(2.4, 0.1), stabiliser=(-2, -35, -75, -212.5), horizon=40,
        targets=((1.0, 0.0), (-1.0, 0.0), (0.0, 0.0), (0.0, 0.0)), hold=125, load=0.5, slack=0.01,
    ),
    # One path of the Shell fractionator, behind a slow valve.
    "top draw": _linear(
        1.0, [[-1 / 50]], [4.05 / 50],
        noise=(0.01,), delay=27, low=(-0.5,), high=(0.5,), rate=0.01, swing=0.3, dwell=60,
        rows=3000, R=1.0, lags=30, horizon=60,
        targets=((1.2,), (-1.2,), (0.0,), (0.0,)), hold=300, load=0.1, slack=0.01,
    ),
}  # fmt: skip
