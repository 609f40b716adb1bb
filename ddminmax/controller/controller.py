"""The controller: from a state to a certified input.

An interrupt leaves the old state or the new one. A compiled call cannot be interrupted. Work in
Python marks the engine as unfinished, and takes effect in one update of the controller's
attributes. A call that finds the mark first brings the engine back in line with those.
"""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from threading import RLock
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends.native import probe
from ..choices import PER_SAMPLE
from ..compiled import records
from ..compiled.intake import ABSORBED
from ..errors import InconsistentData, Infeasible, SolverError
from ..problem.data import Data, Equilibrium, equilibrium
from ..problem.noise import Noise
from ..problem.problem import Problem, same_pattern, with_limits
from ..problem.region import Region
from ..sdp.blocks import Disturbance
from ..sdp.program import Sdp
from ..sdp.sdpa import write_sdpa
from ..util.arrays import Array, copy_into, copy_with_gil, frozen, vector
from ..util.files import SDPA, replacing
from . import online
from .archive import Archive
from .doubts import doubts_about
from .engine import Engine
from .failures import diagnose
from .fallback import Holder
from .learnt import reduced
from .lmis import Lmis
from .model import PicosModel, picos_model
from .options import Options, options_in
from .recovery import Recovery
from .set_points import drift_bound, estimated, too_doubtful
from .settings import Settings, clone
from .solution import AnswerLayout, Solution, Status
from .verbose import narrated

if TYPE_CHECKING:  # the paper's step needs no free moves, so they are imported where they are used
    from .regulation.moves import Moves

_CHANGE, _RESET = "change", "reset"  # what an interrupt may leave unfinished
# A refusal names this share of the online noise that just reaches a limit, since the settling
# region must lie strictly inside the limits.
_NAMED = 0.99
_Answer = tuple[Array, AnswerLayout, Status, str]  # the last names the backend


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

    _layout: AnswerLayout
    _engine: Engine
    _run: Callable[[], int]
    _given: Array
    _answer: Array
    _moves: "Moves | None"
    _anchor: Equilibrium | None  # the last set point in reach, until the new one is
    _drift: Array | None  # bounds the drift off a set point whose input is estimated
    _exact: Equilibrium | None  # the last set point that was given with its input
    _plants: tuple[Any, Any]  # the state of the samples, and an ellipsoid of the plants that fit
    _unfinished: str | None
    _optimal: Status  # what an optimal step reports: OPTIMAL, or MISMATCH once no plant fits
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
        archive = Archive(*reduced(problem, multipliers), options.max_samples, whole=problem)
        self._build(archive, problem.data.origin, options, {})
        self._metadata.update(doubts_about(self, force))

    def _build(
        self, archive: Archive, set_point: Equilibrium, options: Options, stored: dict[str, Any]
    ) -> None:
        """Design the controller. Parts that are ``stored``, as by `__getstate__`, are reused."""
        problem = archive.problem  # with learnt multipliers, on the kept samples alone
        self._archive, self._problem, self._options = archive, problem, options
        self._metadata, self._holder, self._exact, self._plants = {}, Holder(), None, (None, None)
        self._lock = RLock()  # a trace function that raises can leave it held
        n, given = problem.data.n, archive.given
        self._transition = given[:n], given[n:-n], given[-n:]
        self._unfinished, self._is_native = None, options.backend == "native"
        self._optimal, self._drift, self._moves = Status.OPTIMAL, stored.get("drift"), None
        self._install(self._new_engine(problem, set_point, self._drift, stored.get("rate")), None)
        if options.horizon:
            self._moves = self._new_moves(problem, set_point, self._drift, stored)
            self._update_moves()

    def solve(self, x: ArrayLike) -> Solution:
        """Return the certified gain and input for the state ``x`` (n,).

        Raises:
            Infeasible: No gain can be certified at this state. The controller stays usable.
            SolverError: The solver, or its budget, gave out before any answer was certified.
        """
        started = perf_counter()
        with self._lock:
            if self._unfinished:
                self._sound_engine()
            if moves := self._moves:
                moves.follow(self._problem, self._layout.set_point, self._options)
                if moves.step(x):
                    if self._anchor:
                        self._anchor = None
                    solution: Solution = moves.solution(self._copy, started)
                else:
                    solution = self._without_moves(moves, started)
            else:
                copy_into(self._given, "x", x, False)
                verdict = self._run() if self._is_native else records.RUNNING
                if verdict == records.OPTIMAL:
                    answer, layout = self._copy(self._answer), self._layout
                    status, backend = self._optimal, self._options.backend
                    if self._anchor:
                        self._anchor = None
                else:
                    answer, layout, status, backend = self._recover(verdict)
                solution = Solution(answer, layout, status, backend, perf_counter() - started)
            if self._drift is not None and solution.certified and not self._covers_drift(solution):
                solution.status = Status.UNPROVEN
            return solution

    def __call__(self, x: ArrayLike) -> Array:
        """Return the input alone, (m,)."""
        moves = self._moves
        if moves:  # a `Solution` would take as long as the rest of a step
            started = perf_counter()
            with self._lock:
                if moves is self._moves and not (self._unfinished or self._anchor):
                    moves.follow(self._problem, self._layout.set_point, self._options)
                    if moves.step(x):
                        return moves.u.copy()
                    return self._without_moves(moves, started).u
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
            state, applied, following = self._transition
            copy_into(state, "x", x)
            copy_into(applied, "u", u)
            copy_into(following, "x_next", x_next)
            engine = self._begin(_CHANGE) if self._engine.terminal else self._sound_engine()
            try:
                if (outcome := self._archive.absorb()) != ABSORBED:
                    self._archive.admit(outcome)
            except InconsistentData:
                self._optimal = Status.MISMATCH
                raise
            if engine.terminal:
                engine.solve_terminal()
                self._unfinished = None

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
            anchor, n, m = self._anchor or self.set_point, self._layout.n, self._layout.m
            doubtful = [] if self._drift is None or anchor is self._exact else [anchor]
            if u is None:
                target = estimated(self._problem, self._archive, frozen(vector("x", x, n)))
                doubtful.append(target)
            else:
                target = equilibrium("set point", (x, u), n, m)
                self._archive.check_equilibrium(*target)
            drift = self._drift_bound(doubtful)  # it covers the points on the way too
            try:
                self._move(self._problem, target, anchor, drift)
            except Infeasible as error:
                if drift is None:
                    raise
                if u is None or self._options.online_noise:
                    raise too_doubtful(target) from error
                self._move(self._problem, target, None, None)  # only the way there is in doubt
            if u is not None:
                self._exact = target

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
            problem = with_limits(self._problem, polytope, **limits)
            self._move(problem, self.set_point, self._anchor, self._drift)

    def set_weights(
        self, *, Q: ArrayLike | None = None, R: ArrayLike | None = None, force: bool = False
    ) -> None:
        """Change the weights of `Problem` from the next step on. It designs again.

        The samples, the set point and the limits stay. The new design is tried at the last state,
        which gives the next step a warm start and a gain to hold. After an error, the old design
        stays. The errors, and ``force``, are the constructor's.
        """
        with self._lock:
            options, twin = self._options, object.__new__(Controller)
            plain = replace(
                options, hold=False, verbose=False, max_iterations=None, time_limit=None
            )
            archive = self._archive.reweighed(self._problem, Q, R, options.max_samples)
            twin._build(archive, self.set_point, plain, {"drift": self._drift})
            doubts, twin._anchor = doubts_about(twin, force), self._anchor
            x = self._moves.given if self._moves else self._given
            if error := _failure(twin, x):
                if not _failure(clone(self, **vars(plain)), x):  # so the weights are to blame
                    raise error
                twin.solve(self.set_point.x)
            twin._options = options
            twin._install(twin._engine, twin._anchor or self._anchor)
            kept = {name: vars(self)[name] for name in ("_lock", "_metadata", "_optimal", "_exact")}
            vars(self).update(vars(twin) | kept)
            self._metadata.update(doubts)

    def reset(self) -> None:
        """Forget the last answer, warm starts and a mismatch. Samples and the set point stay."""
        with self._lock:
            self._begin(_RESET).reset()
            if self._moves:
                self._moves.reset()
            self._optimal, self._unfinished = Status.OPTIMAL, None

    def lmis(self, x: ArrayLike) -> Lmis:
        """Return the SDP at ``x`` in conic form, for any solver; see docs/backends.md.

        Raises:
            SolverError: It would take more than 1 GB, as for `export_sdpa` and `picos_model`.
        """
        with self._lock:
            return Lmis(self._sound_engine().sdp, x, self._layout)

    def export_sdpa(self, x: ArrayLike, path: str | PathLike[str], normalise: bool = True) -> float:
        """Write the conditioned SDP at ``x`` in SDPA sparse format.

        Args:
            normalise: Whether to write an objective of order one. Otherwise the file's optimum is
                gamma itself, which near the set point is below other solvers' tolerances.

        Returns:
            The factor that turns the file's optimum into gamma. The file's first line has it too.
        """
        with self._lock, replacing(path, SDPA) as file:
            return write_sdpa(self._sound_engine().sdp.at(x).step, file, normalise=normalise)

    def picos_model(self, x: ArrayLike) -> PicosModel:
        """Return the SDP at ``x`` for PICOS, to solve with constraints of your own.

        The result has ``problem``, and ``H``, ``L``, ``gamma`` and ``tau`` as expressions in the
        user's units, around the set point. It shares nothing with the controller.

        Raises:
            BackendUnavailable: PICOS is not installed.
        """
        with self._lock:
            return picos_model(self._sound_engine().sdp.at(x), self._layout)

    @property
    def problem(self) -> Problem:
        """The problem as it was given, with the limits that are in force."""
        return self._archive.as_given(self._problem)

    @property
    def horizon(self) -> int | None:
        """The number of free moves; None if every step is the paper's."""
        return self._options.horizon

    @property
    def data(self) -> Data:
        """The samples held now: the problem's and the observed ones, less any that learnt
        multipliers or ``max_samples`` have dropped."""
        with self._lock:
            return self._archive.data()

    @property
    def set_point(self) -> Equilibrium:
        """The pair ``(x, u)`` that the controller steers to."""
        return self._layout.set_point

    @property
    def settling_region(self) -> Region | None:
        """Under online noise, the region that the state ends in; else None."""
        with self._lock:
            if self._moves and self._moves.noise:
                return self._moves.settling_region(self.set_point.x)
            terminal = self._sound_engine().terminal
            return online.settling_region(terminal.sdp) if terminal else None

    def __repr__(self) -> str:
        return f"Controller({self.problem!r}, backend={self._options.backend!r})"

    def __getstate__(self) -> dict[str, Any]:
        """All but the warm starts: what copying, pickling and saving keep."""
        from .regulation.law import law_arrays

        with self._lock:
            problem, observed = self._archive.replayable(self._problem)
            groups, disturbance = self._archive.groups, self._engine.sdp.disturbance
            moves = self._moves
            return {
                "problem": problem,
                **vars(self._options),
                "multipliers": PER_SAMPLE if groups is None else groups,
                "rate": disturbance.rate if disturbance else None,
                "observed": observed,
                "set_point": self.set_point,
                "anchor": self._anchor,
                "drift": self._drift,
                "is_exact": self._drift is not None and self.set_point is self._exact,
                "law": moves and law_arrays(moves.law),
                "settling": moves and moves.noise and moves.noise[1:],
                "plan": moves and moves_of(self).keep_plan(),
                "mismatch": self._optimal == Status.MISMATCH,
                "metadata": dict(self.metadata),
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        problem, options = state["problem"], options_in(state)
        n, m = problem.data.n, problem.data.m
        set_point = equilibrium("set point", state["set_point"], n, m)
        _check_horizon(problem, options)
        archive = Archive(problem, state["multipliers"], options.max_samples)
        archive.replay(state["observed"])
        self._build(archive, set_point, options, state)
        if self._moves:  # a copy goes on with the last plan; a saved design has none
            self._moves.resume_plan(state.get("plan"))
        self.metadata = state["metadata"]
        self._exact = self.set_point if state.get("is_exact") else None
        self._optimal = Status.MISMATCH if state["mismatch"] else Status.OPTIMAL
        if state.get("anchor") is not None:
            self._anchor = equilibrium("anchor", state["anchor"], n, m)

    def _write_budget(self) -> None:
        super()._write_budget()
        self._copy = copy_with_gil if self.time_limit else np.ndarray.copy

    def _without_moves(self, moves: "Moves", started: float) -> Solution:
        """Answer a step in which the moves have none for the set point. They try a point on the way
        there, and then the paper's step gets what they have left of the time."""
        anchor = self._anchor if moves.is_in_charge or moves.noise else None
        if anchor and (nearer := moves.approach(anchor, self._options, self._copy, started)):
            self._anchor = nearer.aim
            return nearer
        self._given[:] = moves.given
        moves.lend_gain(self._answer)
        if moves.noise and self._options.online_noise:
            has_input = self._answer.any() or moves.verdict == records.BAD_STATE
            if not (self._options.hold and has_input):
                raise moves.failure()
            held = self._held(moves.given)
            return Solution(held, self._layout, Status.HELD, "native", perf_counter() - started)
        try:
            if self.time_limit:
                left = self.time_limit - (perf_counter() - started)
                self._step.settings.time_limit = max(left, 1e-9)
            answer = self._recover(records.RUNNING)
        finally:
            self._write_budget()
        return moves.note(Solution(*answer, perf_counter() - started))

    def _covers_drift(self, solution: Solution) -> bool:
        """Whether this answer's guarantee allows for the drift off an estimated set point."""
        if self.set_point is self._exact and solution.status != Status.APPROACHING:
            return True
        if type(solution) is not Solution:  # it is the free moves'
            return bool(self._moves and self._moves.noise)
        return self._engine.sdp.disturbance is not None

    def _sound_engine(self) -> Engine:
        """Return the engine, after undoing an unfinished change or completing a reset."""
        engine = self._engine
        if self._unfinished:
            engine.reopen()
            engine.place(self._problem, self.set_point)
            if self._unfinished == _RESET:
                engine.reset()
            self._install(engine, self._anchor)
            self._unfinished = None
        return engine

    def _begin(self, work: str) -> Engine:
        engine, self._unfinished = self._sound_engine(), work
        return engine

    def _move(
        self,
        problem: Problem,
        set_point: Equilibrium,
        anchor: Equilibrium | None,
        drift: Array | None,
    ) -> None:
        """Put new limits or a new set point in force. The SDP is changed in place if its blocks
        keep their shapes, and the online noise its size and rate. Otherwise it is built again."""
        engine, moves, is_same_noise = self._begin(_CHANGE), self._moves, drift is self._drift
        fits = problem is self._problem or same_pattern(problem, self._problem)
        if not (fits and (is_same_noise or moves) and engine.place(problem, set_point)):
            engine = self._new_engine(problem, set_point, drift)
        if moves and not (is_same_noise and moves.noise_share(problem, set_point) < 1):
            moves = self._new_moves(problem, set_point, drift, {})
        others = {"_drift": drift, "_moves": moves}
        if engine is self._engine:
            layout = self._layout._replace(set_point=set_point)
            vars(self).update(others, _problem=problem, _layout=layout, _anchor=anchor)
        else:
            self._install(engine, anchor, **others)
        self._unfinished = None
        self._update_moves()

    def _update_moves(self) -> None:
        if self._moves:
            self._moves.follow(self._problem, self.set_point, self._options)

    def _drift_bound(self, points: list[Equilibrium]) -> Array | None:
        if not points:
            return None
        store, plants = self._archive.store, self._moves and self._moves.law.plants
        if not plants:  # enclosing them takes many solves, so that is kept until the samples change
            if self._plants[0] != (samples := (store.samples.count, store.removals)):
                from ..horizon.plants import confidence_set
                from .regulation.law import design_law

                if self._archive.coordinates.radius:
                    self._plants = samples, design_law(self._archive, "native").plants
                else:  # exact data leave one plant
                    self._plants = samples, confidence_set(self._problem)
            plants = self._plants[1]
        return drift_bound(plants, self._problem.data.origin, points)

    def _new_moves(
        self, problem: Problem, set_point: Equilibrium, drift: Array | None, stored: dict[str, Any]
    ) -> "Moves":
        """A stored law is kept as it is, and so is the one in force if the online noise fits it."""
        from .regulation.moves import Moves

        options = self._options
        G = online.noise_matrix(problem, options.online_noise, drift)
        moves = Moves(self._archive, problem, set_point, options, G, stored, self._moves)
        if not (share := moves.noise_share(problem, set_point)) < 1:
            if options.online_noise is None:
                raise too_doubtful(set_point)
            opening = "under each fixed gain that was tried, this online noise alone passes a limit"
            raise online.too_much(opening, options.online_noise, _NAMED / share)
        return moves

    def _new_engine(
        self,
        problem: Problem,
        set_point: Equilibrium,
        drift: Array | None,
        rate: float | None = None,
    ) -> Engine:
        """With a horizon, the online noise is left to the moves."""
        archive, noise = self._archive, self._options.online_noise
        sdp = archive.sdp(problem, set_point, self._options.tol)
        G = online.noise_matrix(problem, noise, drift)
        if G is None or self._options.horizon:
            return Engine(sdp, self._options.backend)
        if rate is not None:
            return Engine(sdp.variant(Disturbance(G, rate)), self._options.backend)
        verdict = probe(sdp, set_point.x)  # whether any gain serves, without the noise
        if not sdp.step.best.holds:
            raise diagnose(sdp, archive, set_point.x, verdict, "native")
        if not (disturbance := online.choose_rate(sdp, G, noise)):
            raise too_doubtful(set_point)
        return Engine(sdp.variant(disturbance), self._options.backend)

    def _install(self, engine: Engine, anchor: Equilibrium | None, **others: Any) -> None:
        """Put an engine in force, with its problem, its set point and any other attributes. It
        takes over the last state, and the gain to hold."""
        problem, step, data = engine.sdp.problem, engine.step, engine.sdp.problem.data
        if old := vars(self).get("_step"):
            step.state.given[:], step.answer[:] = old.state.given, old.answer
        step.settings.warm = self._options.warm_start
        self._archive.attach(step, *engine.sample_users())
        run = engine.backend.solve if self._is_native else engine.solve  # the first is compiled
        vars(self).update(
            {"_problem": problem, "_anchor": anchor, "_engine": engine, "_step": step},
            _run=narrated(step, run) if self._options.verbose else run,
            _given=step.state.given[: data.n],
            _answer=step.answer,
            _layout=self._archive.layout(engine.sdp.set_point),
            **others,
        )
        self._write_budget()

    def _recover(self, verdict: int) -> _Answer:
        """Finish a step that the native solver has not run, or has not ended as optimal."""
        self._unfinished = _CHANGE
        recovery = Recovery(self._engine, self._archive, self._options, self._anchor, self._switch)
        try:
            status = recovery.run(self._run, verdict)
        except (Infeasible, SolverError):
            self._unfinished = None
            raise
        self._anchor, self._unfinished, layout = recovery.anchor, None, self._layout
        if status == Status.HELD:
            return self._held(recovery.x), layout, status, recovery.backend
        if status == Status.APPROACHING and recovery.anchor:
            layout = layout._replace(set_point=recovery.anchor)
        if self._optimal == Status.MISMATCH:
            status = Status.MISMATCH
        return self._copy(self._answer), layout, status, recovery.backend

    def _switch(self, engine: Engine) -> Callable[[], int]:
        self._install(engine, self._anchor)
        return self._run

    def _held(self, x: Array) -> Array:
        """Return the last answer, with its gain applied to ``x``, no bound and no multipliers."""
        answer = self._copy(self._answer)
        last = Solution(answer, self._layout, Status.HELD, self._options.backend, 0.0)
        last.u[:] = self._holder.input(self._problem, self.set_point, last.F, x)
        answer[records.ANSWER_GAMMA], answer[records.ANSWER_COUNT] = np.inf, 0
        answer[records.ANSWER_ITERATIONS] = self._engine.step.progress.iterations
        return answer


def _check_horizon(problem: Problem, options: Options) -> None:
    options.check_size(problem.data.m)
    names = ["max_samples"] * (options.max_samples is not None) + ["decay"] * (problem.decay < 1)
    if options.horizon and names:
        raise ValueError(
            f"horizon cannot be combined with {' or '.join(names)}, which free moves would not "
            "keep to; leave out one or the other"
        )


def _failure(controller: Controller, x: Array) -> Exception | None:
    try:
        controller.solve(x)
    except (Infeasible, SolverError, ValueError) as error:
        return error
    return None


def sdp_of(controller: Controller) -> Sdp:
    """Return the SDP that a controller solves, for the layers that build on it."""
    return controller._sound_engine().sdp  # noqa: SLF001


def moves_of(controller: Controller) -> "Moves":
    """Return the free moves of a controller with a horizon, likewise."""
    controller._update_moves()  # noqa: SLF001
    moves = controller._moves  # noqa: SLF001
    assert moves is not None
    return moves


def checkpoint(controller: Controller) -> Callable[[], None]:
    """Return a function that takes back the steps made from now on. It loses the warm starts, but
    keeps the gain to hold and the proof of the last moves."""
    state, moves = vars(controller), controller._moves  # noqa: SLF001
    kept, answer = {name: state[name] for name in ("_anchor", "_optimal")}, state["_answer"].copy()
    resume = moves and moves_of(controller).checkpoint()

    def rewind() -> None:
        controller.reset()
        state.update(kept)
        state["_answer"][:] = answer
        if resume:
            resume(moves_of(controller))

    return rewind


def check_unrefuted(controller: Controller) -> None:
    """Raise ``ValueError`` if its guarantee is void, as no export could say that in its status."""
    if controller._optimal == Status.MISMATCH:  # noqa: SLF001
        raise ValueError(
            "observe has found that no plant fits this controller's data, so its guarantee is void "
            "and it cannot be exported. Design again from new data or, if that sample was at "
            "fault, call reset"
        )
    is_estimated = controller._drift is not None and controller.set_point is not controller._exact  # noqa: SLF001
    if is_estimated and controller.settling_region is None:
        raise ValueError(
            "under a singular Q, no guarantee covers the error of the set point's estimated input, "
            "so it cannot be exported. Give each state a weight, or give move_to the input"
        )
