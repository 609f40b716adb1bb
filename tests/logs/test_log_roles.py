"""States or outputs, inputs and disturbances; and a log that cannot be changed."""

import copy

import numpy as np
import pytest

from ddminmax import read_log


@pytest.fixture
def path(tmp_path):
    rows = "".join(f"{i},{i + 1},{10 * i},{'' if i == 3 else -i}\n" for i in range(6))
    (tmp_path / "log.csv").write_text("time,level,pump,rain\n" + rows)
    return tmp_path / "log.csv"


@pytest.mark.parametrize("none", [None, [], ""])
def test_states_and_outputs_differ_only_in_their_names(path, none):
    states = read_log(path, states="level", inputs="pump", disturbances=none)
    outputs = read_log(path, outputs="level", inputs="pump", disturbances=none)
    assert (states.state_names, states.output_names) == (("level",), ())
    assert (outputs.state_names, outputs.output_names) == ((), ("level",))
    for log in (states, outputs):
        assert log.y is log.x
        assert (log.x.ravel().tolist(), log.d.shape) == ([1, 2, 3, 4, 5, 6], (6, 0))
    assert repr(outputs) == "Log(rows=6, outputs=('level',), inputs=('pump',))"


def test_a_missing_disturbance_breaks_the_transition_out_of_its_row(path):
    with pytest.warns(UserWarning, match="1 touches a missing value"):
        log = read_log(path, outputs="level", inputs="pump", disturbances="rain")
    assert log.disturbance_names == ("rain",)
    np.testing.assert_array_equal(log.d.ravel(), [0, -1, -2, np.nan, -4, -5])
    assert (log.starts().tolist(), log.starts(2).tolist()) == ([0, 1, 2, 4], [0, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give states or outputs:"),
        ({"states": 1, "outputs": 1}, "not both"),
        ({"states": 1, "disturbances": "rain"}, "disturbances need outputs"),
        ({"outputs": []}, "outputs is empty"),
        ({"outputs": "pump"}, "twice, in outputs and in inputs"),
        ({"outputs": 1, "disturbances": "pump"}, "twice, in inputs and in disturbances"),
        ({"outputs": 1, "time": 1}, "one of the outputs"),
    ],
)
def test_errors_name_the_role(path, options, message):
    with pytest.raises(ValueError, match=message):
        read_log(path, inputs="pump", **options)


def test_experiments_need_as_many_outputs(tmp_path):
    for width in (1, 2):
        np.savez(tmp_path / f"{width}.npz", y=np.ones((5, width)), u=np.ones(5))
    with pytest.raises(ValueError, match=r"number of outputs is 2 in .* but 1 in"):
        read_log([tmp_path / "1.npz", tmp_path / "2.npz"], outputs="y", inputs="u")


@pytest.mark.parametrize("clone", [lambda log: log, copy.deepcopy])
def test_a_log_is_read_only(path, clone):
    log = clone(read_log(path, outputs="level", inputs="pump"))
    for name in ("x", "y", "d", "period", "output_names"):
        with pytest.raises(AttributeError, match="call read_log again"):
            setattr(log, name, None)
    assert not any(array.flags.writeable for array in (log.x, log.u, log.d))
