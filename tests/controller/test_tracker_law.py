"""A tracker's law: it is saved with the design, and `set_weights` replaces it."""

import copy

import numpy as np
import pytest

import ddminmax as dd
from support import CASES
from support.logged import LAG, loaded, tracker_of
from support.saved import rewrite


@pytest.fixture(scope="module")
def original():
    return tracker_of(u_min=-1, u_max=3, y_max=2.2)


@pytest.fixture
def tracker(original):
    return copy.deepcopy(original)


def inputs_of(tracker):
    return dd.simulate(tracker, loaded(0.2), [0, 0], 40, reference=2.0).u


def test_load_fits_and_designs_nothing(tracker, tmp_path, monkeypatch):
    dd.save(tracker, tmp_path / "rig.ddm")
    for name in ("identify.models.fits_at", "controller.saving.rebuilt", "horizon.gain.gain_at"):
        monkeypatch.setattr(f"ddminmax.{name}", None)
    opened = dd.load(tmp_path / "rig.ddm")
    monkeypatch.undo()
    np.testing.assert_array_equal(inputs_of(opened), inputs_of(tracker))


@pytest.mark.parametrize(("name", "factor"), [("F", 30.0), ("D", 1e3), ("theta", 1.5)])
def test_a_law_that_fails_its_certificate_is_refused(tracker, tmp_path, name, factor):
    dd.save(tracker, path := tmp_path / "rig.ddm")
    rewrite(path, lambda _, arrays: arrays.update({f"law_{name}": factor * arrays[f"law_{name}"]}))
    with pytest.raises(ValueError, match="damaged design"):
        dd.load(path)


@pytest.mark.parametrize("version", [2, 3])
def test_an_older_tracker_keeps_its_choices_and_then_its_law(version, tmp_path):
    old = dd.load(CASES / f"tracker_v{version}.ddm")
    dd.save(old, tmp_path / "new.ddm")
    new, data = dd.load(tmp_path / "new.ddm"), old.problem.data
    assert (new.problem.data.lags, new.stride) == (data.lags, data.stride)
    assert (new.offset_gain, new.provable) == (old.offset_gain, True)
    np.testing.assert_array_equal(new.problem.data.x, data.x)
    d = [0.05] if version == 2 else None
    assert [new([y], [0.1], d) for y in (0, 0.01, 0.03)] == [
        old([y], [0.1], d) for y in (0, 0.01, 0.03)
    ]


def test_a_file_of_version_4_gives_the_inputs_that_it_gave_when_it_was_saved():
    inputs = inputs_of(dd.load(CASES / "tracker_v4.ddm"))[[0, 12, 39], 0]
    assert inputs == pytest.approx([3.0, 1.58489, 1.8], rel=1e-4)


def test_new_weights_keep_the_memory_and_the_limits(tracker):
    first = dd.simulate(tracker, loaded(0.3), [0, 0], 150, reference=1.0)
    gentle = copy.deepcopy(tracker)
    gentle.set_weights(R=10)
    assert gentle.problem.R == 10
    np.testing.assert_array_equal(gentle.offset, tracker.offset)
    held = dd.simulate(gentle, loaded(0.3), first.x[-1], 20, reference=1.0)
    assert held.u == pytest.approx(np.full((20, 1), 0.7), abs=1e-3)
    assert gentle([1], [1.2]) - 0.7 < 0.5 * (tracker([1], [1.2]) - 0.7)
    gentle([1], [9])
    assert gentle.target.x < 2.2


@pytest.mark.parametrize("weights", [{"R": 0}, {"Q": [1, 2]}, {"Q": np.nan}])
def test_after_a_failure_the_old_weights_stay(tracker, original, weights):
    with pytest.raises(ValueError, match=r"[QR]"):
        tracker.set_weights(**weights)
    np.testing.assert_array_equal(inputs_of(tracker), inputs_of(copy.deepcopy(original)))
    assert dd.simulate(tracker, LAG, [0, 0], 100, reference=1.0).y[-1] == pytest.approx(1, abs=0.01)
