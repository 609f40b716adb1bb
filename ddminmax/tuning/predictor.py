"""A model and a filter in state-space form: what a tracker remembers, and predicts with.

With s for any signal and C for the filter, let ``f = ds / C`` be its filtered change. The model
predicts the outputs' next f from the past f of all signals, and ``ds = C f`` gives the outputs
themselves. So the state is the last value of each signal and a window of its f, all of which follow
from measurements. As in generalised predictive control, no further observer is needed.

Every constant [y; u; d] with an empty window is at rest, under some load. The *offset* is that load
as it shows in the model's equation. No input changes it; a prediction error e adds C(1) e to it.
"""

from typing import NamedTuple

import numpy as np

from ..identify.armax import Model, inverse_filter
from ..util.arrays import Array

_PULSE_STEPS = 200  # over which the filter's gain is measured, to scale its states


class Predictor(NamedTuple):
    """In the user's units, on ``z = [x; u]``, with the disturbances measured from their present
    values. The state x begins with y, the newest f of each signal, the last d and the last u."""

    step: Array  # the next x, from z
    on_error: Array  # and from a prediction error
    regressors: Array  # the model's, from z
    offset: Array  # from x
    resting: Array  # z, from a [y; u] at rest
    on_disturbances: Array  # x, from disturbances at rest
    last_input: Array  # from z
    unit: Array  # the typical size of each entry of z
    computed: int  # the leading rows of `step`; the others only move entries of z along


def predictor_of(model: Model, loop_filter: Array, ramps: bool) -> Predictor:
    """Under ``ramps`` an input goes to each new level in equal steps, one per row. The state then
    holds the levels, and the mean that the model takes lies between two of them."""
    (p, m, q), (signals, ages), degree = model.shape, model.terms, len(loop_filter) - 1
    y, u, d = np.split(np.arange(p + m + q), [p, p + m])
    # An output's newest f is of this step. That of any other signal is of the last step.
    newest = np.arange(p + m + q) >= p
    depths = [
        max(ages[signals == s].max() + (s in y) + (ramps and s in u), degree, 1)
        for s in range(p + m + q)
    ]
    entries = [(s, -1) for s in y] + [(s, 0) for s in (*y, *u, *d)] + [(s, -1) for s in (*d, *u)]
    entries += [(s, k) for k in range(1, max(depths)) for s in (*y, *u, *d) if k < depths[s]]
    n, place = len(entries), {entry: i for i, entry in enumerate(entries)}
    z = np.eye(n + m)
    value = z[[place[s, -1] for s in range(p + m + q)]]
    windows = [z[[place[s, k] for k in range(depth)]] for s, depth in enumerate(depths)]
    memory = np.array([loop_filter[1:] @ window[:degree] for window in windows])  # ds - f

    present = np.vstack([z[n:], np.zeros((q, n + m))])
    fresh = present - value[p:] - memory[p:]
    at_present = windows[:p] + [np.vstack(pair) for pair in zip(fresh, windows[p:], strict=True)]
    own = (model.stride + 1) / (2 * model.stride) if ramps else 1.0
    mix = [np.array([own, 1 - own] if ramps and s in u else [1.0]) for s in signals]
    terms = list(zip(signals, ages, mix, strict=True))
    regressors = np.array([w @ at_present[s][age : age + len(w)] for s, age, w in terms])

    following = np.vstack([model.theta @ regressors, fresh])
    values = np.vstack([value[:p] + following[:p] + memory[:p], present])
    step = np.array(
        [values[s] if k < 0 else following[s] if k == 0 else z[place[s, k - 1]] for s, k in entries]
    )

    # C(1) s / C, which is s itself at rest, obeys the model's equation but for the offset.
    later, gain = np.cumsum(loop_filter[:0:-1])[::-1], loop_filter.sum()

    def smoothed(s: int, back: int) -> Array:
        return value[s] + later @ windows[s][:degree] - gain * windows[s][:back].sum(axis=0)

    before = [
        w @ [smoothed(s, age + k + (not newest[s])) for k in range(len(w))] for s, age, w in terms
    ]
    offset = np.array([smoothed(s, 0) for s in y]) - model.theta @ np.array(before)

    amplified = np.linalg.norm(inverse_filter(loop_filter, np.eye(_PULSE_STEPS, 1)))
    size = model.spread[[*(s for s, _ in entries), *u]]
    at_rest = size[:, None] * (value.T + np.pad(z[n:].T, ((0, 0), (p, q)))) / model.spread
    return Predictor(
        step=size[:n, None] * step / size,
        on_error=np.eye(n, p) + np.eye(n, p, -p),
        regressors=regressors / size,
        offset=(model.spread[:p, None] * offset / size)[:, :n],
        resting=at_rest[:, : p + m],
        on_disturbances=at_rest[:n, p + m :],
        last_input=value[u],
        unit=size * [*(1.0 if k < 0 else amplified for _, k in entries), *np.ones(m)],
        computed=2 * (p + q) + m,
    )
