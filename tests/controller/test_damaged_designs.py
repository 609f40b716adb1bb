"""A damaged design loads as it was saved, or raises ValueError."""

import json
import pickle

import numpy as np
import pytest

import ddminmax as dd
from support import CASES
from support.models import model

ODD_NOISE = [{"shares": [1, 0]}, {"shares": [2, 1]}, {"energy": True}, {"colour": 0.5}]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    found = {name: CASES / f"{name}.ddm" for name in ("design_v1", "design_v2", "tracker_v2")}
    found["newest"] = tmp_path_factory.mktemp("designs") / "newest.ddm"
    dd.save(dd.load(found["design_v2"]), found["newest"])
    return found


@pytest.mark.parametrize("name", ["design_v1", "design_v2", "tracker_v2", "newest"])
def test_flipped_bits_and_cuts(tmp_path, files, name):
    whole, path, random = files[name].read_bytes(), tmp_path / "damaged", np.random.default_rng(0)
    saved, directory = pickle.dumps(dd.load(files[name])), whole.index(b"PK\1\2")
    # A longer comment in one record of the directory hides the next ones.
    comments = [at + 32 for at in range(directory, len(whole)) if whole.startswith(b"PK\1\2", at)]
    places = [*random.integers(len(whole), size=30), *random.integers(directory, len(whole), 30)]
    for place in [*places, *comments]:
        damaged = bytearray(whole)
        damaged[place] ^= 64 if place in comments else 1 << int(random.integers(8))
        path.write_bytes(damaged)
        try:
            loaded = dd.load(path)
        except ValueError as error:
            assert str(path) in str(error)
        else:
            assert pickle.dumps(loaded) == saved
    for length in (0, *random.integers(len(whole), size=10)):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="not a whole ddminmax design"):
            dd.load(path)


def repacked(source, folder, **changes):
    """Change entries or header keys, with right checksums in the zip. None drops an entry."""
    arrays = dict(np.load(source))
    header = json.loads(arrays["header"].tobytes())
    for name, value in changes.items():
        part = next((part for part in (header, header["options"]) if name in part), arrays)
        part[name] = value(part[name]) if callable(value) else value
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    np.savez(folder / "new.npz", **{k: v for k, v in arrays.items() if v is not None})
    return folder / "new.npz"


def test_the_manifest_misses_no_entry_and_no_change(tmp_path, files):
    assert dd.load(repacked(files["newest"], tmp_path)).max_iterations == 90
    lost = [{name: None} for name in np.load(files["newest"]) if name != "header"]
    for change in [*lost, {"u_max": lambda u: 2 * u}, {"hold": False}, {"Sx": np.eye(2)}]:
        with pytest.raises(ValueError, match="manifest"):
            dd.load(repacked(files["newest"], tmp_path, **change))


@pytest.mark.parametrize(
    ("name", "change"),
    [
        *(("design_v1", {key: None}) for key in ("Q", "u_min", "D_data", "observed", "metadata")),
        *(("design_v1", {"D_indptr": [0, 2**30, 5, end]}) for end in (40, 0, -1)),
        *(("design_v1", {"rate": rate}) for rate in (0, 1, np.nan, "fast")),
        ("design_v1", {"D_indices": lambda rows: rows + 999}),
        ("design_v1", {"D_indices": lambda rows: rows + 0.5}),
        ("design_v1", {"D_data": lambda values: values[:5]}),
        ("design_v1", {"observed": lambda rows: rows + 1}),
        ("design_v1", {"x_next": lambda rows: rows[::-1]}),
        ("design_v1", {"max_iterations": 2**70}),
        ("design_v1", {"options": {}}),
        ("design_v1", {"a_new_limit": 1.0}),
        ("design_v1", {"anchor": np.zeros((2, 1))}),
        ("design_v2", {"kind": "tracker"}),
        ("tracker_v2", {"outliers": [-1]}),
        ("tracker_v2", {"log_linked": lambda linked: linked.astype(int)}),
        ("tracker_v2", {"log_d": lambda d: d[:5]}),
        ("tracker_v2", {"log_u": lambda u: u * np.nan}),
        ("tracker_v2", {"lags": [10**9, 2]}),
        ("tracker_v2", {"stride": 2**62}),
        *(("tracker_v2", {"offset_gain": gain}) for gain in (np.nan, 2.0, None)),
    ],
)
def test_wild_values_reach_no_kernel(tmp_path, files, name, change):
    with pytest.raises(ValueError, match="is a damaged design"):
        dd.load(repacked(files[name], tmp_path, **change))


@pytest.mark.parametrize(
    "change",
    [
        *({"experiments": counts} for counts in (None, [30, 9], [39, -1], [30.0, 8.0], [38])),
        *({"noise": lambda noise, odd=odd: noise | odd} for odd in ODD_NOISE),
        *({name: None} for name in ("prior_radius", "polytope_b", "polytope_C")),
        {"prior_B": lambda B: B + 1},
        {"prior_radius": -1.0},
        {"polytope_D": lambda D: D[:2]},
        {"decay": 2.0},
    ],
)
def test_wild_models_reach_no_kernel(tmp_path, change):
    """Version 2 has no manifest, which would notice any change."""
    path, older = tmp_path / "design.ddm", {"version": 2, "manifest": None}
    dd.save(dd.Controller(model("experiments+prior+polytope+decay").problem), path)
    assert dd.load(repacked(path, tmp_path, **older)).problem.decay == 0.9
    with pytest.raises(ValueError, match="is a damaged design"):
        dd.load(repacked(path, tmp_path, **older, **change))


@pytest.mark.parametrize(
    ("change", "words"),
    [({"version": 5}, "upgrade ddminmax"), ({"x": np.array([print], object)}, "not a whole")],
)
def test_a_newer_or_pickled_file_is_refused(tmp_path, files, change, words):
    with pytest.raises(ValueError, match=words):
        dd.load(repacked(files["newest"], tmp_path, **change))
