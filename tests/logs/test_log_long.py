"""Long text files, whose odd rows lie far below the part that shows their layout."""

import subprocess
import sys
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest

from ddminmax.logs import read_log
from ddminmax.logs.text import Lines

ROWS = 700
STAMPS = (
    *("%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%M:%S.%f-03:30", "%H:%M:%S"),
    *("%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %H:%M:%S.%f", "%Y%m%dT%H:%M:%S"),
)


@pytest.fixture
def read(tmp_path):
    def read(changes, separator=","):
        """Row k, on line k + 2, has x = k + 0.5, unless ``changes`` has another text for it."""
        rows = [changes.get(k, f"{k}.5,ok,{k % 3},7") for k in range(ROWS)]
        text = "\n".join(["x,remark,u,v", *rows]).replace(",", separator)
        (tmp_path / "log.csv").write_text(text)
        return read_log(tmp_path / "log.csv", states="x", inputs="u", time=None)

    return read


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize(
    ("row", "lines"),
    [
        ('# a 1" valve\n\n600.5,ok,0,7', 2),
        ('600.5,"the valve\nstuck",0,7', 1),
        ('600.5,"on, auto",0,7', 0),
        ('600.5,2",0,7', 0),
        ("600.5,ok,0,7,stirred", 0),
        ('"600.5","ok","0","7"', 0),
        ("x,remark,u,v\n600.5,ok,0,7", 1),
    ],
)
def test_an_odd_row_changes_no_value(read, separator, row, lines):
    log = read({600: row}, separator)
    np.testing.assert_array_equal(np.c_[log.x, log.u], [[k + 0.5, k % 3] for k in range(ROWS)])
    assert log.locate(601).endswith(f"(line {603 + lines})")


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("600.5,ok,7", "has 3 fields"),
        ('600.5,"on, auto",7', "has 3 fields"),
        ("600.5,ok,0,5,7", "has 5 fields"),
        ('600.5,1",2",0,7', "has 5 fields"),
        ('600.5,"ok,0,7', "a field does not end"),
        ("600.5,ok,O,7", "'O' is not a number"),
    ],
)
def test_a_row_whose_values_may_have_moved_is_refused(read, separator, row, message):
    with pytest.raises(ValueError, match=f"line 602.*{message}"):
        read({600: row}, separator)


def test_a_garbled_byte_spoils_only_its_cell(tmp_path):
    (tmp_path / "log.csv").write_bytes(b"x,u,remark\n" + b"1.5,2,ok\n" * 30_000 + b"2.5,3,\xff\n")
    assert read_log(tmp_path / "log.csv", states="x", inputs="u").x[-1] == 2.5


def test_a_file_that_ends_within_quotes_loses_that_row(read):
    log = read({ROWS - 1: '"699.5","ok","0","7'})
    assert (len(log.x), "unfinished row from line 701" in log.notes[0]) == (ROWS - 1, True)


def test_numbers_at_and_near_ties_are_rounded_correctly(tmp_path):
    values = np.random.default_rng(0).uniform(1, 2, 3000) * 2.0 ** (np.arange(3000) % 100 - 30)
    ties = [(Decimal(value) + Decimal(np.nextafter(value, np.inf))) / 2 for value in values]
    rows = [(f"{tie:.18e}", f"{tie:.27e}") for tie in ties]
    (tmp_path / "log.csv").write_text("\n".join(map(",".join, rows)))
    log = read_log(tmp_path / "log.csv", states=0, inputs=1)
    assert np.hstack([log.x, log.u]).tolist() == [[float(a), float(b)] for a, b in rows]


@pytest.mark.parametrize("clock", [None, *STAMPS])
def test_plain_rows_are_left_to_pandas(tmp_path, monkeypatch, clock):
    times = [datetime(2024, 2, 29, 23, 59) + timedelta(seconds=k) for k in range(ROWS)]
    rows = [
        f'{t.strftime(clock) if clock else k},{k / 7},{-k:e},"a, b"' for k, t in enumerate(times)
    ]
    (tmp_path / "log.csv").write_text("\n".join(["time,a,b,mode", *rows, ""]), newline="\r\n")
    split, row = set(), Lines.row
    monkeypatch.setattr(Lines, "row", lambda self, k, mark: split.add(k) or row(self, k, mark))
    log = read_log(tmp_path / "log.csv", states="a", inputs="b")
    assert (log.x[:, 0].tolist(), log.period) == ([k / 7 for k in range(ROWS)], 1)
    assert split.isdisjoint(range(501, ROWS - 1))


@pytest.mark.parametrize(("separator", "hole"), [(",", ""), (";", "NA"), (" ", "-"), ("\t", "nat")])
def test_missing_values_throughout(tmp_path, separator, hole):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((ROWS, 5)) < 0.2, np.nan, -rng.integers(1, 99, (ROWS, 5)))
    values[:15], values[:, 1] = 2, 1
    rows = (separator.join(f"{x:g}" for x in row) for row in values)
    (tmp_path / "log.csv").write_text("\n".join(rows).replace("nan", hole))
    with pytest.warns(UserWarning, match="missing values"):
        log = read_log(tmp_path / "log.csv", states=[0, 1, 2, 3], inputs=4, time=None)
    np.testing.assert_array_equal(np.hstack([log.x, log.u]), values)


def test_pandas_is_imported_only_to_read():
    code = "import sys, ddminmax.logs; sys.exit(bool({'pandas', 'chardet'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("sign", ["#", " #"])
@pytest.mark.parametrize("first", ["{}.5", " {}.5", "auto,{}.5", "10:00:00.{:03}"])
def test_a_row_that_is_commented_out_is_no_data(tmp_path, first, sign):
    rows = [f"{first.format(k)},{k},1" for k in range(ROWS)]
    rows[600] = sign + rows[600]
    (tmp_path / "log.csv").write_text("\n".join(rows))
    y = first.count(",") + 1
    log = read_log(tmp_path / "log.csv", states=y, inputs=y + 1, time=None)
    assert log.x.ravel().tolist() == [k for k in range(ROWS) if k != 600]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("end", ["", "\r\n", "Total,1,2,3\r\n", "10:00:01,7", "end of log,,,\r\n"])
def test_a_file_is_longer_than_its_head(tmp_path, monkeypatch, encoding, end):
    monkeypatch.setattr("ddminmax.logs.read.HEAD_SIZE", 1000)
    rows = "".join(f"10:00:00.{k:03},{k}.5,{k % 3},7\r\n" for k in range(ROWS))
    text = f"Prüfstand\rrun 3\r\ntime,x (°C),u,v\r\n{rows}{end}"
    (tmp_path / "log.csv").write_bytes(text.encode(encoding))
    log = read_log(tmp_path / "log.csv", states="x", inputs="u")
    assert log.x.ravel().tolist() == [k + 0.5 for k in range(ROWS)]
    assert (log.state_names, len(log.notes)) == (("x (°C)",), int(bool(end.strip())))
    assert log.locate(ROWS - 1).endswith(f"(line {ROWS + 3})")


def test_a_comments_sign_within_a_row_is_no_comment(read):
    log = read({600: "600.5,valve #2 at 50%,0,7"})
    assert log.x.ravel().tolist() == [k + 0.5 for k in range(ROWS)]
