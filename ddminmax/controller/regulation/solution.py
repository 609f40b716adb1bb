"""The answer of a step with free moves."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from ...compiled.records import ANSWER_COUNT, ANSWER_HEAD
from ...compiled.regulation.entry import SHOW_PLAN, regulator_entry
from ...compiled.regulation.records import Regulation
from ...problem.data import Equilibrium
from ...problem.region import Region
from ...util.arrays import Array
from ..solution import Path, Solution
from .law import RegulatorLaw


class PlanLayout(NamedTuple):
    """How to read such answers."""

    n: int
    m: int
    set_point: Equilibrium
    law: RegulatorLaw
    record: Regulation  # only its design is read


class Planned(Solution):
    """F and P are fixed, and ``u`` is the set point's input plus ``F e`` plus the first move."""

    __slots__ = ()
    _layout: PlanLayout  # type: ignore[assignment]

    @property
    def aim(self) -> Equilibrium:
        """The set point of this step."""
        return self._layout.set_point

    @property
    def F(self) -> Array:
        return self._layout.law.gain.F.copy()

    @property
    def P(self) -> Array:
        return self._layout.law.gain.P.copy()

    @property
    def tau(self) -> Array:
        return self.gamma * self._layout.law.tau

    @property
    def tau_prior(self) -> Array:
        return self.gamma * self._layout.law.tau_prior

    @property
    def region(self) -> Region:
        level = self._answer.item(ANSWER_HEAD + self._layout.m) ** 2
        return Region(self._layout.set_point.x, self.P, level)

    @property
    def prediction(self) -> Path:
        n, m, set_point, _, record = self._layout
        plan = (copy := deepcopy(record)).plan
        plan.start[:n], plan.moves[:] = np.split(self._answer[ANSWER_HEAD + m + 1 :], [n])
        copy.span = span = int(self._answer[ANSWER_COUNT])
        regulator_entry()(SHOW_PLAN, copy.address)
        tables = np.reshape([plan.value, plan.tube], (2, plan.qp.rows.channels, -1))
        path, tube = tables[:, : n + m, :span].transpose(0, 2, 1)
        tube = tube + record.noise[: n + m, :span].T
        return Path(path[:, :n] + set_point.x, path[:, n:] + set_point.u, tube[:, :n], tube[:, n:])
