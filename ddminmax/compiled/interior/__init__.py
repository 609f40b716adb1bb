"""The native solver: a primal-dual interior-point method on a working set."""
