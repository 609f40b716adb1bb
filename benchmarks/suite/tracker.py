"""A tracker's step, with its limits active and noise in the loop."""

from typing import Any

from . import QUICK, shown_as


class StepAtLimits:
    params = ["airliner"] if QUICK else ["drive", "airliner", "cart"]
    param_names, timeout = ("rig",), 300

    def setup_cache(self) -> dict[str, Any]:
        try:
            from benchmarks.at_limits import LIMIT_RIGS, step_seconds
            from ddminmax.horizon import plan  # noqa: F401
        except ImportError:  # a commit without free moves
            return {}
        return {rig: step_seconds(LIMIT_RIGS[rig], 0, 1 if QUICK else 5) for rig in self.params}

    def setup(self, found: dict[str, Any], rig: str) -> None:
        if rig not in found:
            raise NotImplementedError  # asv skips it

    @shown_as("Mean tracker step at its limits", "seconds")
    def track_mean(self, found: dict[str, Any], rig: str) -> float:
        return found[rig]["ours"].mean()

    @shown_as("Worst tracker step at its limits", "seconds")
    def track_worst(self, found: dict[str, Any], rig: str) -> float:
        return found[rig]["ours"].max()

    @shown_as("Mean tracker step over warm DAQP's", "ratio")
    def track_ratio_to_daqp(self, found: dict[str, Any], rig: str) -> float:
        return found[rig]["ours"].mean() / found[rig]["warm"].mean()
