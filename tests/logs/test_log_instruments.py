"""Files as ROS, LabVIEW, dSPACE and Simulink write them."""

import numpy as np
import pytest
from scipy.io import savemat

from ddminmax.logs import read_log

N = 12
T = np.arange(N) / 50
SPEED = np.arange(N) ** 2 / 8 + 1.125
DRIVE = np.arange(N) % 3 + 1.125
EMPTY = np.empty((0, 0))


def assert_read(log, period=0.02):
    assert (log.x[:, 0].tolist(), log.u[:, 0].tolist()) == (SPEED.tolist(), DRIVE.tolist())
    assert log.period == (period and pytest.approx(period, rel=1e-9))
    assert log.dropped == 0


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "log.txt").write_bytes(text.encode())
        return tmp_path / "log.txt"

    return saved


# ROS

STAMPS = 1_700_000_000_123_456_789 + 20_000_000 * np.arange(N)
JITTERY = STAMPS + 1_000_000 * (np.arange(N) ** 2 % 7)


def echo(arrival, **fields):
    fields |= {"velocity0": SPEED, "velocity1": -SPEED, "effort0": DRIVE}
    header = ",".join(["%time", *(f"field.{name.replace('__', '.')}" for name in fields)])
    rows = (",".join(map(str, row)) for row in zip(arrival, *fields.values(), strict=True))
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize("frame_id", ["base", ""])
@pytest.mark.parametrize("states", ["field.velocity0", "velocity0", "field.velocity", 4])
def test_ros_goes_by_the_headers_stamp(saved, states, frame_id):
    header = {"header__seq": range(N), "header__stamp": STAMPS, "header__frame_id": [frame_id] * N}
    log = read_log(saved(echo(JITTERY, **header)), states=states, inputs=6)
    assert_read(log)
    assert (log.period, log.state_names[0], log.notes) == (0.02, "field.velocity0", ())


@pytest.mark.parametrize("arrival", [STAMPS, STAMPS - STAMPS[0]], ids=["wall", "simulated"])
@pytest.mark.parametrize("stamp", [None, 0, STAMPS[0]])
def test_ros_without_stamps_goes_by_arrival(saved, stamp, arrival):
    header = {} if stamp is None else {"header__stamp": [stamp] * N}
    log = read_log(saved(echo(arrival, **header)), states="velocity0", inputs="effort0")
    assert_read(log)
    assert ["does not advance" in note for note in log.notes] == [True] * len(header)


def test_ros_time_chosen_or_in_a_frame(saved):
    path = saved(echo(STAMPS, header__stamp=2 * (STAMPS - STAMPS[0])))
    assert_read(read_log(path, states="velocity0", inputs="effort0", time="%time"))
    frame = pytest.importorskip("pandas").read_csv(path)
    assert_read(read_log(frame, states="velocity0", inputs="effort0"), 0.04)


def test_ros_nested_message_has_its_own_stamp(saved):
    text = echo(JITTERY, header__stamp=STAMPS).replace("field.", "field.transforms0.")
    assert_read(read_log(saved(text), states=2, inputs=4))


@pytest.mark.parametrize("time", ["auto", None])
@pytest.mark.parametrize("label", ["name0", "joint_names0", "child_frame_id", "header__frame_id"])
def test_ros_signals_of_two_joints_are_not_read_as_one(saved, label, time):
    path = saved(echo(STAMPS, **{label: ["hip"] * 7 + ["knee"] * 5}))
    options = {"states": "velocity0", "inputs": "effort0", "time": time}
    with pytest.raises(ValueError, match=rf"line 9.*{label[-5:]}': 'hip' changes to 'knee'"):
        read_log(path, **options)
    assert read_log(path, rows="7:", **options).x[:, 0].tolist() == SPEED[7:].tolist()


@pytest.mark.parametrize("label", ["name1", "name10", "transforms1__child_frame_id"])
def test_ros_names_of_other_signals_may_change(saved, label):
    text = echo(STAMPS, name0=["hip"] * N, **{label: ["knee", "toe"] * 6})
    assert_read(read_log(saved(text), states="velocity0", inputs="effort0"))


def test_columns_called_field_are_not_ros(saved):
    rows = "".join(f"{5 * k},{SPEED[k]},{DRIVE[k]}\n" for k in range(N))
    assert_read(read_log(saved("time,field1,field2\n" + rows), states=1, inputs=2), 5)


# LabVIEW


def segment(rows, x="One", first=0.0, clock=0.0, steps=(0.02, 0.02), samples=None):
    def tag(name, *values):
        return name + "\t" + ("\t\t" if x == "Multi" else "\t").join(map(str, values)) + "\t"

    lines = [
        "\t",
        "Channels\t2\t\t",
        tag("Samples", *[samples or len(rows)] * 2),
        tag("Date", *["2024/03/01"] * 2),
        tag("Time", *[f"10:00:{clock:022.19f}"] * 2),
        tag("X_Dimension", "Time", "Time"),
        tag("X0", *[f"{first:.16E}"] * 2),
        tag("Delta_X", *(f"{step:f}" for step in steps)),
        "***End_of_Header***\t\t\t",
        "X_Value\tDrive\t" + "X_Value\t" * (x == "Multi") + "Speed\tComment",
    ]
    for count, k in enumerate(rows):
        one, two = ("" if x == "No" else f"{first + count * step:f}" for step in steps)
        cells = [one, f"{DRIVE[k]:.3f}", *[two] * (x == "Multi"), f"{SPEED[k]:.3f}"]
        lines.append("\t".join(cells + ["valve 2 open"] * int(k == 3)))
    return "\n".join(lines) + "\n"


def lvm(*segments, separator="\t", mark="."):
    head = (
        "LabVIEW Measurement\t\nWriter_Version\t2\nReader_Version\t2\n"
        f"Separator\t{'Comma' if separator == ',' else 'Tab'}\nDecimal_Separator\t.\n"
        "Date\t2024/03/01\nTime\t09:59:59.5\n***End_of_Header***\t\n"
    )
    text = head + "".join(segments)
    return text.replace(".", mark).replace("\t", separator).replace("\n", "\r\n")


def read_lvm(path, **options):
    return read_log(path, states="Speed", inputs="Drive", **options)


@pytest.mark.parametrize("x", ["One", "Multi", "No"])
@pytest.mark.parametrize(("separator", "mark"), ["\t.", "\t,", ",."])
@pytest.mark.parametrize("firsts", [[0], [0, 0.08, 0.16], [0, 0, 0]], ids=str)
def test_labview(saved, x, separator, mark, firsts):
    parts = zip(np.split(np.arange(N), len(firsts)), firsts, strict=True)
    segments = [segment(rows, x, first, T[rows[0]]) for rows, first in parts]
    log = read_lvm(saved(lvm(*segments, separator=separator, mark=mark)))
    assert_read(log)
    assert log.locate(0).endswith("(line 19)")


@pytest.mark.parametrize("x", ["One", "No"])
@pytest.mark.parametrize(("first", "clock"), [(5.0, 5.0), (0.0, 5.0), (0.0, 0.0)])
def test_labview_segments_apart_are_not_linked(saved, x, first, clock):
    text = lvm(segment(range(6), x)) + lvm(segment(range(6, N), x, first, clock))
    with pytest.warns(UserWarning, match="1 transition dropped"):
        assert 5 not in read_lvm(saved(text)).starts()


def long_segments(step, count, starts, by_date=False):
    rows, steps = np.arange(count) % N, (step, step)
    return lvm(*(segment(rows, "No", 0 if by_date else t, t, steps) for t in starts))


@pytest.mark.parametrize("by_date", [False, True])
@pytest.mark.parametrize(
    ("rate", "count"), [(1024, 2048), (3000, 3000), (51200, 512), (1651.6, 2000)]
)
def test_labview_delta_x_has_only_six_decimals(saved, rate, count, by_date):
    starts = np.array([0, 1, 2, 4]) * count / rate
    with pytest.warns(UserWarning, match="1 transition dropped: 1 spans a gap"):
        log = read_lvm(saved(long_segments(1 / rate, count, starts, by_date)))
    assert log.period == pytest.approx(1 / rate, rel=1e-6)
    assert 3 * count - 1 not in log.starts()


def test_labview_a_lost_sample_is_not_taken_for_rounding(saved):
    with pytest.warns(UserWarning, match="1 spans a gap"):
        log = read_lvm(saved(long_segments(0.001, 4000, [0, 4.001])))
    assert log.period == pytest.approx(0.001, rel=1e-9)


def test_labview_single_values_have_no_true_delta_x(saved):
    each = [segment([k], "No", clock=T[k], steps=(1, 1)) for k in range(N)]
    assert_read(read_lvm(saved(lvm(*each))))
    log = read_lvm(saved(lvm(segment(range(N), "No", steps=(1, 1), samples=1))))
    assert_read(log, None)
    assert "period is unknown" in log.notes[0]


@pytest.mark.parametrize("x", ["One", "Multi", "No"])
def test_labview_channels_at_different_rates(saved, x):
    with pytest.raises(ValueError, match=r"'Speed' was logged every 0.1 s.*'Drive' every 0.02 s"):
        read_lvm(saved(lvm(segment(range(N), x, steps=(0.02, 0.1)))))


def test_labview_special_blocks_escapes_and_a_cut_row(saved):
    special = "***Start_Special***\nPacket_Notes\n1\t2\t3\n***End_Special***\n"
    text = lvm(special, segment(range(N)).replace("Speed", r"Speed\2C left"), special, "0.24\t1.")
    log = read_log(saved(text), states="Speed, left", inputs="Drive")
    assert_read(log)
    assert "unfinished row" in log.notes[0]


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: f"```\n{text}```\n",
        lambda text: text.replace("LabVIEW", "labview"),
        lambda text: text.replace("\r\n", "\r"),
    ],
    ids=["fenced", "case", "returns"],
)
def test_labview_passed_through_an_editor(saved, edit):
    assert_read(read_lvm(saved(edit(lvm(segment(range(N)))))))


@pytest.mark.parametrize("x", ["One", "Multi", "No"])
@pytest.mark.parametrize("mark", ".,")
def test_labview_channels_are_matched_by_name_across_segments(saved, x, mark):
    parts = [segment(rows, x, T[rows[0]], T[rows[0]]) for rows in np.split(np.arange(N), 3)]
    swapped = parts[1].replace("Drive", "?").replace("Speed", "Drive").replace("?", "Speed")
    log = read_lvm(saved(lvm(parts[0], swapped, parts[2], mark=mark)))
    is_swapped = np.arange(N) // (N // 3) == 1
    np.testing.assert_allclose(log.x[:, 0], np.where(is_swapped, DRIVE, SPEED))
    np.testing.assert_allclose(log.u[:, 0], np.where(is_swapped, SPEED, DRIVE))
    assert log.period == pytest.approx(0.02)


@pytest.mark.parametrize("x", ["One", "Multi", "No"])
def test_labview_channel_is_missing_in_the_segments_that_lack_it(saved, x):
    later = segment(range(6, N), x, T[6], T[6]).replace("Drive", "Load")
    path = saved(lvm(segment(range(6), x), later))
    for name, present in [("Drive", np.arange(N) < 6), ("Load", np.arange(N) >= 6)]:
        with pytest.warns(UserWarning, match="dropped"):
            log = read_log(path, states="Speed", inputs=name)
        np.testing.assert_allclose(log.x[:, 0], SPEED)
        np.testing.assert_allclose(log.u[:, 0], np.where(present, DRIVE, np.nan))


def test_labview_fields_that_cannot_be_told_apart(saved):
    with pytest.raises(ValueError, match="both within and between"):
        read_lvm(saved(lvm(segment(range(N)), separator=",", mark=",")))
    with pytest.raises(ValueError, match=r"line 31.*more fields"):
        read_lvm(saved(lvm(segment(range(N)), "0.24\t1\t2\t3\t4\n")))


# .mat files. A struct is a dict here, and a struct array a list of them.


def as_v5(value):
    if isinstance(value, dict):
        return {key: as_v5(item) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    rows = [tuple(element.values()) for element in value]
    return np.array(rows, dtype=[(key, object) for key in value[0]])


def put_v73(group, name, value):
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, item in value.items():
            put_v73(node, key, item)
    elif isinstance(value, list):
        node, kind = group.create_group(name), "struct"
        pool = group.file.require_group("#refs#")
        for key in value[0]:
            refs = [[put_v73(pool, str(len(pool)), element[key]).ref] for element in value]
            node.create_dataset(key, data=refs, dtype=pytest.importorskip("h5py").ref_dtype)
    else:
        kind = "char" if isinstance(value, str) else "double"
        array = np.array([*map(ord, value)], "u2") if kind == "char" else np.asarray(value, float)
        data = np.atleast_2d(array).T if array.size else np.zeros(2, "u8")
        node = group.create_dataset(name, data=data)
        if not array.size:
            node.attrs["MATLAB_empty"] = 1
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


@pytest.fixture(params=["v7", "v7.3"])
def mat(request, tmp_path):
    def mat(**variables):
        path = tmp_path / "log.mat"
        if request.param == "v7":
            savemat(path, as_v5(variables), do_compression=True)
        else:
            with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
                for name, value in variables.items():
                    put_v73(file, name, value)
        return path

    return mat


def scope(time=T, **signals):
    lines = [
        {"values": values, "dimensions": 1, "label": label.strip("_")}
        for label, values in signals.items()
    ]
    return {
        "time": time,
        "signals": lines if len(lines) > 1 else lines[0],
        "blockName": "rig/Scope",
    }


@pytest.mark.parametrize("states", ["speed", "Data.speed", "Data.signals(2).values", 2])
def test_simulink_signals_by_label(mat, states):
    path = mat(Data=scope(drive=DRIVE, **{"<speed>": SPEED}))
    log = read_log(path, states=states, inputs="drive")
    assert_read(log)
    assert (log.state_names, log.input_names) == (("speed",), ("drive",))


@pytest.mark.parametrize("states", ["y", "y.signals.values"])
def test_simulink_unlabelled_signals_by_variable(mat, states):
    path = mat(a=scope(3 * T, _=T), u=scope(_=DRIVE), y=scope(_=SPEED))
    assert_read(read_log(path, states=states, inputs="u"))


@pytest.mark.parametrize("shape", [(N, 4), (4, 1, N), (2, 2, N)])
def test_simulink_vector_and_matrix_signals(mat, shape):
    channels = np.outer(SPEED, [1, 2, 3, 4])
    values = channels if len(shape) == 2 else channels.T.reshape(shape, order="F")
    path = mat(out={"data": scope(x=values, drive=DRIVE)})
    np.testing.assert_array_equal(read_log(path, states="x", inputs="drive").x, channels)
    assert_read(read_log(path, states="x[0]", inputs="drive"))


def test_simulink_outports_without_time(mat):
    ports = {"Speed": SPEED, "Drive": DRIVE}
    signals = [{"values": v, "label": "", "blockName": f"rig/{name}"} for name, v in ports.items()]
    path = mat(tout=T, yout={"time": EMPTY, "signals": signals})
    assert_read(read_log(path, states="Speed", inputs="Drive"))


def test_simulink_label_in_two_scopes(mat):
    path = mat(a=scope(speed=-SPEED), b=scope(speed=SPEED, drive=DRIVE))
    with pytest.raises(ValueError, match=r"'speed' is ambiguous.*'b.speed'"):
        read_log(path, states="speed", inputs="drive")
    assert_read(read_log(path, states="b.speed", inputs="drive"))


@pytest.mark.parametrize(
    "naming",
    [
        lambda name: {"Name": name},
        lambda name: {"Name": name, "Path": "Labels"},
        lambda name: {"Name": "Out1", "Path": f"Model Root/Plant/{name}"},
        lambda name: {"Name": f'"Model Root"/"{name}"/"In1"'},
    ],
)
@pytest.mark.parametrize(("unit", "scale"), [("s", 1), ("ms", 1000)])
def test_dspace_signals_by_name_or_block(mat, naming, unit, scale):
    signals = [naming("Drive") | {"Data": DRIVE}, naming("Speed") | {"Data": SPEED}]
    path = mat(rec1={"X": {"Name": "", "Data": scale * T, "Unit": unit}, "Y": signals})
    log = read_log(path, states="Speed", inputs="Drive")
    assert_read(log)
    assert log.state_names == ("Speed",)


@pytest.mark.parametrize(("link", "slow", "fast"), [("XIndex", 1, 2), ("Raster", "Slow", "Host")])
def test_dspace_rasters(mat, link, slow, fast):
    axes = [{"Raster": "Slow", "Data": 5 * T}, {"Raster": "Host", "Data": T}]
    rows = [("Load", T, slow), ("Drive", DRIVE, fast), ("Speed", SPEED, fast)]
    signals = [{"Name": name, "Data": data, link: raster} for name, data, raster in rows]
    path = mat(rec1={"X": axes, "Y": signals})
    assert_read(read_log(path, states="Speed", inputs="Drive"))
    with pytest.raises(ValueError, match=r"'Speed' was logged every 0.02 s.*'Load' every 0.1 s"):
        read_log(path, states="Speed", inputs="Load")


def test_a_matlab_object_is_explained(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "log.mat", "w") as file:
        put_v73(file, "logsout", T).attrs["MATLAB_object_decode"] = 3
    with pytest.raises(ValueError, match=r"Left out: logsout.*Structure With Time"):
        read_log(tmp_path / "log.mat", states=0, inputs=1)
