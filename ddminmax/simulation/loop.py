"""Closed-loop simulation of a controller or a tracker, on a plant in discrete time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..controller.controller import Controller
from ..controller.tracker import Tracker, tracking_of
from ..errors import Error
from ..logs.recording import PERIOD_TOLERANCE
from ..problem.data import Equilibrium
from ..problem.noise import Noise, check_bound
from ..util.arrays import Array, count, real, vector
from .plants import draw_noise, matrices
from .trajectory import Trajectory

Dynamics = Callable[[int, Array, Array], Array]  # from the number of the step, x and u to x_next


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
    steps = count("steps", steps)
    if not (isinstance(controller, Tracker) or hasattr(controller, "solve")):
        raise ValueError(
            f"simulate takes a Controller or a Tracker, not {type(controller).__name__}"
        )
    if isinstance(controller, Tracker):
        if reference is None:
            raise ValueError("give the reference that the tracker is to follow")
        if learn:
            raise ValueError("a tracker does not learn; leave out learn")
        w = noise_of_steps(noise, steps, real("x0", x0).size, seed)
        return _track(controller, plant, vector("x0", x0, w.shape[1]), w, reference, disturbances)
    if reference is not None or disturbances is not None:
        raise ValueError("reference and disturbances are for a Tracker; a Controller has move_to")
    problem, data, solutions = controller.problem, controller.problem.data, []
    advance = _dynamics(unpacked(plant, period_of(controller)), data.origin)

    def step(_: int, x: Array) -> Array:
        solutions.append(controller.solve(x))
        return solutions[-1].u

    w, observe = noise_of_steps(noise, steps, data.p, seed), controller.observe if learn else None
    x, u = _close_loop(step, advance, vector("x0", x0, data.n), w, observe)
    point, statuses = controller.set_point, tuple(solution.status for solution in solutions)
    y, r = x[:, : data.p], np.tile(point.x[: data.p], (steps, 1))
    return Trajectory(x, u, y, r, tuple(solutions), statuses, problem, point, point.u)


def _close_loop(
    step: Callable[[int, Array], Array], plant: Dynamics, x0: Array, w: Array, observe: Any = None
) -> tuple[Array, Array]:
    """Close the loop for one step per row of ``w``, and return its states and inputs. The noise
    ``w`` is added to the leading states, and ``observe`` is called with each transition."""
    x, u = [x0], []
    w = np.pad(w, ((0, 0), (0, len(x0) - w.shape[1])))
    for t, noise in enumerate(w):
        try:
            u.append(step(t, x[t]))
            x.append(plant(t, x[t], u[t]) + noise)
            if observe:
                observe(x[t], u[t], x[t + 1])
        except (Error, ValueError) as error:
            error.add_note(f"This was step {t} of the simulation, at x = {x[t]}.")
            raise
    return np.array(x), np.array(u)


def _dynamics(plant: Any, origin: Equilibrium, d: Array | None = None) -> Dynamics:
    """Check a plant: a function, or a pair ``(A, B)`` that acts around the ``origin``. Each row of
    the disturbances ``d`` is the function's third argument, or multiplies further columns of B."""
    (centre, rest), q = origin, 0 if d is None else d.shape[1]
    if callable(plant):

        def advance(t: int, x: Array, u: Array) -> Array:
            """The user's function gets copies, as it may change them."""
            following = plant(x.copy(), u.copy(), *(() if d is None else (d[t],)))
            return vector("the plant's next state", following, len(x))

        return advance
    A, B = matrices(plant)
    if (wanted := (len(centre), len(rest) + q)) != B.shape:
        columns = ", with a column for each input and then each disturbance" * bool(q)
        raise ValueError(f"B must have shape {wanted}{columns}, not {B.shape}")
    if d is None:
        return lambda _, x, u: centre + A.dot(x - centre) + B.dot(u - rest)
    return lambda t, x, u: centre + A @ (x - centre) + B @ np.append(u - rest, d[t])


def _track(tracker: Tracker, plant: Any, x0: Array, w: Array, r: Any, d: Any) -> Trajectory:
    """Simulate a tracker, with the noise w, the reference r and the disturbances d."""
    (steps, n), model, statuses, steady = w.shape, tracking_of(tracker).model, [], []
    r = _per_step("reference", r, steps, model.p)
    d = None if d is None else _per_step("disturbances", d, steps, model.q)
    if n < model.p:
        raise ValueError(f"x0 must hold the plant's whole state, and so at least {model.p} numbers")
    C = np.eye(model.p, n)
    if isinstance(plant, tuple | list) and len(plant) == 3:
        *plant, C = plant
    elif hasattr(plant, "A"):
        C = getattr(plant, "C", C)
    origin = Equilibrium(np.zeros(n), np.zeros(tracker.problem.data.m))
    advance = _dynamics(unpacked(plant, period_of(tracker)), origin, d)
    if (C := np.atleast_2d(real("C", C))).shape != (model.p, n):
        raise ValueError(f"C must have shape {model.p, n}, not {C.shape}")

    def step(t: int, x: Array) -> Array:
        u = tracker(C @ x, r[t], None if d is None else d[t])
        statuses.append(tracker.status)
        steady.append(tracker.target.u)
        return u

    x, u = _close_loop(step, advance, x0, w)
    return Trajectory(
        x, u, x @ C.T, r, (), tuple(statuses), tracker.problem, tracker.target, np.array(steady)
    )


def _per_step(name: str, value: ArrayLike, steps: int, size: int) -> Array:
    """Return a row for each step, from one row or from as many."""
    array = real(name, value, allow_nan=True)
    is_flat = size == 1 and array.shape in ((), (steps,))
    if size == 0 or not (is_flat or array.shape in ((size,), (steps, size))):
        raise ValueError(f"{name} must have shape ({size},) or {steps, size}, not {array.shape}")
    return np.broadcast_to(array.reshape(-1, size), (steps, size)).copy()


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


def noise_of_steps(noise: Noise | ArrayLike | None, steps: int, n: int, seed: Any) -> Array:
    """Return the noise of each step: none, drawn from a bound, or as it is given."""
    if noise is None:
        return np.zeros((steps, n))
    if isinstance(noise, Noise):
        check_bound("noise", noise)
        try:
            random = np.random.default_rng(seed)
        except TypeError:
            raise ValueError(f"seed must be a whole number or a Generator: {seed!r}") from None
        return draw_noise(noise, n, steps, random)
    w = real("noise", noise)
    if w.shape != (steps, n):
        raise ValueError(f"noise must be a Noise or have shape {steps, n}, not {w.shape}")
    return w
