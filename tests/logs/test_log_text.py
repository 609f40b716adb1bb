"""Text tables, as people save them, give the clean file's numbers or a message with the cause."""

import numpy as np
import pytest

from ddminmax.logs import read_log
from ddminmax.logs import table as limits

HEADER = "time,pump,level,speed\n"
BODY = "0.0,0.25,19.5,1392.5\n0.5,-1.5,19.75,1308.25\n1.0,0.75,20.5,998.5\n1.5,2.0,21.25,1010.0\n"
CLEAN = HEADER + BODY
X = [[19.5, 1392.5], [19.75, 1308.25], [20.5, 998.5], [21.25, 1010.0]]
U = [[0.25], [-1.5], [0.75], [2.0]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SPACED = BODY.replace(",", "   ")


def each_line(text, form):
    return "".join(form.format(line) + "\n" for line in text.splitlines())


SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": each_line(CLEAN.replace(",", "  "), "  {} "),
    "no-break spaces": HEADER.replace(",", "\u00a0 ") + SPACED,
    "ideographic spaces": CLEAN.replace(",", "\u3000"),
    "thin spaces": CLEAN.replace(",", " \u2009"),
    "a column of words": HEADER.replace("\n", ",mode\n")
    + each_line(BODY, "{},Heizen \u00fcber 5 \u00b0C"),
    "semicolons": SEMICOLONS,
    "thousands": SEMICOLONS.replace(";13", ";1.3").replace(";10", ";1.0"),
    "spaces and decimal commas": SEMICOLONS.replace(";", " "),
    "separator line": "sep=;\n" + SEMICOLONS,
    "markdown": each_line((HEADER + "---,---,---,---\n" + BODY).replace(",", " | "), "| {} |"),
    "quoted": each_line(CLEAN.replace(",", '","'), '"{}"'),
    "trailing separator": each_line(CLEAN, "{},"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Prüfstand 3\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "titles": "Tank rig, run 3\nRate,2\nDate,2024-03-01,10:00\n\n" + CLEAN,
    "blank rows": each_line(CLEAN, "\n{}\n,,,"),
    "header case": " Time (s), PUMP ,Level [cm],  Speed\n" + BODY,
    "commented header": "# " + CLEAN,
    "coloured header": f"\x1b[32m{HEADER[:-1]}\x1b[0m\n" + BODY,
    "units": HEADER + "s,V,cm,1/min\n" + BODY,
    "dashes for units": HEADER + "-,-,-,-\n" + BODY,
    "rules": "time pump level speed\n--- --- --- ---\n" + SPACED + "--- --- --- ---\n",
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "totals": CLEAN + "Total,1.5,81.0,4709.25\n",
    "unfinished row": CLEAN + "2.0,1.",
}


@pytest.fixture
def read(tmp_path):
    def read(content, states="level,speed", inputs="pump", **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path, states=states, inputs=inputs, **options)

    return read


def assert_clean(log):
    assert (log.x.tolist(), log.u.tolist()) == (X, U)
    assert (log.period, log.dropped, len(log.transitions())) == (0.5, 0, 3)


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_by_name(read, form):
    assert_clean(read(SAVED[form]))


@pytest.mark.parametrize("form", [form for form in SAVED if form != "markdown"])
def test_saved_forms_by_number(read, form):
    assert_clean(read(SAVED[form], [2, 3], 1))


@pytest.mark.parametrize("top", ["", "Tank rig\n\n", "0,1,2,3\n", "1,2,3,4\n", "101,102,103,104\n"])
def test_no_header(read, top):
    assert_clean(read(top + BODY, "2,3", "1"))


@pytest.mark.parametrize("wrap", ["\n", "\r\n", " \n  ", "\n\n"])
@pytest.mark.parametrize("separator", ",;\t ")
def test_a_wrapped_name_keeps_its_space(read, wrap, separator):
    text = CLEAN.replace(",", separator).replace("level", f'"tank{wrap}level"')
    log = read(text, "tank level,speed")
    assert_clean(log)
    assert log.state_names == ("tank level", "speed")


def test_aligned_names_may_hold_spaces(read):
    header = "Time (s)   Pump drive   Tank level   Fan speed\n"
    assert_clean(read(header + SPACED, "tank level,fan speed", "pump drive"))


@pytest.mark.parametrize(
    ("name", "page"), [("Füllhöhe", "cp1252"), ("Уровень", "cp1251"), ("水位", "gbk")]
)
def test_a_code_page_is_windows_1252_unless_it_is_given(read, name, page):
    content = CLEAN.replace("level", name).encode(page)
    assert_clean(read(content, [2, 3]))
    assert read(content, [name, "speed"], encoding=page).state_names == (name, "speed")
    if page == "cp1252":
        assert_clean(read(content, [name, "speed"]))
    else:
        with pytest.raises(ValueError, match="set encoding"):
            read(content, [name, "speed"])


@pytest.mark.parametrize("settings", ["s,V,cm,rpm,-1.0,0.5\n", "s,V,cm,rpm,-1.0,0.5,\n"])
def test_an_oscilloscope_names_its_settings_in_the_header(read, settings):
    assert_clean(read(HEADER[:-1] + ",Start,Increment,\n" + settings + each_line(BODY, "{},")))


def test_a_name_typed_in_an_ascii_locale(read):
    typed = "Höhe".encode().decode("ascii", "surrogateescape")
    assert_clean(read(CLEAN.replace("level", "Höhe"), [typed, "speed"]))


@pytest.mark.parametrize(("separator", "mark"), [("\t", ","), (";", ".")])
def test_decimals_or_thousands_must_be_stated(read, separator, mark):
    text = "x|u\n1_234|2\n1_235|3\n".replace("|", separator).replace("_", mark)
    with pytest.raises(ValueError, match=r"line 2.*ambiguous.*set decimal"):
        read(text, "x", "u")
    assert read(text, "x", "u", decimal=mark).x[0] == 1.234
    assert read(text, "x", "u", decimal=".,".replace(mark, "")).x[0] == 1234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("20.5", "2O.5"), r"line 4\), column 'level': '2O.5' is not a number"),
        (CLEAN.replace("20.5", '"2\n0.5"'), r"line 4.*'2 0.5' is not a number"),
        (CLEAN.replace("20.5,", ""), r"line 4.*3 fields, but the others have 4"),
        (CLEAN.replace("20.5", "20,5"), r"line 4.*5 fields"),
        (CLEAN.replace("-1.5", '"-1.5'), r"line 3: a field does not end"),
        (CLEAN.replace(".", ","), r"line 1: the header has 4 names"),
        ("pump level speed\n" + SPACED, r"line 1: the header has 3 names"),
        (HEADER + "Gain,2,2,2\n" + BODY, r"line 2.*starts with 'Gain'"),
        (SEMICOLONS.replace("20,5", "20.5"), r"line 4.*does not fit the decimal mark"),
        (CLEAN.replace("time", "level"), r"'level' is ambiguous.*columns 0 and 2"),
        (CLEAN.replace("speed", "rpm"), r"no column 'speed'.*3 'rpm'"),
        (HEADER, "no data rows"),
        ("", "is empty"),
        (b"\x1f\x8b\x08", "gzip"),
        (bytes(range(256)) * 4, "not a text table"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else "bytes",
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_rows_leave_out_a_bad_line(read):
    assert_clean(read(HEADER + "Gain,2,2,2\n" + BODY, rows="1:"))


def test_a_long_file_is_read_exactly(tmp_path):
    table = np.random.default_rng(0).normal(size=(2600, 3))
    np.savetxt(tmp_path / "log.txt", table, header="a b u")
    log = read_log(tmp_path / "log.txt", states="a,b", inputs="u")
    np.testing.assert_array_equal(np.hstack([log.x, log.u]), table)
    assert log.locate(2599).endswith("data row 2599 (line 2601)")


def test_too_many_bytes(tmp_path):
    with open(tmp_path / "log.csv", "wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="past the limit of 250 MB"):
        read_log(tmp_path / "log.csv", states=0, inputs=1)


def test_too_many_lines(read):
    with pytest.raises(ValueError, match="past the limit of 5,000,000 lines"):
        read(CLEAN + "\n" * limits.MAX_LINES)


def test_dashes_among_the_data_are_missing_values_although_the_units_are_dashes(tmp_path):
    (path := tmp_path / "log.csv").write_text(HEADER + "-,-,-,-\n" + BODY + "-,-,-,-\n" + BODY)
    with pytest.warns(UserWarning, match="missing values"):
        log = read_log(path, states="level,speed", inputs="pump", time=None)
    np.testing.assert_array_equal(log.x, [*X, [np.nan, np.nan], *X])


@pytest.mark.parametrize("tail", ["", "auto"])
def test_a_lost_field_is_refused_although_more_fields_follow_the_numbers(read, tail):
    text = HEADER.replace("\n", ",mode\n") + each_line(BODY, "{}," + tail)
    with pytest.raises(ValueError, match=r"line 4.*4 fields, but the others have 5"):
        read(text.replace("0.75,", ""), "level")
    assert_clean(read(text.replace(f"998.5,{tail}", "998.5")))
