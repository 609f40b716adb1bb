"""Data-driven min-max MPC: from a noisy log to a constrained controller with a guarantee."""

from .data import Data

__all__ = ["Data"]
