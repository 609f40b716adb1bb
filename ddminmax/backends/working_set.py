"""Which multipliers the next round gets.

A round costs a whole solve, and a spare multiplier little. Under noise the state turns, and the
samples that bind come and go. So the working set also holds those that came nearest to binding in
the last rounds. It widens when a round has missed one, and narrows slowly while none does.
"""

import numpy as np

from ..compiled.records import Step
from ..util.arrays import Array, IntArray

_NARROWEST, _WIDEST = 2, 10  # the working set's size, as multiples of 2n + m
_WIDENING, _NARROWING = 2.0, 0.95  # factors on that size after a round with and without a miss
_FADING = 0.97  # the forgetting factor on a member's best score, per round
_BINDING = 0.99  # a member with a higher score always stays
_SURVEYED = 20_000  # samples that are candidates in a long log; the certificate still prices all


class WorkingSet:
    def __init__(self, step: Step) -> None:
        self._step = step
        self.forget()

    def forget(self) -> None:
        self._merits: dict[int, float] = {}  # of each member: its best score, faded
        self._width: float = _WIDEST

    def choose(self) -> bool:
        """Refill the working set of a priced point; return whether it lacked a violated one."""
        step, point, prices = self._step, self._step.point, self._step.prices
        core, rows, held = step.lmi.core, step.lmi.rows, point.count
        missed = bool(prices.count and prices.scores[0] > 1.0)
        width = self._width * (_WIDENING if missed else _NARROWING)
        self._width = min(max(width, _NARROWEST), _WIDEST)

        ids = np.concatenate([point.ids[:held], np.setdiff1d(self._pool(), point.ids[:held])])
        scores, merits, t = self._scores(ids), np.zeros(len(ids)), np.zeros(len(ids))
        merits[:held] = [_FADING * self._merits.get(one, 0.0) for one in ids[:held].tolist()]
        t[:held] = point.y[core : core + held]
        ranks = np.maximum(scores, merits)
        if not point.relative_gap:
            # The round was infeasible. Its ray's many violators would displace the members that
            # cut off earlier rays, and the rounds would cycle. So only the first few outrank them.
            ranks[held + np.argsort(-scores[held:])[3 * rows :]] = 0.0
        binding = np.argsort(-scores[:held])[: step.capacity - rows]
        binding = binding[scores[binding] > _BINDING]
        ranks[binding] = np.inf
        size = min(max(int(self._width * rows), len(binding) + rows), step.capacity)
        kept = np.sort(np.argsort(-ranks)[:size])

        point.count = k = len(kept)
        point.ids[:k], point.y[core : core + k] = ids[kept], t[kept]
        point.z[:k] = (1.0 - scores[kept]) * prices.unit
        merits = np.maximum(np.minimum(scores, 1.0), merits)
        self._merits = dict(zip(ids[kept].tolist(), merits[kept].tolist(), strict=True))
        return missed

    def _pool(self) -> IntArray:
        store, prices = self._step.store, self._step.prices
        if store.screened:
            ids = store.groups + store.shortlist_ids[: store.shortlist.count]
        else:
            total = store.groups + store.samples.count
            ids = np.arange(0, total, total // _SURVEYED + 1)
        return np.concatenate([ids, prices.ids[: prices.count]])

    def _scores(self, ids: IntArray) -> Array:
        """As in pricing: above one, the whole SDP wants that multiplier."""
        store, dual, rows = self._step.store, self._step.prices.dual, self._step.lmi.rows
        grouped, scores = ids < store.groups, np.empty(len(ids))
        v = store.samples.vectors[:rows, ids[~grouped] - store.groups]
        with np.errstate(all="ignore"):  # a ray may put no weight on the noise
            scores[grouped] = store.means[ids[grouped], : dual.size] @ dual.ravel()
            scores[~grouped] = np.einsum("ij,ij->j", dual[:rows, :rows] @ v, v)
        return np.nan_to_num(scores)
