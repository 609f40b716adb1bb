"""Logs that are too wide, and logs that disagree on a unit."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from ddminmax.logs import read_log
from ddminmax.logs import table as limits

NAMES = [f"s{k}" for k in range(12)]
VALUES = np.arange(20 * 12).reshape(20, 12) % 7 + 0.5


def wide(folder, form):
    path, frame = folder / f"log.{form}", pd.DataFrame(VALUES, columns=NAMES)
    if form == "csv":
        frame.to_csv(path, index=False)
    elif form == "jsonl":
        path.write_text("\n".join(map(json.dumps, frame.to_dict("records"))))
    elif form == "lvm":
        path.write_text("LabVIEW Measurement\t\n" + frame.to_csv(sep="\t", index_label="X_Value"))
    elif form == "xlsx":
        book = openpyxl.Workbook()
        for row in [NAMES, *VALUES.tolist()]:
            book.active.append(row)
        book.save(path)
    elif form == "npz":
        np.savez(path, all=VALUES)
    elif form == "mat":
        savemat(path, dict(zip(NAMES, VALUES.T, strict=True)))
    return frame if form == "frame" else path


@pytest.mark.parametrize("form", ["csv", "jsonl", "lvm", "xlsx", "npz", "mat", "frame"])
def test_every_reader_keeps_the_limit_on_columns(tmp_path, monkeypatch, form):
    source = wide(tmp_path, form)
    assert read_log(source, states=1, inputs=2, time=None).x.shape == (20, 1)
    monkeypatch.setattr(limits, "MAX_COLUMNS", 11)
    with pytest.raises(ValueError, match="past the limit of 11 columns"):
        read_log(source, states=1, inputs=2)


@pytest.mark.parametrize("separator", ",;\t ")
def test_a_log_with_time_along_its_lines_is_refused(tmp_path, separator):
    (tmp_path / "log.csv").write_text(3 * (separator.join(["1.25"] * 100_000) + "\n"))
    with pytest.raises(ValueError, match="past the limit of 5,000 columns"):
        read_log(tmp_path / "log.csv", states=0, inputs=1)


def test_arrays_keep_the_limit_on_rows(tmp_path):
    signal = np.zeros(limits.MAX_LINES + 1, np.int8)
    np.savez(tmp_path / "log.npz", y=signal, u=signal)
    with pytest.raises(ValueError, match="past the limit of 5,000,000 rows"):
        read_log(tmp_path / "log.npz", states="y", inputs="u")
    assert len(read_log(tmp_path / "log.npz", states="y", inputs="u", rows=":9").x) == 9


def read_with(folder, *headers):
    paths = [folder / f"{k}.csv" for k in range(len(headers))]
    for path, header in zip(paths, headers, strict=True):
        path.write_text(f"{header}\n1.5,2\n2.5,1\n4.5,3\n", encoding="utf-8")
    return read_log(paths, outputs=0, inputs=1)


@pytest.mark.parametrize(
    ("headers", "units"),
    [
        (["y (C),u", "y (F),u"], "C F"),
        (["y,u", "y [°C],u", "y [K],u"], "°C K"),
        (["y,u (mW)", "y,u (MW)"], "mW MW"),
        (["y,u\ncm,V", "y,u\nmm,V"], "cm mm"),
        (["y (cm),u", "y,u\n[m],V"], "cm m"),
        (["temp_C,u", "temp_F,u"], "C F"),
    ],
)
def test_two_units_for_one_signal_are_refused(tmp_path, headers, units):
    with pytest.raises(
        ValueError, match=r"is in {} in .*csv, but .* is in {} in".format(*units.split())
    ):
        read_with(tmp_path, *headers)


@pytest.mark.parametrize(
    "headers",
    [
        ("y (°C),u (%)", "Y [deg C],u (percent)"),
        ("y (rpm),u", "y,u (V)"),
        ("y (RPM),u\n-,-", "y (rpm),u\n-,V"),
        ("y (run 1),u[0]", "y (run 2),u[1]"),
    ],
)
def test_other_spellings_and_unstated_units_are_accepted(tmp_path, headers):
    assert len(read_with(tmp_path, *headers).y) == 6
