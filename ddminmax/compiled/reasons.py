"""Why a method gives up, and leaves the step to another start or another method."""

NO_RICCATI_SOLUTION, STRONG_UNCERTAINTY, LIMIT_ACTIVE, NOT_PROVED = range(4)
SINGULAR, SHORT_STEPS, NO_PROGRESS, TOO_MANY_ITERATIONS = range(4, 8)

WORDS = {
    NO_RICCATI_SOLUTION: "the Riccati equation has no solution at these multipliers",
    STRONG_UNCERTAINTY: "the uncertainty makes up over half of gamma",
    LIMIT_ACTIVE: "the optimum without limits breaks a limit",
    NOT_PROVED: "the certificate does not accept the converged point",
    SINGULAR: "the Newton system cannot be factored",
    SHORT_STEPS: "the steps have become too short",
    NO_PROGRESS: "neither the gap nor the primal residual is falling",
    TOO_MANY_ITERATIONS: "too many iterations from this start",
}
