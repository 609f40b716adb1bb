"""Figures that are made without pyplot, so that they need no display."""

import io
from typing import Any

import numpy as np
from matplotlib import figure
from matplotlib.axes import Axes


class Figure(figure.Figure):
    """A figure that a notebook shows. It would show matplotlib's own only after pyplot is used."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def panels(
    ax: Any, shape: tuple[int, int], size: tuple[float, float], **sharing: Any
) -> tuple[Any, Any]:
    """Return a figure and its grid of axes.

    Args:
        ax: The user's axes: one for each panel, or one that all panels share. If it is None, a
            figure of this ``size`` in inches is made.
    """
    if ax is None:
        made = Figure(figsize=size, layout="constrained")
        return made, made.subplots(*shape, squeeze=False, **sharing)
    given, count = np.ravel(np.array(ax, object)), shape[0] * shape[1]
    if len(given) not in (1, count) or not all(isinstance(one, Axes) for one in given):
        raise ValueError(
            f"ax must be one matplotlib Axes, or {count} of them for this plot's {shape[0]} x "
            f"{shape[1]} panels"
        )
    root = given[0].figure.figure  # of a subfigure too
    return root, np.resize(given, shape)
