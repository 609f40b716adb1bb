"""What a comparison runs on: experiments on a known plant, or the user's own data."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import Error
from ..identify.series import at_rest
from ..problem.data import Data, deviations
from ..problem.noise import Noise, PerExperiment
from ..problem.problem import Problem, check_origin, rebuilt, task_of
from ..simulation.plants import REACTOR, Plant, matrices
from ..simulation.sampling import unpacked
from ..util.arrays import Array, scalar, vector
from .levels import Level, radius_of, takes_data

# What a loop runs on: the plant (A, B), process noise like that in the data, and any sensor errors.
Surroundings = tuple[tuple[Array, Array], Noise | Array | None, Array | None]


@dataclass(frozen=True, eq=False)
class Simulated:
    """Each seed records a new experiment, and the loop is closed on the true plant."""

    plant: Plant
    x0: Array
    task: dict[str, Any]

    lengths: ClassVar = (200, 1000)

    @property
    def outputs(self) -> int:
        return len(self.x0)

    def radii(self, model: Any, given: list[float] | None) -> list[float]:
        return given or ([radius_of(model)] if isinstance(model, Noise) else [1e-4, 1e-3])

    def data(self, T: int, seed: int, level: Level) -> Data:
        data = self.plant.record(T, seed, noise=level.process_noise(self.outputs, T))
        if (errors := level.sensor_errors(self.outputs, 2 * T, [seed, 3])) is None:
            return data
        # A state is read once, though it ends one transition and starts the next.
        before, after = errors[:T], errors[T:]
        goes_on = (data.x[1:] == data.x_next[:-1]).all(axis=1)
        before[1:][goes_on] = after[:-1][goes_on]
        return Data(data.x + before, data.u, data.x_next + after)

    def check(self, level: Level, lengths: list[int]) -> None:
        """Raise for a bad task or noise. A fault of one seed's data only ends that run."""
        with suppress(Error):
            data = self.data(10 * sum(self.plant.B.shape), 0, level)
            check_origin(rebuilt(data, level.stated(data), **self.task))

    def loop(self, problem: Problem, level: Level, steps: int, seed: int) -> Surroundings:
        """The first state is measured exactly, so that gamma is that of x0."""
        if (errors := level.sensor_errors(self.outputs, steps, [seed, 4])) is not None:
            errors[0] = 0.0
        noise = level.process_noise(self.outputs, problem.data.T)
        return (self.plant.A, self.plant.B), noise, errors


@dataclass(frozen=True, eq=False)
class Measured:
    """All seeds share the data, and the loop is closed on a plant that fits them."""

    whole: Data
    x0: Array
    task: dict[str, Any]

    @property
    def lengths(self) -> tuple[int]:
        return (self.whole.T,)

    @property
    def outputs(self) -> int:
        return self.whole.p

    def radii(self, model: Any, given: list[float] | None) -> list[float]:
        if takes_data(model):
            if given:
                raise ValueError("this noise set is worked out from the data, so leave out radii")
            model = model(self.whole)
        if not given and not isinstance(model, Noise):
            raise ValueError("give radii, or a noise that is a Noise or a function of the data")
        return given or [radius_of(model)]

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
        if isinstance(level.bound, PerExperiment) and min(lengths) < T:
            raise ValueError("lengths cannot cut data that have a list of noise bounds")
        Problem(self.whole, level.stated(self.whole), **self.task)

    def loop(self, problem: Problem, level: Level, steps: int, seed: int) -> Surroundings:
        """The noise is drawn from the plant's residuals, which hold the sensors' errors too."""
        known, data = problem, problem.data
        plant = known.fit.plant if known.fitting_plant is None else known.fitting_plant
        regressors, following = deviations(data)
        rows = np.random.default_rng([seed, 2]).integers(data.T, size=steps)
        residuals = following[rows] - regressors[rows] @ plant.T
        return (plant[:, : data.n], plant[:, data.n :]), residuals[:, : data.p], None


Subject = Simulated | Measured


def subject_of(
    given: Any, x0: ArrayLike | None, excitation: float | None, task: dict[str, Any]
) -> Subject:
    if given is not None and x0 is None:
        raise ValueError("give x0, the first state, with a plant or data of your own")
    if isinstance(given, Problem):
        given, task = given.data, _overridden(task_of(given), task)
    if isinstance(given, Data):
        if excitation is not None:
            raise ValueError("excitation is for a simulated plant; these data are already recorded")
        return Measured(given, _first_state(given, x0), task)
    if given is None:
        plant = replace(REACTOR, task=REACTOR.task | task)
    elif hasattr(given, "transitions"):
        raise ValueError("give the log's transitions: compare(log.transitions(...), x0)")
    else:
        A, B = matrices(unpacked(given))
        plant = Plant(A, B, np.zeros(len(A)), excitation=1.0, radius=0.0, task=task)
    if excitation is not None:
        plant = replace(plant, excitation=scalar("excitation", excitation, strict=True))
    return Simulated(plant, plant.x0 if x0 is None else vector("x0", x0, len(plant.A)), plant.task)


def _overridden(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """Merge two tasks. A new limit on y replaces the old one on x, which is the same limit."""
    hidden = {name.replace("y_", "x_") for name in new if name.startswith("y_")}
    return {name: value for name, value in old.items() if name not in hidden} | new


def _first_state(data: Data, x0: Any) -> Array:
    """A state that is built from past outputs may be given as the outputs alone, held steady."""
    if (lagged := data.lagging) and np.size(x0) == lagged.p:
        return at_rest(lagged.lags, vector("x0", x0, lagged.p), data.origin.u)
    return vector("x0", x0, data.n)
