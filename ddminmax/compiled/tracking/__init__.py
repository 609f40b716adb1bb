"""A tracker's step. docs/tracker.md describes the method, and `track.py` is the place to start.

Each call handles one *row*, a sample at the log's rate. Every `stride`-th row is a *control step*:

    faults              detect outliers, frozen sensors and stuck actuators
    estimator           update the state estimate, and with it the estimate of the load
    step                find the steady state nearest the reference, and set the plan's task
    moves, tightening   plan the moves towards it, with the QP of `compiled/horizon`
"""
