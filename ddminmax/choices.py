"""The names and defaults of options. They stand apart from their use, so that the command's help
can show them without loading the solver."""

BACKENDS = ("native", "cvxopt", "mosek", "picos")
PER_SAMPLE, LEARNT = "per-sample", "learnt"  # choices of multipliers
COMPARED = (PER_SAMPLE, LEARNT, "blocks:10", "common")  # by default
CONFIDENCE, ESTIMATE = "confidence", "estimate"  # noise sets that are taken from the data
LEVEL = 0.99  # of a confidence set
MARGIN = 1.2  # on the radius of an estimate
UNSEEN = ("unseen_median", "unseen_worst")  # figures of a comparison that need no first state
FIGURES = ("gamma", "cost_ratio", "setup_time", "step_time", "reach", "iterations", *UNSEEN)
PLANT_FILE = ("x0", "Q", "R", "Su", "Sx", "u_max", "x_max", "u_min", "x_min")  # besides A and B
