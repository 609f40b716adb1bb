"""A controller with a horizon: its fixed gain, the record of its kernels, and its free moves."""
