"""Choices of multipliers side by side, over data lengths, noise levels and seeds."""
