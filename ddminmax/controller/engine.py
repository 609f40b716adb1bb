"""One SDP together with the backend that solves it, and the one that takes over if that fails."""

from ..backends import load_backend
from ..compiled.records import STALLED, DualBound, Plan, Point
from ..errors import SolverError
from ..problem.data import Equilibrium
from ..problem.problem import Problem
from ..sdp.program import Sdp, size_error
from .verbose import narrate


class Engine:
    """`solve` takes a step at the state ``sdp.x``, and returns its verdict.

    Under online noise, a second engine keeps the optimum at the set point: the *terminal* answer.
    The steps' answers tend to it, and the state settles in its ellipsoid (docs/online-noise.md).
    """

    def __init__(self, sdp: Sdp, backend: str, *, is_terminal: bool = False) -> None:
        if backend != "native" and (error := size_error(sdp, backend)):
            raise error
        self.sdp, self.step, self.name = sdp, sdp.step, backend
        self.backend = load_backend(backend).open_backend(sdp)
        self.solve, self._is_placed = self.backend.solve, True
        self.terminal: Engine | None = None
        if sdp.disturbance and not is_terminal:
            # Half the tolerance is left for the convex combinations that lead to its answer.
            at_rest = sdp.variant(sdp.disturbance, tol=self.step.settings.tol / 2)
            self.terminal = Engine(at_rest, backend, is_terminal=True)
            if not self.place(sdp.problem, sdp.set_point):
                raise SolverError(f"{backend} found no certified gain at the set point")

    def successor(self, sdp: Sdp) -> "Engine":
        """Return an engine for another SDP, which inherits the last state and the gain to hold."""
        engine = Engine(sdp, self.name)
        sdp.x[:], sdp.step.answer[:] = self.sdp.x, self.step.answer
        return engine

    def retry_with_cvxopt(self, verdict: int) -> tuple[int, str]:
        """Let CVXOPT try if the native solver has stalled, unless an answer is there and time is
        limited. Return the verdict, and the name of the backend that it comes from."""
        sdp = self.sdp
        is_urgent = self.step.settings.time_limit and sdp.is_certified
        if verdict != STALLED or self.name != "native" or is_urgent or size_error(sdp, "cvxopt"):
            return verdict, self.name
        self.backend.reset()  # its warm starts rely on the step's point, which is overwritten
        before = sdp.gamma
        # It begins the step anew, which may have aimed at a waypoint since the stall.
        verdict = load_backend("cvxopt").open_backend(sdp).solve()
        if self.step.trace.count:  # a verbose controller has these rounds to print
            narrate(sdp, verdict)
        has_added_nothing = verdict == STALLED and sdp.is_certified and sdp.gamma >= before
        return verdict, self.name if has_added_nothing else "cvxopt"

    def move(self, problem: Problem, set_point: Equilibrium) -> None:
        """Change the set point or the limits in place. The terminal answer stays where it is, and
        out of use until `place`."""
        self._is_placed = False
        self.sdp.move(problem, set_point)
        if self.terminal:
            self.step.terminal, self.step.floor = Plan(), DualBound()

    def place(self, problem: Problem, set_point: Equilibrium) -> bool:
        """`move`, unless the engine is there already, and bring the terminal answer up to date.
        Return False if there is none at this engine's rate."""
        sdp, terminal = self.sdp, self.terminal
        if not (self._is_placed and sdp.problem is problem and sdp.set_point is set_point):
            self.move(problem, set_point)
            if terminal:
                terminal.move(problem, set_point)
                terminal.sdp.x[:] = set_point.x
            self._is_placed = True
        if terminal:
            if not terminal.step.bound.valid:  # a move or a new sample voids its optimality proof
                terminal.retry_with_cvxopt(terminal.solve())
            self.step.terminal, self.step.floor = terminal.step.best, terminal.step.bound
        return not terminal or terminal.sdp.is_certified

    def reset(self) -> None:
        """Forget the last answer and every warm start."""
        step = self.step
        step.best.valid = step.best.holds = step.bound.valid = step.store.screened = 0
        step.answer[:] = 0.0
        self.backend.reset()

    def sample_users(self) -> tuple[list[Plan], list[Point]]:
        """Return the answers and the warm starts, all of which refer to samples by id."""
        plans, points = self.terminal.sample_users() if self.terminal else ([], [])
        return [*plans, self.step.best], [*points, self.step.point, *self.backend.starts]
