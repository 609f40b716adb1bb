"""Closed-loop simulation."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..controller.controller import Controller
from ..controller.tracker import Tracker, tracking_of
from ..errors import Error
from ..problem.data import measured
from ..problem.noise import Noise, check_bound
from ..util.arrays import Array, count, real, vector
from ..util.stepping import closed_loop
from .plants import draw_noise, matrices
from .sampling import period_of, state_equation, unpacked
from .trajectory import Tracked, Trajectory


def simulate(
    controller: Controller | Tracker,
    plant: Any,
    x0: ArrayLike,
    steps: int,
    *,
    noise: Noise | ArrayLike | None = None,
    seed: int | np.random.Generator | None = None,
    learn: bool = False,
    reference: ArrayLike | None = None,
    disturbances: ArrayLike | None = None,
) -> Trajectory:
    """Run the controller on a plant.

    Args:
        plant: A pair ``(A, B)`` or a discrete-time python-control ``StateSpace``, both acting
            around the data's origin; or any function ``(x, u) -> x_next`` in plant units. A
            ``StateSpace`` must have no feedthrough, and the design's period or ``dt=True``.
        x0: The first state, (n,).
        noise: Added to each next state: drawn uniformly from a `Noise`, or given as (steps, n).
        seed: For those draws.
        learn: Whether the controller observes each transition.
        reference: For a tracker: one for all steps (p,), or one for each (steps, p).
        disturbances: For a tracker that takes them, likewise.

    For a tracker, a step is a row of the log, and the plant has any state and is in plant units.
    Its outputs are ``C x`` for a ``StateSpace`` or a triple ``(A, B, C)``, and else its first
    states. Disturbances are further columns of B, or a function's third argument.
    """
    if isinstance(controller, Tracker):
        if learn or reference is None:
            raise ValueError("a tracker needs a reference, and does not learn")
        return _track(
            controller, plant, x0, count("steps", steps), noise, seed, reference, disturbances
        )
    if reference is not None or disturbances is not None:
        raise ValueError("reference and disturbances are for a Tracker; a Controller has move_to")
    problem = controller.problem
    n, steps = problem.data.n, count("steps", steps)
    advance, p = _dynamics(plant, controller), measured(problem.data)
    w = np.pad(_draws(noise, steps, p, seed), ((0, 0), (0, n - p)))
    x, u, solutions = [vector("x0", x0, n)], [], []

    def control(_: int, state: Array) -> Array:
        solutions.append(controller.solve(state))
        return solutions[-1].u

    try:
        for applied, state in islice(closed_loop(control, _noisy(advance, w), x[0]), steps):
            if learn:
                controller.observe(x[-1], applied, state)
            u.append(applied)
            x.append(state)
    except (Error, ValueError) as error:
        error.add_note(f"This was step {len(u)} of the simulation, at x = {x[-1]}.")
        raise
    return Trajectory(np.array(x), np.array(u), tuple(solutions), problem, controller.set_point)


def _noisy(
    plant: Callable[..., ArrayLike], w: Array, d: Array | None = None
) -> Callable[[int, Array, Array], Array]:
    """The user's plant gets copies, as it may change them."""

    def advance(t: int, x: Array, u: Array) -> Array:
        following = plant(x.copy(), u.copy(), *(() if d is None else (d[t],)))
        return vector("the plant's next state", following, len(x)) + w[t]

    return advance


def _track(
    tracker: Tracker, plant: Any, x0: ArrayLike, steps: int, noise: Any, seed: Any, r: Any, d: Any
) -> Trajectory:
    p, m, n = len(tracker.problem.Q), tracker.problem.data.m, real("x0", x0).size
    r, d = (
        _per_step("reference", r, steps, p),
        None if d is None else _per_step("disturbances", d, steps, tracking_of(tracker).model.q),
    )
    if n < p:
        raise ValueError(f"x0 must hold the plant's whole state, and so at least {p} numbers")
    C = np.eye(p, n)
    if not callable(plant := unpacked(plant, period_of(tracker))):
        is_triple = isinstance(plant, tuple | list) and len(plant) == 3
        A, B = matrices(plant[:2] if is_triple else plant)
        C = np.atleast_2d(real("C", plant[2])) if is_triple else C
        if (wanted := (n, m + (0 if d is None else d.shape[1]))) != B.shape or C.shape != (p, n):
            raise ValueError(
                f"B must have shape {wanted} and C {p, n}, not {B.shape} and {C.shape}"
            )

        def plant(x: Array, *acting: Array) -> Array:
            return A @ x + B @ np.concatenate(acting)

    first, rows = vector("x0", x0, n), []

    def control(t: int, state: Array) -> Array:
        u = tracker(C @ state, r[t], None if d is None else d[t])
        rows.append((tracker.target.u, tracker.status))
        return u

    loop = closed_loop(control, _noisy(plant, _draws(noise, steps, n, seed), d), first)
    inputs, states = zip(*islice(loop, steps), strict=True)
    x, (rest, statuses) = np.array([first, *states]), zip(*rows, strict=True)
    tracked = Tracked(x @ C.T, r, np.array(rest), statuses)
    return Trajectory(x, np.array(inputs), (), tracker.problem, tracker.target, tracked)


def _per_step(name: str, value: ArrayLike, steps: int, size: int) -> Array:
    array = real(name, value, allow_nan=True)
    if size == 0 or array.shape not in ((size,), (steps, size), *[(), (steps,)] * (size == 1)):
        raise ValueError(f"{name} must have shape ({size},) or {steps, size}, not {array.shape}")
    return np.broadcast_to(array.reshape(-1, size), (steps, size)).copy()


def _dynamics(plant: Any, controller: Controller) -> Callable[[Array, Array], ArrayLike]:
    if callable(plant := state_equation(plant, period_of(controller))):
        return plant
    (A, B), data = matrices(plant), controller.problem.data
    if B.shape != (data.n, data.m):
        raise ValueError(f"B must have the data's shape {data.n, data.m}, not {B.shape}")
    centre, rest = data.origin
    return lambda x, u: centre + A @ (x - centre) + B @ (u - rest)


def _draws(noise: Noise | ArrayLike | None, steps: int, n: int, seed: Any) -> Array:
    if noise is None:
        return np.zeros((steps, n))
    if isinstance(noise, Noise):
        check_bound("noise", noise)
        return draw_noise(noise, n, steps, np.random.default_rng(seed))
    w = real("noise", noise)
    if w.shape != (steps, n):
        raise ValueError(f"noise must be a Noise or have shape {steps, n}, not {w.shape}")
    return w
