"""What a step tells its user, in Python and in C: the statuses, and how verdicts become them."""

from . import records
from .tracking import records as tracked

# Each status has its code in C, where zero and above means certified, and its meaning.
STATUSES = {
    "OPTIMAL": (0, "the best answer, to within the tolerance"),
    "ITERATION_LIMIT": (1, "the budget ran out; this is the best answer so far"),
    "SUBOPTIMAL": (2, "a table's answer, or the solver could get no closer"),
    "APPROACHING": (3, "certified for a set point on the way to the reference"),
    "UNREACHABLE": (4, "certified for the steady state that is nearest the reference"),
    "INFEASIBLE": (-1, "no gain can be certified at this state"),
    "BUDGET_EXCEEDED": (-2, "the budget ran out before any answer was certified"),
    "STALLED": (-3, "the solver found neither an answer nor a proof that there is none"),
    "BAD_STATE": (-4, "the state holds NaN, or is too large"),
    "NOT_COVERED": (-5, "the state is outside the table, or the moves' reach"),
    "UNCERTIFIED": (-6, "an output is past its limit, or will be; the input passes it least"),
    "BRIDGED": (-7, "a value was missing or ruled out, and a prediction or the last one stood in"),
    "MISMATCH": (-8, "the plant no longer behaves as in the log"),
    "REFUSED": (-9, "not of a step: the arguments are bad, and nothing has changed"),
    "UNPROVEN": (-10, "the fitted plant keeps the limits, but not every plant is proved to"),
    "BLIND": (-11, "readings have been missing for too long; the input goes to the safe one"),
    "BELOW_FLOOR": (-12, "the reference is below a floor that only mirrors y_max; set y_min"),
}
# A verdict's status if the step has a certified answer, and if it has none. C has no time limit.
_OF_VERDICT = {
    records.OPTIMAL: ("OPTIMAL", "STALLED"),
    records.ITERATION_LIMIT: ("ITERATION_LIMIT", "BUDGET_EXCEEDED"),
    records.TIME_LIMIT: ("TIME_LIMIT", "BUDGET_EXCEEDED"),
    records.STALLED: ("SUBOPTIMAL", "STALLED"),
    records.INFEASIBLE: ("SUBOPTIMAL", "INFEASIBLE"),
    records.BAD_STATE: ("BAD_STATE", "BAD_STATE"),
}
ANSWERED = {verdict: pair[0] for verdict, pair in _OF_VERDICT.items()}
UNANSWERED = {verdict: pair[1] for verdict, pair in _OF_VERDICT.items()}
# A tracker has the solver's statuses, and these of its own.
_OWN = ("APPROACHING", "UNREACHABLE", "UNCERTIFIED", "UNPROVEN", "BRIDGED", "MISMATCH", "BLIND")
TRACKED = ANSWERED | {getattr(tracked, word): word for word in _OWN}
del TRACKED[records.INFEASIBLE], TRACKED[records.BAD_STATE]  # a tracker always answers
