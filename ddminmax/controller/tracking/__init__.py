"""A tracker's design: its linear law, the tuning of that, and the records for its kernels."""
