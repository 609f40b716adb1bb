"""A controller with free moves, kicked at tight limits with noise in the loop."""

from typing import Any

import numpy as np

import ddminmax as dd

from . import QUICK, shown_as


class KickedStep:
    params = [4] if QUICK else [4, 8]
    param_names, timeout = ("n",), 300

    def setup_cache(self) -> dict[int, Any]:
        if not hasattr(dd.Controller, "horizon"):
            return {}
        from benchmarks.studies.free_moves import kicked_pairs

        return {
            n: np.hstack(
                [[run.seconds for run in pair] for pair in kicked_pairs(n, 1 if QUICK else 4)]
            )
            for n in self.params
        }

    def setup(self, found: dict[int, Any], n: int) -> None:
        if n not in found:
            raise NotImplementedError  # asv skips such a commit

    @shown_as("Mean kicked step with free moves", "seconds")
    def track_mean(self, found: dict[int, Any], n: int) -> float:
        return found[n][1].mean()

    @shown_as("95th-percentile kicked step with free moves", "seconds")
    def track_p95(self, found: dict[int, Any], n: int) -> float:
        return np.quantile(found[n][1], 0.95)

    @shown_as("Mean kicked step with free moves over the paper's", "ratio")
    def track_ratio_to_paper(self, found: dict[int, Any], n: int) -> float:
        return found[n][1].mean() / found[n][0].mean()
