"""What is asked of a controller: its weights and its limits."""

from typing import Any, NamedTuple, Self

from numpy.typing import ArrayLike

from ..identify.series import Series
from ..util.arrays import Array, weight
from .limits import Limits


class Task(NamedTuple):
    Q: Array
    R: Array
    states: Limits  # on the outputs, if the state is built from them
    inputs: Limits

    @classmethod
    def free(cls, states: Limits, inputs: Limits, Q: ArrayLike, R: ArrayLike) -> Self:
        """Return a task without limits, from `Limits.free`."""
        Q = weight("Q", Q, len(states.high), singular=True, kind="definite or semidefinite")
        if not Q.any():
            signal = "output" if states.symbol == "y" else "state"
            raise ValueError(f"Q is zero; give at least one {signal} a positive weight")
        return cls(Q, weight("R", R, len(inputs.high)), states, inputs)

    @classmethod
    def on_outputs(cls, series: Series, Q: ArrayLike, R: ArrayLike) -> Self:
        """Return a task without limits on a log of outputs. The signals' ranges are taken from
        every logged row, so that they do not depend on the stride."""
        p, m, _ = series.shape
        outputs = Limits.free("y", series.y, series.usual[:p])
        return cls.free(outputs, Limits.free("u", series.u, series.usual[p : p + m]), Q, R)

    def weighed(self, Q: ArrayLike | None, R: ArrayLike | None) -> Self:
        """Return the task with the weights that are given replaced."""
        Q, R = self.Q if Q is None else Q, self.R if R is None else R
        return self.free(self.states, self.inputs, Q, R)

    def limited(
        self,
        *,
        Su: Any = None,
        Sx: Any = None,
        u_max: Any = None,
        u_min: Any = None,
        du_max: Any = None,
        x_max: Any = None,
        x_min: Any = None,
        y_max: Any = None,
        y_min: Any = None,
    ) -> Self:
        """Return the task with the limits that are given replaced."""
        states = self.states.but(Sx, _either("min", x_min, y_min), _either("max", x_max, y_max))
        return type(self)(self.Q, self.R, states, self.inputs.but(Su, u_min, u_max, du_max))

    def check_mirrors(self, before: "Task | None" = None) -> Self:
        """Raise ``ValueError`` where the data show that a lower limit must be given. Upper limits
        that are as they were ``before`` have been accepted already."""
        earlier = before or self
        for old, new in ((earlier.states, self.states), (earlier.inputs, self.inputs)):
            if before is None or new.high is not old.high:
                new.check_mirror()
        return self

    def arguments(self) -> dict[str, Any]:
        """Return the keywords of `Problem` that give this task. Those left out are None."""
        x, u = self.states, self.inputs
        given = {"Q": self.Q, "R": self.R, "Su": u.S, "Sx": x.S, "du_max": u.rate}
        for name, limits in (("x", x), ("u", u)):
            given[f"{name}_max"] = limits.high
            given[f"{name}_min"] = None if limits.mirrored else limits.low
        return given


def _either(side: str, on_x: ArrayLike | None, on_y: ArrayLike | None) -> ArrayLike | None:
    if on_x is not None and on_y is not None:
        raise ValueError(f"x_{side} and y_{side} are two names for one limit; give one")
    return on_y if on_x is None else on_x
