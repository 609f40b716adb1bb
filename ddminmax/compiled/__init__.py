"""The kernels, which numba compiles: the SDP solver, the free moves and the tracker's step."""
