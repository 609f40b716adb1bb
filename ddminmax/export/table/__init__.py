"""A table of certified answers, which runs without a solver, in Python and as C."""
