"""Workbooks, arrays and frames."""

import datetime
import struct

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from ddminmax.logs import read_log
from ddminmax.logs import table as limits
from support import ROOT

T = 0.5 * np.arange(8)
Y = np.arange(16).reshape(8, 2) ** 2 / 8
U = np.arange(8)[:, None] % 3 - 0.75
ROWS = [["time", "a", "b", "u"], *np.column_stack([T, Y, U]).tolist()]


def assert_signals(log, period=0.5):
    np.testing.assert_array_equal(log.x, Y)
    np.testing.assert_array_equal(log.u, U)
    assert (log.period, log.dropped) == (period, 0)


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "log.xlsx")
    return folder / "log.xlsx"


@pytest.mark.parametrize(("states", "inputs"), [("a,b", "u"), ([1, 2], 3)])
def test_a_table_among_titles_margins_and_notes(tmp_path, states, inputs):
    rows = [["Tank rig"], [], *ROWS[:4], [], *ROWS[4:], ["Mean", 1, 2, 3]]
    path = workbook(tmp_path, notes=[["Valve open"]], run=[[None, *row] for row in rows])
    log = read_log(path, states=states, inputs=inputs)
    assert_signals(log)
    assert log.locate(3).endswith("sheet 'run', data row 3 (sheet row 8)")


def test_several_tables_need_a_sheet(tmp_path):
    path = workbook(tmp_path, first=ROWS[:4], second=ROWS)
    with pytest.raises(ValueError, match=r"several sheets \('first', 'second'\)"):
        read_log(path, states="a,b", inputs="u")
    assert_signals(read_log(path, states="a,b", inputs="u", sheet="Second"))


def test_dates_and_numbers_stored_as_text(tmp_path):
    start = datetime.datetime(2024, 3, 1, 23, 59, 50)
    rows = [
        [start + datetime.timedelta(seconds=10 * t), a, b, str(u).replace(".", ",")]
        for t, a, b, u in ROWS[1:]
    ]
    path = workbook(tmp_path, run=[ROWS[0], *rows])
    assert_signals(read_log(path, states="a,b", inputs="u"), period=5)


def timed_workbook(folder, days, form):
    book = openpyxl.Workbook()
    book.active.append(["time", "tank\nlevel", "b", "u"])
    for day, row in zip(days, ROWS[1:], strict=True):
        book.active.append([day, *row[1:]])
        book.active.cell(book.active.max_row, 1).number_format = form
    book.save(folder / "log.xlsx")
    return read_log(folder / "log.xlsx", states="tank level,b", inputs="u")


@pytest.mark.parametrize("form", ["h:mm:ss", "h:mm AM/PM", "mm:ss.0", "[h]:mm:ss", "d/m/yy h:mm"])
@pytest.mark.parametrize("midnight", [1, 2, 60, 45352])
def test_a_sheets_clock_passes_midnight(tmp_path, form, midnight):
    log = timed_workbook(tmp_path, midnight + (T - 2) / 86400, form)
    assert_signals(log)
    assert log.state_names == ("tank level", "b")


@pytest.mark.parametrize("midnight", [0, 1])
def test_a_sheets_clock_starts_again_at_midnight(tmp_path, midnight):
    days = (T - 2) / 86400 % 1
    days[4] = midnight
    assert_signals(timed_workbook(tmp_path, days, "h:mm:ss"))


@pytest.mark.parametrize("form", ["yyyy-mm-dd hh:mm:ss.000", "[h]:mm:ss.000"])
@pytest.mark.parametrize("start", [0.4, 45352.4])
@pytest.mark.parametrize("step", [250e-6, 1.5e-3])
def test_a_sheets_times_keep_their_microseconds(tmp_path, form, start, step):
    log = timed_workbook(tmp_path, start + 2 * step * T / 86400, form)
    assert_signals(log, pytest.approx(step, abs=1.2e-6))


def test_dates_stored_to_15_digits_keep_a_round_period(tmp_path):
    days = [float(f"{45352.4 + t / 86400:.15g}") for t in T]
    assert_signals(timed_workbook(tmp_path, days, "yyyy-mm-dd hh:mm:ss"))


def matlab_object(name, kind):
    """A variable of class 17, which holds its name, its class's and a reference to its data."""

    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    def matrix(code, *parts):
        return element(14, element(6, struct.pack("<II", code, 0)) + b"".join(parts))

    reference = matrix(
        13, element(5, struct.pack("<ii", 2, 1)), element(1, b""), element(6, bytes(8))
    )
    return matrix(17, *(element(1, text.encode()) for text in (name, "MCOS", kind)), reference)


def test_matlab_objects_are_named(tmp_path):
    path = tmp_path / "log.mat"
    savemat(path, {"t": T, "y": Y, "u": U})
    objects = matlab_object("speed", "timeseries") + matlab_object("runs", "table")
    path.write_bytes(path.read_bytes() + objects)
    assert_signals(read_log(path, states="y", inputs="u"))
    with pytest.raises(ValueError, match=r"Left out: speed, runs;.*Only MATLAB reads"):
        read_log(path, states="speed", inputs="u")


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_mat_with_time_along_either_axis(tmp_path, turn, options):
    savemat(tmp_path / "log.mat", {"t": T, "y": turn(Y), "u": turn(U), "gain": 2.0}, **options)
    assert_signals(read_log(tmp_path / "log.mat", states="y", inputs="u"))


def test_mat_struct(tmp_path):
    savemat(tmp_path / "log.mat", {"run": {"time": T, "y": Y, "u": U, "by": "rig 2"}})
    assert_signals(read_log(tmp_path / "log.mat", states="run.y", inputs="run.u"))


def test_mat_as_hdf5(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "log.mat", "w", userblock_size=512) as file:
        file["t"], file["y"], file["u"] = T[None], Y.T, U.T
    assert_signals(read_log(tmp_path / "log.mat", states="y", inputs="u"))


@pytest.mark.parametrize("states", ["y", "y[0],y[1]", "y[:, 0],y[:, 1]", "y1,y2", "y0,y1", [1, 2]])
def test_channels_of_an_array(tmp_path, states):
    np.savez(tmp_path / "log.npz", gains=[1.0, 2.0], t=T, y=Y, u=U)
    assert_signals(read_log(tmp_path / "log.npz", states=states, inputs="u"))


def test_inputs_may_lack_the_last_sample(tmp_path):
    np.savez(tmp_path / "log.npz", y=Y, u=U[:-1])
    log = read_log(tmp_path / "log.npz", states="y", inputs="u")
    assert (len(log.transitions()), log.dropped) == (7, 0)


@pytest.mark.parametrize(
    ("y", "states", "message"),
    [
        (Y, "y1", "may count from 0 or from 1"),
        (Y[:5], "y", "has 5 samples but 'u' has 8"),
        (Y * 1j, "y", "not real numbers"),
        (np.eye(8), "y", "Left out: y"),
        (Y.astype(object), "y", "Left out: y"),
    ],
)
def test_arrays_that_do_not_fit(tmp_path, y, states, message):
    np.savez(tmp_path / "log.npz", y=y, u=U)
    with pytest.raises(ValueError, match=message):
        read_log(tmp_path / "log.npz", states=states, inputs="u")


@pytest.fixture(params=["npz", "mat", "xlsx"])
def packed(request, tmp_path):
    arrays = {"y": np.zeros((5000, 2)), "u": np.zeros(5000)}
    if request.param == "npz":
        np.savez_compressed(tmp_path / "log.npz", **arrays)
    elif request.param == "mat":
        savemat(tmp_path / "log.mat", arrays, do_compression=True)
    else:
        workbook(tmp_path, run=ROWS)
    return tmp_path / f"log.{request.param}"


def test_the_limit_holds_for_the_unpacked_size(packed, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", packed.stat().st_size)
    with pytest.raises(ValueError, match="unpacks to"):
        read_log(packed, states=0, inputs=1)


def test_a_file_cut_short(packed):
    packed.write_bytes(packed.read_bytes()[:-40])
    with pytest.raises(ValueError, match="damaged or cut short"):
        read_log(packed, states=0, inputs=1)


@pytest.fixture
def frame():
    return pytest.importorskip("pandas").DataFrame(ROWS[1:], columns=ROWS[0])


def test_frames(frame):
    for form in (frame, frame.set_index("time"), frame.astype(str), frame.convert_dtypes()):
        assert_signals(read_log(form, states="a,b", inputs="u"))


def test_a_frame_indexed_by_dates_shows_its_gaps_and_holes(frame):
    pandas = pytest.importorskip("pandas")
    frame = frame.drop(columns="time").convert_dtypes()
    frame.index = pandas.date_range("2024-03-01", periods=8, freq="2s", tz="UTC")
    frame.iloc[0, 0] = pandas.NA
    with pytest.warns(UserWarning, match="2 transitions dropped"):
        log = read_log(frame.drop(frame.index[4]), states="a,b", inputs="u")
    assert (log.period, log.starts().tolist()) == (2, [1, 2, 4, 5])


def test_a_frame_is_neither_changed_nor_shared(frame):
    frame.loc[2, "a"] = np.inf
    with pytest.warns(UserWarning, match="missing values"):
        log = read_log(frame, states="a", inputs="u")
    assert (frame.loc[2, "a"], np.isnan(log.x[2, 0])) == (np.inf, True)
    assert not np.shares_memory(log.u, frame["u"].to_numpy())


def test_the_example_that_opens_the_docs():
    page, names = (ROOT / "docs" / "logs.md").read_text(encoding="utf-8"), {}
    with pytest.warns(UserWarning, match="3 transitions dropped: 2 touch missing values, 1 spans"):
        exec(page.split("```python")[1].split("```")[0], names)
    assert (names["log"].period, len(names["data"])) == (2, 32)


def test_rows_leave_out_a_bad_cell_of_an_input_that_lacks_the_last_sample(tmp_path):
    np.savez(tmp_path / "log.npz", y=Y, u=["off", *U[1:-1, 0].astype(str)])
    log = read_log(tmp_path / "log.npz", states="y", inputs="u", rows="1:")
    np.testing.assert_array_equal(log.u, [*U[1:-1], [np.nan]])
