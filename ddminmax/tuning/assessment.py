"""All that is predicted of a chosen tracker. Reports and plots read this, and work nothing out."""

from typing import NamedTuple

import numpy as np

from ..util.arrays import Array
from .criterion import margins, performance
from .proof import loop_of
from .rehearsal import Rehearsal, StepResponse
from .search import Candidate


class Assessment(NamedTuple):
    """The margins and the jitter are those of the loop without limits, on the best model."""

    candidate: Candidate
    steps: list[StepResponse]  # with its limits, on each validation model
    margins: tuple[float, float, float]  # the least and the most gain, and the longest delay
    jitter: Array  # the standard deviation of each input's change in a step, from noise
    norm: float  # the H-infinity norm of the loop around the uncertainty; a proof needs under 1
    certified_share: float  # of the control steps of wide moves, with noise and a load
    seconds: Array  # that each of those took


def assess(candidate: Candidate, start: Array | None) -> Assessment:
    """Analyse and simulate the loop. Its steps begin at the outputs ``start``, if given."""
    law, task, plant = candidate.tuning.law, candidate.task, candidate.validation[0].plant
    rehearsal = Rehearsal(candidate.tuning, task)
    wide = rehearsal.wide_steps(plant)
    seconds = np.concatenate([run.seconds for run in wide])
    return Assessment(
        candidate,
        steps=[rehearsal.typical_step(one.plant, start) for one in candidate.validation],
        margins=margins(law, plant),
        jitter=performance(law, plant, task.Q, task.R).jitter,
        norm=loop_of(law).peak_gain(),
        certified_share=1 - sum(run.uncertified for run in wide) / len(seconds),
        seconds=seconds,
    )
