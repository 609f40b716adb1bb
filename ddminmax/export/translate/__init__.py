"""A translator from the kernels' Python source to C99, line for line and with their comments.

numba has already checked the kernels' types, so the translator only refuses what C lacks, or what
would mean something else there. docs/solver.md lists the subset of Python that it accepts.

It also finds the fields of the records that each kernel reads and writes, by an interprocedural
side-effect analysis. A field that no kernel writes can stay in flash, or become a constant.
"""
