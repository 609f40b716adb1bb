"""Which transitions a log gives: time, missing values, stretches, origin and stride."""

import numpy as np
import pytest

from ddminmax.logs import read_log


@pytest.fixture
def write(tmp_path):
    def write(times=range(8), *, header="time,x,u", holes=(), name="log.csv"):
        """Write a log whose row i has x = i and u = 10 i, but for (row, column, text) holes."""
        rows = [[str(time), str(i), str(10 * i)] for i, time in enumerate(times)]
        for row, column, text in holes:
            rows[row][column] = text
        (tmp_path / name).write_text("\n".join([header, *map(",".join, rows)]) + "\n")
        return tmp_path / name

    return write


def read(source, **options):
    return read_log(source, **{"states": "x", "inputs": "u"} | options)


@pytest.mark.parametrize("text", ["", "NaN", "n/a", "#DIV/0!", "-inf", "-"])
@pytest.mark.parametrize(("column", "lost"), [(0, {2, 3}), (1, {2, 3}), (2, {3})])
def test_a_missing_value_drops_what_it_touches(write, text, column, lost):
    with pytest.warns(UserWarning, match=f"{len(lost)} transitions? dropped.*missing"):
        log = read(write(holes=[(3, column, text)]))
    assert log.dropped == len(lost)
    assert set(log.transitions().x.ravel()) == set(range(7)) - lost


@pytest.mark.parametrize(
    "form",
    [
        "{}",
        "2024-03-01T10:00:0{}Z",
        "01.03.2024 10:00:0{}",
        "3/1/2024 10:00:0{} AM",
        "10:00:0{}.250",
    ],
)
@pytest.mark.parametrize("header", ["Time (s),x,u", "t,x,u", ""])
def test_a_gap_drops_one_transition(write, form, header):
    path = write([form.format(t) for t in (0, 1, 2, 4, 5, 6)], header=header)
    with pytest.warns(UserWarning, match="1 spans a gap"):
        log = read(path, states=1, inputs=2)
    assert (log.period, log.starts().tolist()) == (1, [0, 1, 3, 4])
    assert read(path, states=1, inputs=2, time=None).dropped == 0


def test_a_stamp_split_by_spaces_has_one_name(tmp_path):
    rows = "".join(f"2024-03-01 10:00:0{2 * i} {i} {10 * i}\n" for i in range(4))
    (tmp_path / "log.txt").write_text("time x u\n" + rows)
    log = read(tmp_path / "log.txt")
    assert (log.period, log.x.ravel().tolist()) == (2, [0, 1, 2, 3])


@pytest.mark.parametrize(
    "times", [(0, 1.1, 1.9, 3.2, 4, 5), ("23:59:58", "23:59:59", "00:00:00", "00:00:01")]
)
def test_jitter_and_midnight_are_no_gaps(write, times):
    assert read(write(times)).dropped == 0


def test_a_clock_that_restarts(write):
    with pytest.warns(UserWarning, match="repeats or runs backwards"):
        assert read(write([0, 1, 2, 0, 1, 2])).starts().tolist() == [0, 1, 3, 4]


@pytest.mark.parametrize("header", ["T,x,u", ""])
def test_a_temperature_is_not_taken_for_time(write, header):
    path = write([20, 20.4, 20.5, 21.5, 21.2, 21.3, 22.5], header=header)
    log = read(path, states=1, inputs=2)
    assert (log.period, log.dropped) == (None, 0)


@pytest.mark.parametrize("header", ["time,x,u", "t,x,u"])
@pytest.mark.parametrize(
    ("times", "message"),
    [(range(8, 0, -1), "runs backwards"), ([0, 1, 2, "3x", 4, 5], "line 5.*not a number")],
)
def test_a_faulty_clock_is_refused(write, header, times, message):
    with pytest.raises(ValueError, match=message):
        read(write(times, header=header))


def test_experiments_are_not_linked(write):
    log = read([write(range(3)), write(range(3, 6), name="next.csv")])
    assert (log.starts().tolist(), log.dropped) == ([0, 1, 3, 4], 0)
    assert log.starts(2).tolist() == [0, 3]
    assert log.locate(4).endswith("next.csv, data row 1 (line 3)")


@pytest.mark.parametrize("header", ["k,x,u", "# k,x,u", "Tank rig\nk,x,u\n-,-,-", "k,x,u\n-,m,V"])
def test_appended_logs_are_not_linked(write, header):
    path = write(range(3), header=header)
    path.write_text(2 * path.read_text())
    log = read(path)
    assert (log.starts().tolist(), log.dropped) == ([0, 1, 3, 4], 0)
    assert "2 separate stretches" in log.notes[0]


def test_experiments_need_one_period(write):
    with pytest.raises(ValueError, match="sample periods differ"):
        read([write(), write(range(0, 16, 2), name="slow.csv")])


@pytest.mark.parametrize(
    ("rows", "starts"),
    [
        ("2:5", [2, 3]),
        ((2, 5), [2, 3]),
        (slice(-3, None), [5, 6]),
        ("5:100", [5, 6]),
        (":3,3:6", [0, 1, 3, 4]),
    ],
)
def test_rows(write, rows, starts):
    data = read(write(), rows=rows).transitions()
    assert data.x.ravel().tolist() == starts
    np.testing.assert_array_equal(data.x_next, data.x + 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": "0:4,3:"}, "overlap"),
        ({"rows": "20:"}, "select nothing"),
        ({"rows": "3:4"}, "single data row"),
        ({"rows": slice(0, 8, 2)}, "use a stride"),
        ({"inputs": "x"}, "selected twice"),
        ({"states": []}, "states is empty"),
        ({"states": 1.0}, "whole numbers"),
        ({"time": "x"}, "also one of the states"),
        ({"decimal": ";"}, "decimal must be"),
        ({"encoding": "klingon"}, "is unknown"),
    ],
)
def test_arguments_that_do_not_fit(write, options, message):
    with pytest.raises(ValueError, match=message):
        read(write(), **options)


def test_a_stride_averages_the_input_within_unbroken_windows(write):
    with pytest.warns(UserWarning, match="gap"):
        log = read(write([0, 1, 2, 3, 9, 10, 11]))
    data = log.transitions(stride=2)
    assert np.hstack([data.x, data.u, data.x_next]).tolist() == [[0, 5, 2], [1, 15, 3], [4, 45, 6]]
    with pytest.raises(ValueError, match="stride 4 leaves no transition"):
        log.transitions(stride=4)


def test_a_stride_steps_over_a_missing_state_but_not_a_missing_input(write):
    with pytest.warns(UserWarning, match="missing"):
        log = read(write(holes=[(1, 1, ""), (5, 2, "")]))
    assert log.starts(2).tolist() == [0, 2, 3]


@pytest.mark.parametrize(
    ("origin", "point"),
    [(None, [0, 0]), ("mean", [3.5, 35]), ([2], [2, 0]), ([2, 3], [2, 3]), (([2], [3]), [2, 3])],
)
def test_origin(write, origin, point):
    data = read(write()).transitions(origin)
    assert np.concatenate(data.origin).tolist() == point
    assert data.x[1] == 1


@pytest.mark.parametrize("rest", [0.0, 40.0])
def test_the_first_row_gets_the_input_that_held_it(tmp_path, rest):
    u = np.repeat([40.0, 70, 10, 55], 6)
    x = [21.0]
    for level in u:
        x.append(21 + 0.8 * (x[-1] - 21) + 0.1 * (level - rest))
    np.savez(tmp_path / "log.npz", x=x, u=u)
    origin = read(tmp_path / "log.npz").transitions("first").origin
    assert (origin.x, origin.u) == (21, rest)


@pytest.mark.parametrize("origin", ["last", [1, 2, 3]])
def test_an_origin_that_does_not_fit(write, origin):
    with pytest.raises(ValueError, match="origin must be"):
        read(write()).transitions(origin)


@pytest.mark.parametrize("form", ["20240301_10:00:{:02}", "Mar 01 2024 10:00:{:02}"])
def test_rare_stamps_show_gaps_and_are_refused_if_mistyped(write, form):
    times = [form.format(t) for t in range(20) if t != 9]
    with pytest.warns(UserWarning, match="1 spans a gap"):
        assert read(write(times, header="when,x,u")).period == 1
    with pytest.raises(ValueError, match=r"line 6.*'x1' is not a valid date"):
        read(write(times, header="t,x,u", holes=[(4, 0, "x1")]))


@pytest.mark.parametrize("blank", ["", "n/a", "---", "missing"])
def test_a_clock_is_found_below_rows_that_have_no_time_yet(write, blank):
    times = [blank] * 25 + [f"10:00:{2 * k:02}" for k in range(25)]
    with pytest.warns(UserWarning, match="25 touch missing values"):
        assert read(write(times, header="when,x,u")).period == 2


def test_clock_times_that_cannot_be_read_get_a_note(write):
    log = read(write([f"2024-03-01 10:00:{t:02} CET" for t in range(8)], header="Date,x,u"))
    assert log.period is None
    assert "'Date' looks like clock times" in log.notes[0]
