"""The tables of docs/performance.md on fewer seeds, and the stall rate. Lower is better in all."""

from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks import steps
from benchmarks.common.loops import NOISY

from . import QUICK, shown_as

_LOOPS = ["reactor"] if QUICK else list(NOISY)
_SEEDS, _REPEATS = (1, 1) if QUICK else (4, 5)
_Found = dict[str, dict[str, Any]]  # by loop and by solver


class ColdSolve:
    params, param_names, timeout = _LOOPS[:4], ("loop",), 600

    def setup_cache(self) -> _Found:
        try:
            from benchmarks import peers
        except ImportError:  # a commit that builds its SDP elsewhere
            return {}
        found, rivals = {}, ["Clarabel", "QICS"]
        peers.warm_up(self.params, rivals)
        with threadpool_limits(1):
            for loop in self.params:
                duels = peers.measure(NOISY[loop], _SEEDS, patience=2, peers=rivals)
                best = duels[peers.fastest(duels)]
                assert not any(duel.we_failed for duel in best)
                seconds = sum(duel.ours for duel in best) / len(best)
                found[loop] = {"seconds": seconds, "share": 1 / peers.ratio(best)}
        return found

    def setup(self, found: _Found, loop: str) -> None:
        if loop not in found:
            raise NotImplementedError

    @shown_as("Cold solve", "seconds")
    def track_mean(self, found: _Found, loop: str) -> float:
        return found[loop]["seconds"]

    @shown_as("Cold solve over the faster of Clarabel and QICS", "ratio")
    def track_ratio_to_peers(self, found: _Found, loop: str) -> float:
        return found[loop]["share"]


class WarmStep:
    params, param_names, timeout = _LOOPS, ("loop",), 600

    def setup_cache(self) -> _Found:
        with threadpool_limits(1):
            return {loop: steps.measure(NOISY[loop].cases(_SEEDS), _REPEATS) for loop in _LOOPS}

    @shown_as("Mean warm step", "seconds")
    def track_mean(self, found: _Found, loop: str) -> float:
        return found[loop][steps.OURS].mean

    @shown_as("99th-percentile warm step", "seconds")
    def track_p99(self, found: _Found, loop: str) -> float:
        return found[loop][steps.OURS].p99

    @shown_as("Warm step over OSQP's on a nominal QP", "ratio")
    def track_ratio_to_osqp(self, found: _Found, loop: str) -> float:
        return found[loop][steps.OURS].mean / found[loop]["OSQP"].mean

    @shown_as("Warm step over DAQP's on a nominal QP", "ratio")
    def track_ratio_to_daqp(self, found: _Found, loop: str) -> float:
        return found[loop][steps.OURS].mean / found[loop]["DAQP"].mean


class TrackerAtLimits:
    """With its limits active, and noise in the loop."""

    params = ["airliner"] if QUICK else ["drive", "airliner", "cart"]
    param_names, timeout = ("rig",), 300

    def setup_cache(self) -> dict[str, Any]:
        try:
            from benchmarks.studies.at_limits import LIMIT_RIGS, step_seconds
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


class EdgeOfFeasibility:
    timeout = 600

    def setup(self) -> None:
        try:
            from benchmarks.stalls import stall_rate
        except ImportError:  # a commit whose solver it cannot reach
            raise NotImplementedError from None
        self.stall_rate = stall_rate

    @shown_as("Stall rate at the edge of feasibility", "percent")
    def track_stall_rate(self) -> float:
        return 100 * self.stall_rate(4 if QUICK else 400)
