"""The noise levels of a comparison: what acts on the plant, and what the problem is told."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..problem.data import Data
from ..problem.noise import Energy, Noise, Sensor
from ..simulation.plants import draw_noise
from ..util.arrays import Array
from ..util.pickling import Portable

MODELS: dict[str, Callable[..., Noise]] = {
    "ball": lambda radius: Noise.ball(radius=radius),
    "energy": lambda radius, T: Noise.energy(T * radius**2),
    "sensor": Noise.sensor,
    "estimate": Noise.estimate,
    "confidence": Noise.confidence,
}
_FORMS = (
    f"noise must be a ddminmax.Noise, one of {', '.join(map(repr, MODELS))}, or a function of "
    "(radius), (radius, T) or (data) that returns a Noise"
)


class Level(NamedTuple):
    radius: float  # its label in the table
    bound: Noise  # a simulated experiment draws its noise from this
    derive: Callable[[Data], Noise] | None = None  # for a set that is worked out from the data

    def stated(self, data: Data) -> Noise:
        """Return the noise that the problem is given."""
        return self.derive(data) if self.derive else self.bound

    def process_noise(self, n: int, T: int) -> Noise:
        """Return the set that each w is drawn from. The T samples share an energy equally."""
        if isinstance(self.bound, Energy):
            eps, G = self.bound.eps, self.bound.matrix(n)
            return Noise.ellipsoid(G / T) if eps is None else Noise.ball(eps=eps / T)
        if isinstance(self.bound, Sensor):
            return Noise.ball(radius=self.bound.process)
        return self.bound

    def sensor_errors(self, n: int, count: int, seed: list[int]) -> Array | None:
        if not isinstance(self.bound, Sensor):
            return None
        ball = Noise.ball(radius=self.bound.radius)
        return draw_noise(ball, n, count, np.random.default_rng(seed))


def model_of(noise: Any) -> Any:
    """Return a bound or a function. A confidence set is of one log, so each run makes its own."""
    if isinstance(noise, Noise):
        return noise if noise.level is None else partial(Noise.confidence, level=noise.level)
    model = MODELS.get(noise) if isinstance(noise, str) else noise
    if callable(model) and model == Noise.ball:  # whose radius is a keyword
        return MODELS["ball"]
    if not callable(model) or len(_arguments(model)) not in (1, 2):
        raise ValueError(f"{_FORMS}, not {noise!r}")
    return model


def takes_data(model: Any) -> bool:
    return callable(model) and _arguments(model) == ["data"]


def level_of(model: Any, radius: float, T: int) -> Level:
    """Apply a noise model to one radius and length. A `Noise` is scaled to the radius."""
    if isinstance(model, Noise):
        if radius == (own := radius_of(model)):
            return Level(radius, model)
        return Level(radius, model.scaled(radius / own) if radius * own else MODELS["ball"](radius))
    if takes_data(model):
        return Level(radius, Noise.ball(radius=radius), Portable(model))
    noise = model(*(radius, T)[: len(_arguments(model))])
    if not isinstance(noise, Noise) or noise.level is not None:
        raise ValueError(f"a function of the radius must return a noise bound, not {noise!r}")
    return Level(radius, noise)


def radius_of(noise: Noise) -> float:
    """Return the longest half-axis of the set; of a sensor's errors, their radius."""
    if isinstance(noise, Sensor):
        return noise.radius
    return float(np.sqrt(noise.eps or 0.0 if noise.G is None else np.linalg.eigvalsh(noise.G)[-1]))


def _arguments(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
