"""A primal-dual interior-point method with column generation, which can solve any step.

solve       the iteration, its working set, and when it gives up
starts      where it starts, warm or cold
steps       one predictor-corrector step, plain or on the self-dual embedding
direction   the Newton system and its iterative refinement
"""
