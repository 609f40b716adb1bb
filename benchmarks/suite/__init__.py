"""The asv suite. It runs against earlier commits too, and skips what they lack.

DDMINMAX_QUICK=1 keeps only the smallest cases. DDMINMAX_SOURCE names a folder whose ``ddminmax``
is measured in place of the installed one.
"""

import os
import sys
from importlib import import_module
from pathlib import Path

QUICK = bool(os.environ.get("DDMINMAX_QUICK"))

for _library in ("OPENBLAS", "OMP", "MKL", "NUMBA"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"

# asv imports this folder on its own. The checkout lends `benchmarks`, and then leaves the path,
# where it would hide the commit on trial.
sys.path.insert(0, str(Path(__file__).parents[2]))
import_module("benchmarks")
del sys.path[0]
if source := os.environ.get("DDMINMAX_SOURCE"):
    sys.path.insert(0, source)
