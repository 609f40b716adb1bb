"""An export's example: it replays a short closed loop, and checks the C against Python."""

import numpy as np
from numpy.typing import ArrayLike

from .spelling import INDENT, initialiser
from .templates import fill

STEPS = 12
# Another compiler rounds differently, so an input may be off by this many times its expected error.
SAFETY_FACTOR = 10.0
NO_BUDGET = "rig_set_max_iterations(&w, 0);  /* Python's answers had no budget */"


def example_code(
    measured: ArrayLike,
    inputs: ArrayLike,
    tolerances: ArrayLike,
    constants: list[str],
    setup: list[str],
    step: list[str],
) -> str:
    """Return the example of any kind of export.

    Args:
        measured, inputs: What Python was given and what it answered, with a row for each step.
        tolerances: How far each input of the C may be from Python's; one row serves every step.
        constants, setup: Further declarations, and the statements that follow ``rig_init``.
        step: Statements that answer ``MEASURED[t]`` in ``u``. They set ``status``, and may clear
            ``agrees``.
    """
    rows = np.broadcast_to(tolerances, np.shape(inputs))
    return fill(
        "example.c",
        steps=len(rows),
        signals=np.shape(measured)[1],
        measured=initialiser(measured),
        inputs=initialiser(inputs),
        tolerances=initialiser([[float(f"{value:.2g}") for value in row] for row in rows]),
        constants=constants,
        setup="".join(f"\n{INDENT}{line}" for line in setup),
        step=f"\n{2 * INDENT}".join(step),
    )


def constant_array(declared: str, values: ArrayLike) -> str:
    return f"static const {declared}[] = {initialiser(np.ravel(values))};"
