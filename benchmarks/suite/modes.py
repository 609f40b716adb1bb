"""The native solver under online noise, and while learning."""

import numpy as np

import ddminmax as dd
from benchmarks.common.loops import NOISY, checked_replay, replay_learning

from . import QUICK, shown_as

_REPEATS = 1 if QUICK else 15  # each step counts with its fastest


class OnlineNoise:
    params = ["reactor"] if QUICK else ["reactor", "n = 4", "n = 8"]
    param_names, timeout = ("loop",), 180

    def setup(self, loop: str) -> None:
        self.noise = dd.Noise.ball(radius=0.2 * NOISY[loop].plant(0).radius)
        self.runs = NOISY[loop].runs(2, online_noise=self.noise)

    @shown_as("Mean step under online noise", "seconds")
    def track_mean_step(self, _loop: str) -> float:
        means = []
        for run in self.runs:
            controller = dd.Controller(run.problem, online_noise=self.noise)
            times = [checked_replay(controller, run).seconds[1:] for _ in range(_REPEATS)]
            means.append(np.min(times, axis=0).mean())
        return float(np.mean(means))

    @shown_as("Set-up under online noise")
    def time_set_up(self, _loop: str) -> None:
        assert dd.Controller(self.runs[0].problem, online_noise=self.noise).settling_region


class Learning:
    params = (["reactor"] if QUICK else ["reactor", "n = 4"], [None, 200])
    param_names, timeout = ("loop", "max_samples"), 180

    @shown_as("Observing and solving", "seconds")
    def track_observe_and_solve(self, loop: str, max_samples: int | None) -> float:
        options = {"max_samples": max_samples} if max_samples else {}
        means = [
            np.min([replay_learning(run, **options) for _ in range(_REPEATS)], axis=0).mean()
            for run in NOISY[loop].runs(2)
        ]
        return float(np.mean(means))
