"""Lines that name their values, times with a unit, clocks under any name, and iddata."""

import json

import numpy as np
import pytest
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

from ddminmax.logs import read_log

TIMES = 0.5 * np.arange(40)
Y, U = np.random.default_rng(0).uniform(-30, 30, (2, 40)).round(2)
SETTINGS = "[heater]\nmax_temp = 130\npin = PA1\n" + "".join(f"p{i} = {i}\n" for i in range(600))

LINES = {
    "pairs": "t={t} y={y} u={u}",
    "spaced pairs": "t = {t} y = {y} u = {u}",
    "semicolons": "t={t};y={y};u={u};",
    "plotter": "time:{t},y:{y},u:{u}",
    "plotter with tabs": "time:{t}\ty:{y}\tu:{u}",
    "prose": "Time: {ms} ms, Tank y: {y} cm, Pump u: {u} V",
    "units": "t={t}s y={y}\u00b0C u={u}%",
    "units in the names": "t[s]={t} y(cm)={y} u(V)={u}",
    "a line for each": ">time:{t}\n>y:{y}\n>u:{u}",
    "serial monitor": "10:00:{t:06.3f} -> y:{y} u:{u}",
    "serial monitor, a line for each": "10:00:{t:06.3f} -> y: {y}\n10:00:{t:06.3f} -> u: {u}",
    "logger": "2024-01-31 10:00:{s:02},{fraction:03} INFO rig: y={y}, u={u}",
    "logfmt": 'ts=2024-01-31T10:00:{t:04.1f}Z level=info msg="a, b" y={y} u={u}',
    "dated": "time: 2024-01-31 10:00:{t:04.1f}, y: {y}, u: {u}",
    "kernel": "[ {t:9.6f}] rig: y={y} u={u}",
    "klipper": "Stats {t}: gcodein=0  mcu: awake=0.1 block: target=60 y={y} u={u} sysload=0.2",
    "among messages": "Stats {t}: y={y} u={u}\nfan is on\nretries=3",
    "json": '{{"time": {t}, "y": {y}, "u": {u}, "mode": "run, fast"}}',
    "nested json": '{{"time": {t}, "rig": {{"y": {y}, "on": true}}, "u": [{u}]}}',
    "json after a topic": '{t} lab/rig {{"y": {y}, "u": {u}}}',
    "json among events": '{{"time": {t}, "y": {y}, "u": {u}}}\n{{"time": {t}, "event": "ping"}}',
    "python": "{{'time': {t}, 'y': {y}, 'u': {u}}}",
}


def written(form, times=TIMES):
    rows = zip(times.tolist(), Y, U, strict=True)
    return "".join(
        form.format(t=t, y=y, u=u, ms=round(1e3 * t), s=int(t), fraction=round(t % 1 * 1e3), k=k)
        + "\n"
        for k, (t, y, u) in enumerate(rows)
    )


@pytest.fixture
def read(tmp_path):
    def read(text, outputs="y", inputs="u", **options):
        (tmp_path / "log.txt").write_text(text, encoding="utf-8")
        return read_log(tmp_path / "log.txt", outputs=outputs, inputs=inputs, **options)

    return read


def assert_whole(log, period=0.5):
    np.testing.assert_array_equal(np.c_[log.y, log.u], np.c_[Y, U])
    assert (log.period, log.dropped) == (pytest.approx(period), 0)


@pytest.mark.parametrize("top", ["", SETTINGS], ids=["alone", "below settings"])
@pytest.mark.parametrize("form", LINES)
def test_lines_that_name_their_values(read, form, top):
    assert_whole(read(top + written(LINES[form])))


@pytest.mark.parametrize("gap", [" ", "\n"])
def test_a_name_that_recurs_goes_by_its_section(read, gap):
    text = written("Stats {t}: bed: y=1 u=2" + gap + "nozzle: y={y} u={u}")
    assert_whole(read(text, "nozzle.y", "nozzle.u"))
    with pytest.raises(ValueError, match=r"'y' is ambiguous.*'bed.y'.*'nozzle.y'"):
        read(text)


def test_numbered_names_and_decimal_commas(read):
    text = written("Zeit: {t}; Sensor 1: 7; Sensor 2: {y}; Pumpe: {u}").replace(".", ",")
    assert_whole(read(text, "sensor 2", "pumpe"))


def test_a_json_array_is_a_variable(read):
    text = written('{{"t": {t}, "x": [{y}, {k}], "u": {u}}}')
    assert read(text, "x").output_names == ("x[0]", "x[1]")
    assert_whole(read(text, "x[0]"))


def test_missing_values_and_a_cut_line_are_dropped(read):
    rows = [{"time": t, "y": y, "u": u} for t, y, u in zip(TIMES, Y, U, strict=True)]
    rows[5]["y"] = None
    del rows[9]["u"], rows[20]
    with pytest.warns(UserWarning, match="dropped"):
        log = read("rig started\n" + "\n".join(map(json.dumps, rows)) + '\n{"time": 20.0, "')
    assert (log.dropped, log.locate(5).endswith("(line 7)")) == (4, True)


def test_a_lost_line_does_not_shift_the_rows_below(read):
    with pytest.warns(UserWarning, match="dropped"):
        log = read(written("y:{y}\nu:{u}").replace(f"y:{Y[3]}\n", ""))
    np.testing.assert_array_equal(np.c_[log.y, log.u][4:], np.c_[Y, U][4:])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (written("t={t} level={y} u={u}"), r"no column 'y'.*1 'level'"),
        (written(LINES["pairs"]).replace(f"y={Y[2]}", "y=err"), r"line 3.*'err' is not a number"),
        (written("y={y}V u={u}") + written("y={y}mV u={u}"), r"ambiguous.*'y \(mV\)'"),
        ("gain=2\ngain=3\nt,level,pump\n" + written("{t},{y},{u}"), r"no column 'y'.*2 'pump'"),
        ("time,y,u\n" + written("{t}s,{y},{u}").replace("\n1.5s", "\n1.5"), r"line 5.*with a unit"),
        ("time,y,u\n" + written("{t}s,{y},{u}").replace("\n1.5s", "\n1.5.0s"), r"line 5.*a unit"),
    ],
    ids=["name", "value", "two units", "settings above a table", "time", "mistyped time"],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_table_with_such_remarks_stays_a_table(read):
    assert_whole(read("t,y,u,remark\n" + written("{t},{y},{u},y=1 u=2")))
    assert_whole(read(written("{t} y: {y} u: {u}"), 2, 4))


@pytest.mark.parametrize(
    ("time", "period"),
    [("{t}s", 0.5), ("{ms} ms", 0.5), ("{t}min", 30), ("1h2m{t}s", 0.5), ("{ms}\u00b5s", 5e-4)],
)
@pytest.mark.parametrize("name", ["time", "uptime"])
def test_times_with_a_unit_are_in_seconds(read, name, time, period):
    text = f"{name},y,u\n" + written(time + ",{y},{u}")
    assert_whole(read(text), period)
    assert_whole(read(text.replace(",", ";").replace(".", ",")), period)


def test_the_unit_may_change(read):
    assert_whole(read("t,y,u\n" + written("{t}s,{y},{u}").replace("\n0.5s", "\n500ms")))


def test_a_clock_under_any_name_shows_gaps_and_comes_before_a_counter(read):
    times = TIMES + 2 * (TIMES > 9) + np.random.default_rng(1).uniform(0, 0.02, 40)
    with pytest.warns(UserWarning, match="dropped"):
        log = read("n,y,u,aika\n" + written("{k},{y},{u},{ms}", times))
    assert (log.period, log.dropped) == (pytest.approx(500, rel=0.02), 1)
    assert "'aika' rises by" in log.notes[-1]


@pytest.mark.parametrize(
    "signal", [1 - np.exp(-TIMES / 50), np.minimum(TIMES, 17), TIMES % 5, -TIMES, 0 * TIMES]
)
def test_a_rising_signal_is_no_clock(read, signal):
    log = read("level,y,u\n" + written("{t},{y},{u}", signal))
    assert (log.period, log.notes) == (None, ())


@pytest.mark.parametrize(("name", "period"), [("", None), ("Sample no.", None), ("Sekunden", 1)])
def test_a_row_counter_gives_no_period(read, name, period):
    assert read(f"{name},y,u\n" + written("{k},{y},{u}")).period == period


def cell(*parts):
    array = np.empty((1, len(parts)), object)
    for index, part in enumerate(parts):
        array[0, index] = part
    return array


@pytest.fixture
def read_iddata(tmp_path):
    def read(outputs="data.OutputData", inputs="data.InputData", **fields):
        fields = {"OutputData": cell(Y[:, None]), "InputData": cell(U[:, None])} | fields
        record = np.array([[tuple(fields.values())]], [(name, object) for name in fields])
        savemat(tmp_path / "log.mat", {"data": MatlabObject(record, "iddata")})
        return read_log(tmp_path / "log.mat", outputs=outputs, inputs=inputs)

    return read


def test_iddata_has_its_period(read_iddata):
    empty = cell(np.empty((0, 0)))
    assert_whole(read_iddata(Ts=0.5))
    assert_whole(read_iddata(Ts=cell(0.5), SamplingInstants=empty, TimeUnit="minutes"), 30)
    assert_whole(read_iddata(Ts=empty, SamplingInstants=cell(TIMES[:, None])))
    assert read_iddata(Ts=-1.0).period is None


def test_iddata_names_its_channels(read_iddata):
    names = {"OutputName": cell("flow", "level"), "InputName": cell("pump")}
    assert_whole(read_iddata("level", "pump", OutputData=cell(np.c_[U, Y]), Ts=0.5, **names))


def test_the_experiments_of_iddata_are_not_linked(read_iddata):
    y, u = (cell(signal[:25, None], signal[25:, None]) for signal in (Y, U))
    with pytest.warns(UserWarning, match="dropped"):
        log = read_iddata(OutputData=y, InputData=u, Ts=cell(0.5, 0.5))
    assert (log.period, len(log.starts())) == (0.5, 38)


def test_numbers_select_values_among_many_messages_but_not_settings_above_a_table(read):
    assert_whole(read(written("t={t} y={y} u={u}" + "\nidle" * 12), 1, 2))
    with pytest.raises(ValueError, match="header has 2 names"):
        read("a=1 b=2\na=3 b=5\na=4 b=7\ny,u\n" + written("{t},{y},{u}"), 0, 1)
