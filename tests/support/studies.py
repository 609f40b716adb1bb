"""Small comparisons that run in this process."""

from concurrent.futures import ThreadPoolExecutor

import ddminmax as dd

PLANT, X0 = ([[0.9, 0.2], [0.0, 0.8]], [[0.0], [0.5]]), [1.0, 0.0]


def study(*given, **options):
    with ThreadPoolExecutor(1) as pool:
        usual = {"multipliers": "per-sample", "seeds": 1, "steps": 10, "executor": pool}
        return dd.compare(*given, **usual | options)


def problems_of(*given, **options):
    seen = []
    study(*given, **options, multipliers={"spy": lambda p: seen.append(p) or "per-sample"})
    return seen
