"""From the kernels' Python source to C99. docs/solver.md lists the subset that it knows.

`program` translates each kernel once, by way of `statements` and `expressions`. numba has already
checked the kernels' types, so these only refuse what would mean something else in C. Beside the
code, they work out which fields a kernel reads and writes. That decides what may stay in flash.
"""
