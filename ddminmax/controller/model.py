"""A step's SDP as a PICOS problem, to which a user adds constraints of their own."""

from typing import Any, NamedTuple

import numpy as np

from ..backends import load_backend
from ..sdp.program import Sdp
from ..sdp.standard import StandardForm
from .solution import AnswerLayout

_ACCURACY = 3e-7  # asked of CVXOPT, which breaks down when it is pushed much further


class PicosModel(NamedTuple):
    """The SDP at one state, with its unknowns as affine expressions in the user's units.

    Attributes:
        problem: A ``picos.Problem`` in conditioned variables. Its objective is gamma over a
            constant.
        H, L, gamma, tau: As those of `Solution`.
    """

    problem: Any
    H: Any
    L: Any
    gamma: Any
    tau: Any


def picos_model(sdp: Sdp, layout: AnswerLayout) -> PicosModel:
    """State the whole SDP, at the state that its step has begun with."""
    backend, state = load_backend("picos"), sdp.step.state
    if state.resting:
        raise ValueError(
            "x is the set point, where H, L and gamma are zero whatever the constraints; give "
            "another state"
        )
    form = StandardForm(sdp.step)
    (H, L, gamma, t), lmis = backend.state_lmis(sdp, form.all_ids())
    problem, constant = backend.new_problem(gamma, _ACCURACY), backend.constant
    for block, lmi in enumerate(lmis):
        scale = constant(np.diag(form.block_scale(block)))
        problem.add_constraint(scale * lmi * scale >> 0)

    area, samples = state.scale**2, sdp.step.store.samples.count
    on_x = constant(state.scale * sdp.coordinates.from_state)
    on_u = constant(state.scale * sdp.coordinates.from_input)
    if t is None:  # exact data
        tau = constant(np.zeros((layout.T, 1)))
    else:
        tau = backend.sparse_product((state.scale / layout.radius) ** 2 * layout.to_tau(samples), t)
    named = {"H": on_x * H * on_x.T, "L": on_u * L * on_x.T, "gamma": area * gamma, "tau": tau}
    return PicosModel(problem, *(value.renamed(name) for name, value in named.items()))
