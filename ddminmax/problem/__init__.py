"""The statement of a control problem: data, noise, weights and limits, and their checks."""
