"""The controller: from a state to a certified input.

This is the public interface. `configuration.py` has what is in force, and `steps.py` a step.
"""

from collections.abc import Callable
from os import PathLike
from threading import RLock
from time import perf_counter
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ..backends import load_backend
from ..choices import PER_SAMPLE
from ..compiled.intake import ABSORBED
from ..compiled.records import end_of_gain
from ..errors import InconsistentData, Infeasible, SolverError
from ..problem.data import Data, Equilibrium, equilibrium
from ..problem.ellipsoids import Region
from ..problem.noise import Noise
from ..problem.problem import Problem, with_limits
from ..sdp.program import Sdp
from ..sdp.standard import write_sdpa
from ..util.arrays import Array, copy_into
from ..util.files import SDPA, replacing
from .configuration import Configuration
from .doubts import doubts_about
from .learnt import reduced
from .lmis import Lmis
from .options import TRIAL, Options, Settings, clone, options_in
from .samples import Samples
from .set_points import checked_set_point, drift_bound, drift_refusal
from .solution import Solution, Status
from .steps import papers_step, without_moves

if TYPE_CHECKING:  # these are imported only when they are used
    from ..backends.picos import PicosModel
    from .regulation.moves import Moves


class Controller(Settings):
    """Data-driven min-max MPC. Calls on one controller take turns; two run in parallel.

    Args:
        problem: What to control.
        backend: ``"native"``, ``"cvxopt"``, ``"mosek"`` or ``"picos"``.
        multipliers: ``"per-sample"``; ``"learnt"``, or what `learn_multipliers` returns, to keep
            only the samples that bind; ``"common"``; ``"blocks:K"``; or a nonnegative matrix
            (T, k), dense or sparse. A confidence set has one multiplier, whatever is chosen, and so
            has an energy bound.
        warm_start: Whether a solve starts from earlier ones.
        tol: The relative accuracy of gamma. The guarantee does not depend on it.
        max_iterations, time_limit: A budget per step, the latter in seconds. When it runs out, the
            best certified answer comes back. Both may be changed later.
        hold: Whether to fall back on the last gain, uncertified and within the input limits,
            when a step has no certified answer.
        online_noise: A bound on the noise during operation, under which the limits must hold.
        max_samples: A cap on the samples with a multiplier of their own, which `observe` keeps by
            dropping inactive ones.
        verbose: Whether each solve prints a line per iteration, once it is over.
        horizon: The number of free moves around one fixed gain, which replace the SDP wherever they
            can reach: see docs/free-moves.md. By default every step is the paper's. Under
            ``online_noise`` they replace it everywhere.
        force: Whether to build a controller whose loop is unstable on richer fits of the data. It
            is marked in ``metadata["doubted"]``.

    Raises:
        Refusal: The loop is unstable on richer fits of the data: see docs/second-opinion.md.
        Infeasible: With a horizon, no gain can be certified; or none under the online noise.

    >>> data = Data.from_trajectory([1.0, 1.4, 1.38, 1.956], [0.2, -0.3, 0.3])
    >>> controller = Controller(Problem(data, Noise.ball(radius=0.01), u_max=2.0))
    >>> solution = controller.solve([1.0])
    >>> print(solution.status, solution.u.round(2), round(solution.gamma, 2))
    optimal [-0.81] 2.0
    """

    _now: Configuration
    _lock: Any
    _instead = "call move_to, set_limits or set_weights, or build a new Controller with that option"

    def __init__(
        self,
        problem: Problem,
        backend: str = "native",
        multipliers: Any = PER_SAMPLE,
        warm_start: bool = True,
        tol: float = 1e-6,
        *,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        hold: bool = False,
        online_noise: Noise | None = None,
        max_samples: int | None = None,
        verbose: bool = False,
        horizon: int | None = None,
        force: bool = False,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(f"problem must be a ddminmax.Problem, not {type(problem).__name__}")
        options = Options(
            *(tol, max_iterations, time_limit, backend, warm_start, hold, online_noise),
            *(max_samples, verbose, horizon),
        )
        _check_horizon(problem, options)
        samples = Samples(*reduced(problem, multipliers), options.max_samples, whole=problem)
        self._start(Configuration(samples, problem.data.origin, options, {}), {})
        self._metadata.update(doubts_about(self, force))

    def solve(self, x: ArrayLike) -> Solution:
        """Return the certified gain and input for the state ``x`` (n,).

        Raises:
            Infeasible: No gain can be certified at this state. The controller stays usable.
            SolverError: The solver, or its budget, gave out before any answer was certified.
        """
        started = perf_counter()
        with self._lock:
            now = self._now if self._now.is_prepared else self._prepared()
            if not (moves := now.moves):
                copy_into(now.x, "x", x, False)
                solution = papers_step(now, started)
            elif moves.step(x):
                now.waypoint, solution = None, moves.solution(now.copy, started)
            else:
                solution = without_moves(now, moves, started)
            if now.is_refuted and solution.certified:
                solution.status = Status.MISMATCH
            elif now.drift is not None and solution.certified and not _covers_drift(now, solution):
                solution.status = Status.UNPROVEN
            return solution

    def __call__(self, x: ArrayLike) -> Array:
        """Return the input alone, (m,)."""
        if self._now.moves:  # building a `Solution` would take as long as the rest of their step
            started = perf_counter()
            with self._lock:
                now = self._now
                if now.is_prepared and not now.waypoint and (moves := now.moves):
                    return moves.u.copy() if moves.step(x) else without_moves(now, moves, started).u
        return self.solve(x).u

    def observe(self, x: ArrayLike, u: ArrayLike, x_next: ArrayLike) -> None:
        """Add one transition to the data. Whatever was feasible stays feasible.

        Raises:
            InconsistentData: It contradicts the noise bound, and has not been added. Steps go on,
                but are MISMATCH and not certified, until `reset`.
        """
        if self._options.horizon:
            raise ValueError(
                "a controller with a horizon cannot observe, as its gain is fixed. Build a new one "
                "from the longer data"
            )
        with self._lock:
            now = self._prepared()
            samples = now.samples
            now.plants = None
            copy_into(samples.x, "x", x)
            copy_into(samples.u, "u", u)
            copy_into(samples.x_next, "x_next", x_next)
            now.is_prepared = not now.engine.terminal  # the sample may improve the terminal answer
            try:
                if (outcome := samples.absorb()) != ABSORBED:
                    samples.admit(outcome)
            except InconsistentData:
                now.is_refuted = True
                raise
            self._prepared()

    def move_to(self, x: ArrayLike, u: ArrayLike | None = None) -> None:
        """Steer to the equilibrium ``(x, u)`` from now on. The limits stay where they are.

        The guarantee assumes that a given ``u`` really holds ``x`` still. By default, it is the
        input that does so on the fitted plant, and the guarantee covers its error as it does
        online noise. Under a singular Q it cannot, and the steps are UNPROVEN.

        The warm start is kept. While the set point is out of reach, each step aims at an
        equilibrium on the way there, and its status is APPROACHING. After an error, the old set
        point stays in force.
        """
        with self._lock:
            now = self._prepared()
            start = now.waypoint or now.set_point
            target = checked_set_point(now.samples, x, u)
            estimated = [target] if u is None else []
            if now.drift is not None and (now.waypoint or not now.is_exact):
                estimated.append(start)  # the bound must cover the points on the way too
            origin = now.problem.data.origin
            drift = drift_bound(now.enclosing_plants(), origin, estimated) if estimated else None
            try:
                now.change(now.problem, target, drift, waypoint=start, is_exact=u is not None)
            except Infeasible as error:
                if drift is None:
                    raise
                if u is None or now.options.online_noise:
                    raise drift_refusal(target) from error
                # Only the way there has no guarantee, so the steps aim straight at the set point.
                now.change(now.problem, target, None, waypoint=None)

    def set_limits(
        self,
        *,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        x_min: ArrayLike | None = None,
        x_max: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
        Su: ArrayLike | None = None,
        Sx: ArrayLike | None = None,
        polytope: tuple[ArrayLike | None, ArrayLike | None, ArrayLike] | None = None,
    ) -> None:
        """Change some of the limits of `Problem` from the next step on; ``inf`` lifts one.

        A lower limit that was never given follows its upper one, as for `Problem`. The warm start
        is kept, unless a channel gains its first limit or loses its last. After an error, the old
        limits stay.
        """
        limits = {"u_min": u_min, "u_max": u_max, "du_max": du_max, "Su": Su, "Sx": Sx}
        limits |= {"x_min": x_min, "x_max": x_max, "y_min": y_min, "y_max": y_max}
        with self._lock:
            now = self._prepared()
            now.change(with_limits(now.problem, polytope, **limits), now.set_point, now.drift)

    def set_weights(
        self, *, Q: ArrayLike | None = None, R: ArrayLike | None = None, force: bool = False
    ) -> None:
        """Change the weights of `Problem` from the next step on. It designs again.

        The samples, the set point and the limits stay. The new design is tried at the last state,
        which gives the next step a warm start and a gain to hold. After an error, the old design
        stays. The errors, and ``force``, are the constructor's.
        """
        with self._lock:
            old = self._prepared()
            state = old.samples.reweighted(old.problem, Q, R)
            state |= dict.fromkeys(("rate", "law", "settling", "plan"))  # these are designed again
            twin = clone(self, **TRIAL, **state)
            doubts = doubts_about(twin, force)
            x = old.moves.given if old.moves else old.x
            if error := _failure(twin, x):
                # The last waypoint is at the edge of the moves' reach, which the next state is not.
                goes_on = old.moves and not _failure(twin, old.moves.expected_state())
                if not (goes_on or _failure(clone(self, **TRIAL), x)):  # the weights are to blame
                    raise error
                twin.solve(old.set_point.x)
            new = twin._now  # noqa: SLF001
            new.options = old.options
            new.waypoint = new.waypoint or old.waypoint
            new.prepare()
            self._now = new
            self._metadata.update(doubts)

    def reset(self) -> None:
        """Forget the last answer, warm starts and a mismatch. Samples and the set point stay."""
        with self._lock:
            now = self._now
            now.is_prepared = False
            now.engine.reset()
            if now.moves:
                now.moves.reset()
            now.is_refuted = False
            now.prepare()

    def lmis(self, x: ArrayLike) -> Lmis:
        """Return the SDP at ``x`` in conic form, for any solver; see docs/backends.md.

        Raises:
            SolverError: It would take more than 1 GB, as for `export_sdpa` and `picos_model`.
        """
        with self._lock:
            return Lmis(sdp_of(self), x, self._now.layout, self._now.is_refuted)

    def export_sdpa(self, x: ArrayLike, path: str | PathLike[str], normalise: bool = True) -> float:
        """Write the conditioned SDP at ``x`` in SDPA sparse format.

        Args:
            normalise: Whether to write an objective of order one. Otherwise the file's optimum is
                gamma itself, which near the set point is below other solvers' tolerances.

        Returns:
            The factor that turns the file's optimum into gamma. The file's first line has it too.
        """
        with self._lock, replacing(path, SDPA) as file:
            return write_sdpa(sdp_of(self).at(x).step, file, normalise=normalise)

    def picos_model(self, x: ArrayLike) -> "PicosModel":
        """Return the SDP at ``x`` for PICOS, to solve with constraints of your own.

        The result has ``problem``, and ``H``, ``L``, ``gamma`` and ``tau`` as expressions in the
        user's units, around the set point. It shares nothing with the controller.

        Raises:
            BackendUnavailable: PICOS is not installed.
        """
        with self._lock:
            sdp = sdp_of(self).at(x)
            to_tau = self._now.layout.to_tau(sdp.step.store.samples.count)
            return load_backend("picos").picos_model(sdp, to_tau)

    @property
    def problem(self) -> Problem:
        """The problem as it was given, with the limits that are in force."""
        return self._now.samples.as_given(self._now.problem)

    @property
    def horizon(self) -> int | None:
        """The number of free moves; None if every step is the paper's."""
        return self._options.horizon

    @property
    def data(self) -> Data:
        """The samples in use now: the problem's and the observed ones, less any that learnt
        multipliers or ``max_samples`` have dropped."""
        with self._lock:
            return self._now.samples.data()

    @property
    def set_point(self) -> Equilibrium:
        """The pair ``(x, u)`` that the controller steers to."""
        return self._now.set_point

    @property
    def settling_region(self) -> Region | None:
        """Under online noise, the region that the state ends in; else None."""
        with self._lock:
            return self._prepared().settling_region()

    def __repr__(self) -> str:
        return f"Controller({self.problem!r}, backend={self._options.backend!r})"

    def __getstate__(self) -> dict[str, Any]:
        """Return what copying, pickling and saving keep: all but the warm starts."""
        from .regulation.law import law_arrays

        with self._lock:
            now = self._prepared()
            moves, disturbance = now.moves, now.engine.sdp.disturbance
            return {
                **now.samples.arguments(now.problem),
                **vars(self._options),
                "rate": disturbance and disturbance.rate,
                "set_point": now.set_point,
                "waypoint": now.waypoint,
                "drift": now.drift,
                "is_exact": now.is_exact,
                "law": moves and law_arrays(moves.law),
                "settling": moves and moves.noise and moves.noise[1:],
                "plan": moves and moves.keep_plan(),
                "held": now.answer[: end_of_gain(now.layout.n, now.layout.m)].copy(),
                "mismatch": now.is_refuted,
                "metadata": dict(self.metadata),
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        problem, options = state["problem"], options_in(state)
        _check_horizon(problem, options)
        cap, whole = options.max_samples, state.get("whole")
        samples = Samples(problem, state["multipliers"], cap, whole, state["observed"])
        set_point = equilibrium("set point", state["set_point"], problem.data.n, problem.data.m)
        self._start(Configuration(samples, set_point, options, state), state["metadata"])

    def _start(self, now: Configuration, metadata: dict[str, Any]) -> None:
        self._now, self._options, self._metadata = now, now.options, metadata
        self._lock = RLock()  # reentrant, as a trace function that raises can leave it held

    def _prepared(self) -> Configuration:
        if not self._now.is_prepared:
            self._now.prepare()
        return self._now

    def _write_budget(self) -> None:
        with self._lock:
            self._now.is_prepared, self._now.options = False, self._options


def _check_horizon(problem: Problem, options: Options) -> None:
    options.check_size(problem.data.m)
    names = ["max_samples"] * (options.max_samples is not None) + ["decay"] * (problem.decay < 1)
    if options.horizon and names:
        raise ValueError(
            f"horizon cannot be combined with {' or '.join(names)}, which free moves would not "
            "keep to; leave out one or the other"
        )


def _failure(controller: Controller, x: Array) -> Exception | None:
    """Solve at ``x``, and return the error if there is one."""
    try:
        controller.solve(x)
    except (Infeasible, SolverError, ValueError) as error:
        return error
    return None


def _covers_drift(now: Configuration, solution: Solution) -> bool:
    """Whether this answer's guarantee allows for the drift off an estimated set point."""
    if now.is_exact and solution.status != Status.APPROACHING:
        return True
    if now.moves:  # their answers are of a subclass, and the SDP beside them has no online noise
        return bool(now.moves.noise) and type(solution) is not Solution
    return now.engine.sdp.disturbance is not None


def sdp_of(controller: Controller) -> Sdp:
    """Return the SDP that a controller solves, for the layers that build on it."""
    return controller._prepared().engine.sdp  # noqa: SLF001


def moves_of(controller: Controller) -> "Moves":
    """Return the free moves of a controller with a horizon, likewise."""
    moves = controller._prepared().moves  # noqa: SLF001
    assert moves is not None
    return moves


def checkpoint(controller: Controller) -> Callable[[], None]:
    """Return a function that takes back the steps made from now on. It loses the warm starts, but
    keeps the gain to hold and the proof of the last moves."""
    then = controller._prepared()  # noqa: SLF001
    kept = then.waypoint, then.is_refuted, then.answer.copy()
    resume = then.moves and then.moves.checkpoint()

    def rewind() -> None:
        controller.reset()
        now = controller._prepared()  # noqa: SLF001
        now.waypoint, now.is_refuted, now.answer[:] = kept
        if resume:
            resume(moves_of(controller))

    return rewind


def check_unrefuted(controller: Controller) -> None:
    """Raise ``ValueError`` if its guarantee is void, as no export could say that in its status."""
    now = controller._prepared()  # noqa: SLF001
    if now.is_refuted:
        raise ValueError(
            "observe has found that no plant fits this controller's data, so its guarantee is void "
            "and it cannot be exported. Design again from new data or, if that sample was at "
            "fault, call reset"
        )
    if now.drift is not None and not now.is_exact and now.settling_region() is None:
        raise ValueError(
            "under a singular Q, no guarantee covers the error of the set point's estimated input, "
            "so it cannot be exported. Give each state a weight, or give move_to the input"
        )
