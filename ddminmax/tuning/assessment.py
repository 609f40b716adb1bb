"""All that is said of a chosen tracker. Reports and plots read this, and work nothing out."""

from typing import NamedTuple

import numpy as np

from ..util.arrays import Array
from .linear import Margins, margins, performance
from .proof import loop_of
from .rehearsal import Rehearsal, StepResponse
from .search import Choice


class Assessment(NamedTuple):
    """Margins and jitter are those of the loop without limits, on the best validation model."""

    choice: Choice
    steps: list[StepResponse]  # with its limits, on each validation model
    margins: Margins
    jitter: Array
    norm: float  # the H-infinity norm of the loop around the uncertainty; a proof needs < 1
    certified_share: float  # of the control steps of wide moves, with noise and a load
    seconds: Array  # that each of those took


def assess(choice: Choice, start: Array | None = None) -> Assessment:
    """The steps begin at the outputs ``start`` if those are given."""
    (law, *_), task, plants = choice.tuning, choice.task, choice.validation.plants
    rehearsal = Rehearsal(choice.tuning, task)
    wide = rehearsal.wide_steps(plants[0])
    seconds = np.concatenate([run.seconds for run in wide])
    return Assessment(
        choice,
        steps=[rehearsal.usual_step(plant, start) for plant in plants],
        margins=margins(law, plants[0]),
        jitter=performance(law, plants[0], task.Q, task.R).jitter,
        norm=loop_of(law).peak_gain(),
        certified_share=1 - sum(run.uncertified for run in wide) / len(seconds),
        seconds=seconds,
    )
