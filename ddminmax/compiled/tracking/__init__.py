"""A tracker's step. docs/tracker.md describes the method, and `track.py` is the place to start.

Each call handles one *row*, a sample at the log's rate. Every `stride`-th row is a *control step*:

    sensors, actuators, gate    detect failed sensors, stuck actuators and outliers
    filter, state               update the state estimate, and with it the estimate of the load
    target                      find the steady state nearest the reference
    step, relaxation            plan the moves towards it, with the QP of `compiled/horizon`
"""
