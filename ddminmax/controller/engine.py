"""One SDP with the backend that solves it, and the one that takes over if that fails."""

from ..backends import open_backend
from ..compiled.records import ANSWER_GAMMA, RUNNING, STALLED, DualBound, Plan, Point
from ..errors import SolverError
from ..problem.data import Equilibrium
from ..problem.problem import Problem
from ..sdp.program import Sdp, size_error


class Engine:
    """Under online noise, a second engine keeps the answer at the set point, the *terminal plan*.
    The steps end on that plan, whose ellipsoid the state settles into."""

    def __init__(self, sdp: Sdp, backend: str, *, is_terminal: bool = False) -> None:
        self.sdp, self.step, self.name = sdp, sdp.step, backend
        self.backend = open_backend(backend, sdp)
        self.terminal: Engine | None = None
        if sdp.disturbance and not is_terminal:
            # Half the tolerance is left for the mixtures that lead to the terminal plan.
            at_rest = sdp.variant(sdp.disturbance, tol=self.step.settings.tol / 2)
            self.terminal = Engine(at_rest, backend, is_terminal=True)
            self.step.terminal, self.step.floor = self.terminal.step.best, self.terminal.step.bound
            self.solve_terminal()

    def solve(self) -> int:
        return self.backend.solve()

    def reopen(self) -> None:
        """Replace a backend in Python, which an interrupt may have stopped in any state."""
        if self.name != "native":
            self.backend = open_backend(self.name, self.sdp)
        if self.terminal:
            self.terminal.reopen()

    def retry_with_cvxopt(self, verdict: int) -> tuple[int, str]:
        """Let CVXOPT try if the native solver has stalled; return the verdict and its author."""
        step, best = self.step, self.step.best
        if verdict != STALLED or self.name != "native" or (step.settings.time_limit and best.holds):
            return verdict, self.name
        if size_error(self.sdp, "cvxopt"):
            return verdict, self.name
        from ..backends import cvxopt

        before = step.answer[ANSWER_GAMMA] if best.holds else None
        verdict = cvxopt.open_backend(self.sdp).go_on(RUNNING)
        self.backend.reset()
        idle = verdict == STALLED and before == step.answer[ANSWER_GAMMA]
        return verdict, self.name if idle else "cvxopt"

    def move(self, problem: Problem, set_point: Equilibrium) -> None:
        """Change the set point or the limits in place. The terminal plan stays where it is, and out
        of use until `place`."""
        self.sdp.move(problem, set_point)
        # A backend in Python has its own copy of the limits' blocks.
        if self.name != "native" and self.sdp.placer.record.ellipsoid_count:
            self.backend = open_backend(self.name, self.sdp)
        if self.terminal:
            self.step.terminal, self.step.floor = Plan(), DualBound()

    def place(self, problem: Problem, set_point: Equilibrium) -> bool:
        """`move`, and solve for the terminal plan there. Return whether one exists at this rate."""
        self.move(problem, set_point)
        if terminal := self.terminal:
            terminal.move(problem, set_point)
            terminal.step.state.given[: terminal.step.lmi.n] = set_point.x
            terminal.retry_with_cvxopt(terminal.solve())
            self.step.terminal, self.step.floor = terminal.step.best, terminal.step.bound
        return not self.terminal or bool(self.terminal.step.best.holds)

    def solve_terminal(self) -> None:
        """Bring the terminal plan up to date with the samples."""
        assert self.terminal is not None
        if not self.step.floor.valid:
            self.terminal.retry_with_cvxopt(self.terminal.solve())
        if not self.terminal.step.best.holds:
            raise SolverError(f"{self.name} found no certified gain at the set point")

    def reset(self) -> None:
        step = self.step
        step.best.valid = step.best.holds = step.bound.valid = step.store.screened = 0
        step.answer[:] = 0.0
        self.backend.reset()

    def sample_users(self) -> tuple[list[Plan], list[Point]]:
        """Return everything that refers to samples by id."""
        plans, points = self.terminal.sample_users() if self.terminal else ([], [])
        return [*plans, self.step.best], [*points, self.step.point, *self.backend.starts]
