"""What a comparison runs on: the *subject*, which is a known plant or the user's own data, and the
*levels* of noise. A subject gives each run its data, and the plant on which its loop is closed."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from loky import wrap_non_picklable_objects
from numpy.typing import ArrayLike

from ..errors import Error
from ..identify.series import at_rest
from ..problem.data import Data, deviations
from ..problem.noise import Bound, Energy, Noise, PerExperiment, Sensor, per_experiment
from ..problem.problem import Problem, check_origin, rebuilt, task_of
from ..simulation.loop import noise_of_steps, unpacked
from ..simulation.plants import REACTOR, Plant, matrices
from ..util.arrays import scalar, vector

_MODELS: dict[str, Callable[..., Noise]] = {
    "ball": lambda radius: Noise.ball(radius=radius),
    "energy": lambda radius, T: Noise.energy(T * radius**2),
    "sensor": Noise.sensor,
    "estimate": Noise.estimate,
    "confidence": Noise.confidence,
}


class Level(NamedTuple):
    """One level of noise: what the problem is told, and what acts in a simulated experiment."""

    stated: Noise | Callable[[Data], Noise]  # a function, if the set is worked out from the data
    process: Noise  # the set that each w is drawn from
    sensor: Noise | None = None  # the same for the error of each measured state

    def noise_for(self, data: Data) -> Noise:
        return self.stated if isinstance(self.stated, Noise) else self.stated(data)


class Simulated:
    """Each seed records a new experiment, and the loop is closed on the true plant."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.x0 = plant, plant.x0
        self.task, self.outputs = plant.task, len(plant.A)

    def data(self, T: int, seed: int, level: Level) -> Data:
        data = self.plant.record(T, seed, noise=level.process)
        if level.sensor is None:
            return data
        before, after = np.split(noise_of_steps(level.sensor, 2 * T, data.n, [seed, 3]), 2)
        # A state is read once, though it ends one transition and starts the next.
        goes_on = (data.x[1:] == data.x_next[:-1]).all(axis=1)
        before[1:][goes_on] = after[:-1][goes_on]
        return Data(data.x + before, data.u, data.x_next + after)

    def check(self, level: Level, lengths: list[int]) -> None:
        """Raise for a bad task or noise. A fault of one seed's data only ends that run."""
        with suppress(Error):
            data = self.data(10 * sum(self.plant.B.shape), 0, level)
            check_origin(rebuilt(data, level.noise_for(data), **self.task))

    def loop(self, problem: Problem, level: Level, steps: int, seed: int) -> tuple[Any, ...]:
        """Return the loop's A and B, process noise like the data's, and the sensor's error set."""
        return self.plant.A, self.plant.B, level.process, level.sensor


class Measured:
    """All seeds share the user's data, and the loop is closed on a plant that fits them."""

    def __init__(self, whole: Data, x0: Any, task: dict[str, Any]) -> None:
        if whole.lagging and np.size(x0) == whole.p:  # the outputs alone stand for a state at rest
            x0 = at_rest(whole.lagging.lags, vector("x0", x0, whole.p), whole.origin.u)
        self.x0 = vector("x0", x0, whole.n)
        self.whole, self.task, self.outputs = whole, task, whole.p

    def data(self, T: int, seed: int, level: Level) -> Data:
        if (whole := self.whole).T == T:
            return whole
        return Data(whole.x[:T], whole.u[:T], whole.x_next[:T], origin=whole.origin)

    def check(self, level: Level, lengths: list[int]) -> None:
        """Raise for bad lengths, and raise or warn about the task and noise as `Problem` does."""
        if max(lengths) > (T := self.whole.T):
            raise ValueError(f"a length of {max(lengths):,} is more than the data's {T:,} samples")
        if self.whole.lags and min(lengths) < T:
            raise ValueError("lengths cannot cut data that are built from outputs; cut the log")
        if isinstance(level.stated, PerExperiment) and min(lengths) < T:
            raise ValueError("lengths cannot cut data that have a list of noise bounds")
        Problem(self.whole, level.noise_for(self.whole), **self.task)

    def loop(self, problem: Problem, level: Level, steps: int, seed: int) -> tuple[Any, ...]:
        """The noise is resampled from the plant's residuals, which include any sensor errors."""
        plant = problem.fit.plant if problem.fitting_plant is None else problem.fitting_plant
        (regressors, following), n = deviations(problem.data), problem.data.n
        rows = np.random.default_rng([seed, 2]).integers(len(following), size=steps)
        residuals = following[rows] - regressors[rows] @ plant.T
        return plant[:, :n], plant[:, n:], residuals[:, : self.outputs], None


def subject_of(
    given: Any, x0: ArrayLike | None, excitation: float | None, task: dict[str, Any]
) -> Simulated | Measured:
    """Check the first argument of `compare`, with those that describe it."""
    if given is not None and x0 is None:
        raise ValueError("give x0, the first state, with a plant or data of your own")
    if isinstance(given, Problem):  # a new limit on y replaces the problem's on x, its other name
        hidden = {name.replace("y_", "x_") for name in task if name.startswith("y_")}
        kept = {name: value for name, value in task_of(given).items() if name not in hidden}
        given, task = given.data, kept | task
    if isinstance(given, Data):
        if excitation is not None:
            raise ValueError("excitation is for a simulated plant; these data are already recorded")
        return Measured(given, x0, task)
    if hasattr(given, "transitions"):
        raise ValueError("give the log's transitions: compare(log.transitions(...), x0)")
    first: Any = REACTOR.x0 if x0 is None else x0
    if given is None:
        plant = replace(REACTOR, x0=first, task=REACTOR.task | task)
    else:
        plant = Plant(*matrices(unpacked(given)), first, excitation=1.0, radius=0.0, task=task)
    if excitation is not None:
        plant = replace(plant, excitation=scalar("excitation", excitation, strict=True))
    return Simulated(plant)


def noise_model(noise: Any, subject: Simulated | Measured, radii: Any) -> tuple[Any, list[float]]:
    """Check the ``noise`` of `compare`. Return it as a `Noise` or a function, and its radii."""
    if isinstance(noise, list | tuple):
        noise = per_experiment(noise, subject.outputs)
    if isinstance(noise, Noise):
        if noise.level is None:
            return noise, radii or [_radius_of(noise)]
        noise = partial(Noise.confidence, level=noise.level)  # each run's data need their own
    model: Any = _MODELS.get(noise) if isinstance(noise, str) else noise
    if callable(model) and model == Noise.ball:  # whose radius is a keyword
        model = _MODELS["ball"]
    if not callable(model) or len(_arguments(model)) not in (1, 2):
        raise ValueError(
            f"noise must be a ddminmax.Noise, one of {', '.join(map(repr, _MODELS))}, or a "
            f"function of (radius), (radius, T) or (data) that returns a Noise, not {noise!r}"
        )
    if isinstance(subject, Simulated):
        return model, radii or [1e-4, 1e-3]
    if _arguments(model) == ["data"]:
        if radii:
            raise ValueError("this noise set is worked out from the data, so leave out radii")
        return model, [_radius_of(model(subject.whole))]
    if not radii:
        raise ValueError("give radii, or a noise that is a Noise or a function of the data")
    return model, radii


def level_of(model: Any, radius: float, T: int) -> Level:
    """Apply a `noise_model` to one radius and length. A `Noise` is scaled to the radius."""
    if isinstance(noise := model, Noise):
        if radius != (own := _radius_of(noise)):
            noise = noise.scaled(radius / own) if radius * own else Noise.ball(radius=radius)
    elif _arguments(model) == ["data"]:
        return Level(wrap_non_picklable_objects(model), Noise.ball(radius=radius))
    else:
        noise = model(*(radius, T)[: len(_arguments(model))])
    if not isinstance(noise, Noise) or noise.level is not None:
        raise ValueError(f"a function of the radius must return a noise bound, not {noise!r}")
    if isinstance(noise, Sensor):
        return Level(noise, Noise.ball(eps=noise.eps), Noise.ball(radius=noise.radius))
    each = noise.scaled(T**-0.5) if isinstance(noise, Energy) else noise  # an equal share of it
    return Level(noise, Bound(eps=each.eps, G=each.G))


def _radius_of(noise: Noise) -> float:
    """Return the longest half-axis of the set; of a sensor's errors, their radius."""
    if isinstance(noise, Sensor):
        return noise.radius
    square = noise.eps if noise.G is None else np.linalg.eigvalsh(noise.G)[-1]
    return sqrt(square or 0.0)


def _arguments(function: Callable[..., Any]) -> list[str]:
    """Return the names of the arguments that a function must be given."""
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
