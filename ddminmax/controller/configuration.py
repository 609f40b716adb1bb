"""All that is in force in a controller, and how it changes.

Ctrl-C must leave the old configuration or the new one. So a change takes effect in one update of
the attributes. Whatever follows from them, such as the limits in the solver's memory, is written
by `prepare`, which may be repeated. Work that disturbs that memory first clears `is_prepared`, and
the next call on the controller then prepares again. A compiled call cannot be interrupted.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..backends.native import probe
from ..horizon.plants import Plants, confidence_set
from ..problem.data import Equilibrium
from ..problem.ellipsoids import Region
from ..problem.problem import Problem, same_pattern
from ..sdp.blocks import Disturbance
from ..sdp.program import Sdp
from ..util.arrays import Array, copy_with_gil
from . import online
from .engine import Engine
from .failures import diagnose
from .fallback import HeldInput
from .options import Options
from .samples import Samples
from .set_points import drift_refusal
from .verbose import narrated

if TYPE_CHECKING:  # the paper's step needs no free moves, so they are imported where they are used
    from .regulation.moves import Moves


class Configuration:
    """The constructor designs what is not ``stored``, which is as from `Controller.__getstate__`.

    Attributes:
        problem: That of the samples, with the limits that are in force.
        waypoint: While the set point is out of reach, the last equilibrium that was in reach.
        is_exact: Whether the set point's input was given. An estimated one is slightly wrong, so
            the state drifts off such a set point in each step.
        drift: The matrix of an ellipsoid that bounds that drift, at the set point and on the way
            there. It is treated as online noise. None if there is no drift.
        is_refuted: Whether `observe` has found that no plant fits.
    """

    def __init__(
        self, samples: Samples, set_point: Equilibrium, options: Options, stored: dict[str, Any]
    ) -> None:
        self.samples, self.options = samples, options
        self.problem, self.set_point = samples.problem, set_point
        self.waypoint: Equilibrium | None = stored.get("waypoint")
        self.drift: Array | None = stored.get("drift")
        self.is_exact = bool(stored.get("is_exact"))
        self.is_refuted = bool(stored.get("mismatch"))
        self.moves: Moves | None = None
        self.plants: Plants | None = None  # see `enclosing_plants`
        self.held_input: HeldInput | None = None  # built at the first held step
        sdp = self._new_sdp(self.problem, set_point, self.drift, stored.get("rate"))
        self.engine = Engine(sdp, options.backend)
        held = stored.get("held", ())  # a copy's gain to hold; a saved design has none
        self.engine.step.answer[: len(held)] = held
        if options.horizon:
            self.moves = self._new_moves(self.problem, set_point, self.drift, stored)
        self.prepare()

    def prepare(self) -> None:
        """Bring the engine and the free moves in line with the attributes."""
        engine, options, settings = self.engine, self.options, self.engine.step.settings
        engine.place(self.problem, self.set_point)
        self.samples.attach(engine)
        settings.warm = options.warm_start
        settings.max_iterations = options.max_iterations or 0
        settings.time_limit = options.time_limit or 0.0
        if self.moves:
            self.moves.follow(self.problem, self.set_point, options)
        self.solve = narrated(engine.sdp, engine.solve) if options.verbose else engine.solve
        self.copy = copy_with_gil if options.time_limit else np.ndarray.copy
        self.x, self.answer = engine.sdp.x, engine.step.answer
        self.layout = self.samples.layout(self.set_point)
        self.is_prepared = True

    def change(
        self, problem: Problem, set_point: Equilibrium, drift: Array | None, **others: Any
    ) -> None:
        """Put new limits or a new set point in force, with any other attributes; or raise, and
        keep the old ones. The SDP is changed in place if its blocks keep their shapes, and its
        online noise its size and rate. Otherwise it is built again."""
        self.is_prepared = False
        engine = self.engine
        moves = self.moves
        is_same_noise = drift is self.drift
        is_same_shape = problem is self.problem or same_pattern(problem, self.problem)
        if not (is_same_shape and (is_same_noise or moves) and engine.place(problem, set_point)):
            engine = engine.successor(self._new_sdp(problem, set_point, drift))
        if moves and not (is_same_noise and moves.noise_share(problem, set_point) < 1):
            moves = self._new_moves(problem, set_point, drift, {})
        others |= {"engine": engine, "moves": moves, "held_input": None}
        vars(self).update(others, problem=problem, set_point=set_point, drift=drift)
        self.prepare()

    def enclosing_plants(self) -> Plants:
        """Return an ellipsoid of plants that contains all those that fit the samples. Finding it
        takes many solves, so it is kept until a sample is added."""
        from .regulation.law import design_law

        if self.moves:
            return self.moves.law.plants
        if not self.samples.coordinates.radius:  # exact data leave one plant
            return confidence_set(self.problem)
        self.plants = self.plants or design_law(self.samples, "native").plants
        return self.plants

    def settling_region(self) -> Region | None:
        if self.moves and self.moves.noise:
            return self.moves.settling_region(self.set_point.x)
        terminal = self.engine.terminal
        return online.settling_region(terminal.sdp) if terminal else None

    def _new_sdp(
        self, problem: Problem, at: Equilibrium, drift: Array | None, rate: float | None = None
    ) -> Sdp:
        """With a horizon, the online noise is left to the moves."""
        sdp = self.samples.sdp(problem, at, self.options.tol)
        noise = self.options.online_noise
        G = online.noise_matrix(problem, noise, drift)
        if G is None or self.options.horizon:
            return sdp
        if rate is None:
            verdict = probe(sdp, at.x)  # the noise is not to blame if no gain serves without it
            if not sdp.is_certified:
                raise diagnose(sdp, self.samples, at.x, verdict, "native")
            if not (rate := online.choose_rate(sdp, G, noise)):
                raise drift_refusal(at)
        return sdp.variant(Disturbance(G, rate))

    def _new_moves(
        self, problem: Problem, at: Equilibrium, drift: Array | None, stored: dict[str, Any]
    ) -> "Moves":
        from .regulation.moves import Moves

        G = online.noise_matrix(problem, noise := self.options.online_noise, drift)
        moves = Moves(self.samples, problem, at, self.options, G, stored, self.moves)
        if (share := moves.noise_share(problem, at)) < 1:
            return moves
        reason = "under each fixed gain that was tried, this online noise alone passes a limit"
        raise online.noise_refusal(reason, noise, 1 / share) if noise else drift_refusal(at)
