"""Choices of multipliers: tau = D s with s >= 0, for a nonnegative T x k matrix D."""
