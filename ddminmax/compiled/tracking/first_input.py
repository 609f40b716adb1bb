"""The input that is best for one step, within the true limits.

The gain's own input keeps to a symmetric room. Its certificate bounds the cost from here on for
*any* input, by ``|C z|^2 + gamma w' N^-1 w`` with z = [x; u], w = [Th; U] z, and N the multipliers'
corner of the decrease block. The input that minimises this bound is at least as good as the
gain's, so the next state stays in the certified ellipsoid.
"""

from ..cholesky import cholesky, solve
from ..dense import clear, dot, padded
from ..machine.jit import inline, kernel
from ..machine.memory import row, tail, view
from ..operators import block
from ..records import DECREASE
from .box import clamp, minimise
from .records import UNCERTIFIED, Tracking


@inline
def _use_certificate(t: Tracking) -> bool:
    model, step, box = t.model, t.solver.step, t.first
    rows, gamma = step.lmi.rows, step.best.y[step.lmi.gamma_at]
    corner = block(step.best.linear, step.lmi.cones[DECREASE])
    N, w, solved = view(step.work.flat, 0, padded(rows)), tail(t.work, model.n), t.solved
    clear(step.work.flat, padded(rows) ** 2)
    for i in range(rows):
        w[i] = dot(row(model.on_state, i), t.work, model.n)
        for j in range(i, rows):
            N[i, j] = corner[i, j]
    if not cholesky(N, rows):
        return False
    for i in range(model.m):
        for j in range(rows):
            solved[j] = gamma * model.on_input_t[i, j]
        solve(N, solved, rows)
        box.linear[i] = dot(solved, w, rows)
        for j in range(model.m):
            box.hessian[i, j] = model.R[i, j] + dot(solved, row(model.on_input_t, j), rows)
    return True


@kernel
def choose_input(t: Tracking) -> None:
    """Where the rate and the limits cannot both be kept, the limits are."""
    model, step, box = t.model, t.solver.step, t.first
    low, high, rest = tail(t.low, model.p), tail(t.high, model.p), tail(step.state.centre, model.n)
    for i in range(model.n):
        t.work[i] = t.window[i] - step.state.centre[i]
    if t.status == UNCERTIFIED or not _use_certificate(t):
        t.status = UNCERTIFIED
        for i in range(model.m):
            box.linear[i] = dot(row(model.free_cross, i), t.work, model.n)
            for j in range(model.m):
                box.hessian[i, j] = model.free_hessian[i, j]
    for i in range(model.m):
        box.low[i] = clamp(t.u[i] - t.rate[i], low[i], high[i]) - rest[i]
        box.high[i] = clamp(t.u[i] + t.rate[i], low[i], high[i]) - rest[i]
    minimise(box)
    for i in range(model.m):
        u = clamp(rest[i] + box.v[i], t.u[i] - t.rate[i], t.u[i] + t.rate[i])
        t.u[i] = clamp(u, low[i], high[i])
