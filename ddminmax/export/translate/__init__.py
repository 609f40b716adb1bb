"""From the kernels' Python source to C99. docs/solver.md lists the subset that it knows.

`program` translates each kernel once, by way of `statements` and `expressions`. Beside the code,
they work out which arrays a kernel reads and writes. That decides what may stay in flash, and where
C's unspecified order of evaluation must be fixed.
"""
