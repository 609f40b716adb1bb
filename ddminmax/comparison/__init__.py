"""Multiplier choices side by side, over data lengths, noise levels and seeds."""

from .sweep import compare
from .table import Comparison

__all__ = ["Comparison", "compare"]
