"""Studies of control quality. Each prints its tables: ``python -m benchmarks.studies.NAME``."""
