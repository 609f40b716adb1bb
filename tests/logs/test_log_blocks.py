"""Blocks of plain rows go to NumPy unsplit, to the same result as a cell at a time."""

import random
import re
import tracemalloc
import warnings
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest

from ddminmax.logs import delimited, encoding, numbers, read_log

FORMS = ("%.0f", "%.3f", "%.6f", "%g", "%r", "%.18e", "%+.4E", "%9.2f", "%.25f", '"%.2f"')
STAMPS = (
    *("%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%M:%S.%f-03:30", "%H:%M:%S"),
    *("%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %H:%M:%S.%f", "%Y%m%dT%H:%M:%S"),
)
ODD_CELLS = (
    *("", " ", "nan", "-inf", "NA", "-", ".", "#DIV/0!", "true", "1_0", "1e", "e5", "1e400", "--1"),
    *("1.2.3", "1-2", "5.", ".5", "1,234", "1.234", "1 234", "\u22121", "\u0661", "0x1f", "1d3"),
    *('"', '"1', '""', '"1""2"', '"1\n2"', ' "1"', "\t1", "1\r", "\u00a0", "3 V", "9" * 300, "#"),
    *("25:00:00", "10:61", "2024-02-30 10:00:00", "2024-03-01", "Total", "a;b", "a|b"),
    *('"1,5"', '"a, b; c|d"', '"1,2', '","', 'a"b,c"', "1e-200", "1" * 25, "infinity", "-nan"),
)
TITLES = ("Rig 2", "# gain: 2", "", "Gain,2,2,2", "rate;100", 'a "b', "\u00b0C", "---")


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(encoding, "_BLOCK", re.compile(r"((?s:.){0,150}.*)\n"))
    monkeypatch.setattr(encoding, "_CHUNK", 1000)
    monkeypatch.setattr(encoding, "_KEPT", 1000)
    monkeypatch.setattr(delimited, "HEAD", 12)


def test_numbers_at_and_near_ties_are_rounded_correctly(tmp_path):
    values = np.random.default_rng(0).uniform(1, 2, 3000) * 2.0 ** (np.arange(3000) % 100 - 30)
    ties = [(Decimal(value) + Decimal(np.nextafter(value, np.inf))) / 2 for value in values]
    rows = [(f"{tie:.18e}", f"{tie:.27e}") for tie in ties]
    (tmp_path / "log.csv").write_text("\n".join(map(",".join, rows)))
    log = read_log(tmp_path / "log.csv", states=0, inputs=1)
    assert np.hstack([log.x, log.u]).tolist() == [[float(a), float(b)] for a, b in rows]


def clean_rows(rng, delimiter):
    count, signals = rng.choice([2, 30, 60, 90]), rng.randint(2, 4)
    forms = rng.choices(FORMS, k=signals)
    rows = [[form % rng.gauss(0, 300) for form in forms] for _ in range(count)]
    names = [f"s{index}" for index in range(signals)]
    clock, start = rng.choice([None, None, "%.2f", "%d", *STAMPS]), datetime(2024, 2, 29, 23, 59)
    for k, row in enumerate(rows):
        if delimiter in ";\t" and count % 4:
            row[:] = [cell.replace(".", ",") for cell in row]
        if clock:
            stamp = start + timedelta(seconds=2 * k)
            row.insert(0, stamp.strftime(clock) if clock in STAMPS else clock % k)
    names = ["time", *names] if clock else names
    if rng.random() < 0.2:
        column, mode = rng.choice([0, len(names)]), rng.choice(["auto", f'"on{delimiter} auto"'])
        for row, cell in zip([names, *rows], ["mode", *[mode] * count], strict=True):
            row.insert(column, cell)
    return [f'"{name}"' for name in names] if rng.random() < 0.3 else names, rows


def spoil(rng, names, rows):
    """Change one row: the first, the last, or any."""
    index = rng.choice([0, len(rows) - 1, rng.randrange(len(rows))])
    row = rows[index]
    if row and rng.random() < 0.6:
        row[rng.randrange(len(row))] = rng.choice(ODD_CELLS)
        return
    alike = ([cell] * len(names) for cell in ("", "-", "V", "1"))
    relabelled = ([label, *row[1:]] for label in ("# 1", "Total", "%"))
    rows[index] = [*rng.choice([[], row[:-1], [*row, "1"], names, *alike, *relabelled])]


def random_log(seed):
    rng = random.Random(seed)
    delimiter = rng.choice(",,,,;\t| ")
    names, rows = clean_rows(rng, delimiter)
    for _ in range(rng.choice([0, 1, 1, 2])):
        spoil(rng, names, rows)
    headed = rng.random() < 0.85
    lines = rng.choices(TITLES, k=rng.choice([0, 0, 0, 1, 4]))
    lines += map(delimiter.join, [names] * headed + rows)
    newline = rng.choice(["\n", "\r\n"])
    columns = ("s0", "s1") if headed and rng.random() < 0.8 else (len(names) - 2, len(names) - 1)
    options = dict(zip(("states", "inputs"), columns, strict=True))
    options |= rng.choice([{}, {}, {}, {"rows": "1:20,25:"}, {"decimal": ","}, {"decimal": "."}])
    return newline.join(lines) + newline * rng.choice([0, 1, 1, 3]), options


def outcome(path, options):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            log = read_log(path, **options)
    except ValueError as error:
        return str(error)
    arrays = [array.tobytes() for array in (log.x, log.u, log.starts())]
    return arrays, log.period, log.notes, repr(log), log.locate(0), log.locate(len(log.x) - 1)


def in_doubt(*_):
    raise ValueError


def test_same_result_as_a_cell_at_a_time(tmp_path, monkeypatch, small_blocks):
    path, refused = tmp_path / "log.csv", 0
    for content, options in map(random_log, range(120)):
        path.write_bytes(content.encode())
        quick = outcome(path, options)
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "_is_plain", lambda *_: False)
            patch.setattr(numbers, "_loaded", in_doubt)
            assert quick == outcome(path, options), content[:300]
        refused += isinstance(quick, str)
    assert 10 < refused < 60


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("header", ['"time","a","b"', "Rig 2\n\n# time,a,b"])
@pytest.mark.parametrize("clock", [None, *STAMPS[:-1]])
def test_only_the_ends_of_a_clean_file_are_split(
    tmp_path, monkeypatch, small_blocks, newline, header, clock
):
    times = [datetime(2024, 2, 29, 23, 59) + timedelta(seconds=k) for k in range(200)]
    rows = [f"{t.strftime(clock) if clock else k},{k / 7},{-k:e}" for k, t in enumerate(times)]
    if '"' in header:
        header, rows = f"{header},mode", [f'{row},"on, auto"' for row in rows]
    (tmp_path / "log.csv").write_text("\n".join([header, *rows, ""]), newline=newline)
    split = set()
    monkeypatch.setattr(delimited, "_spaced", lambda line, _: split.add(line) or line)
    monkeypatch.delattr(numbers, "_column")
    log = read_log(tmp_path / "log.csv", states="a", inputs="b")
    assert (log.x[:, 0].tolist(), log.period) == ([k / 7 for k in range(200)], 1)
    assert split.isdisjoint(rows[20:-20])


@pytest.mark.parametrize(("separator", "hole"), [(",", ""), (";", "NA"), (" ", "-"), ("\t", "")])
def test_missing_values_in_every_block(tmp_path, small_blocks, separator, hole):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((300, 5)) < 0.2, np.nan, -rng.integers(1, 99, (300, 5)))
    values[:15], values[:, 1] = 2, 1
    rows = (separator.join(f"{x:g}" for x in row) for row in values)
    (tmp_path / "log.csv").write_text("\n".join(rows).replace("nan", hole))
    with pytest.warns(UserWarning, match="missing values"):
        log = read_log(tmp_path / "log.csv", states=[0, 1, 2, 3], inputs=4, time=None)
    np.testing.assert_array_equal(np.hstack([log.x, log.u]), values)


def test_a_quoted_remark_may_run_through_several_blocks(tmp_path, small_blocks):
    rows = [f"{k},{k % 3},ok" for k in range(200)]
    rows[100] = '100,1,"' + "the valve stuck\n" * 40 + '"'
    (tmp_path / "log.csv").write_text("\n".join(["x,u,remark", *rows]))
    log = read_log(tmp_path / "log.csv", states="x", inputs="u")
    assert log.x[:, 0].tolist() == list(range(200))
    assert log.locate(101).endswith("(line 143)")


def test_a_large_text_is_not_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(encoding, "_CHUNK", 1 << 16)
    monkeypatch.setattr(encoding, "_KEPT", 1 << 16)
    path = tmp_path / "log.csv"
    np.savetxt(path, np.random.default_rng(0).normal(size=(20_000, 5)), delimiter=",")
    tracemalloc.start()
    log = read_log(path, states=[0, 1, 2, 3], inputs=4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size + log.x.nbytes + log.u.nbytes


def test_a_file_may_grow_while_it_is_read_but_not_change(tmp_path, small_blocks):
    path, text = tmp_path / "log.csv", "1,2\n" * 1000
    path.write_text(text)
    blocks, _ = encoding.read_decoded(str(path), None, [])
    path.write_text(text + "3,4\n")
    assert "\n".join(block() for block in blocks) == text
    path.write_text(text.replace("1", "5"))
    with pytest.raises(ValueError, match="rewritten while it was read"):
        blocks[0]()
