import inspect
import io
import json
import pickle
import sys
from argparse import ArgumentParser

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ddminmax as dd
from ddminmax.cli import design as command
from ddminmax.cli import main
from ddminmax.diagnosis import progress
from support import ROOT
from support.logged import as_log, logged

OVEN = ROOT / "examples" / "oven.csv"
ASKED = {"states": "front,back", "inputs": "1,2", "origin": "first", "x0": [170, 170]}


def test_every_option_of_the_command_is_a_keyword():
    command.add_arguments(parser := ArgumentParser())
    options = vars(parser.parse_args(["log", "--states", "a", "--inputs", "b"]))
    assert options.keys() - inspect.signature(dd.design).parameters.keys() == {"logs"}


def test_design_is_silent_and_gives_what_the_command_gives(capsys, tmp_path):
    result = dd.design(OVEN, **ASKED, stride=10, output=tmp_path / "oven.ddm")
    assert capsys.readouterr() == ("", "")
    line = "--states front,back --inputs 1,2 --origin first --x0 170,170 --stride 10 --json"
    main(["design", str(OVEN), *line.split()])
    assert json.loads(capsys.readouterr().out) == json.loads(json.dumps(result.fields))
    assert dd.load(tmp_path / "oven.ddm").solve([170, 170]).gamma == result.solution.gamma
    assert (result.report.feasible, result.doubted) == (True, False)
    assert str(pickle.loads(pickle.dumps(result)).report).endswith(str(result))


def test_a_frame_a_log_and_its_data_give_the_same_tracker():
    Y, U = logged()
    frame, log = pd.DataFrame({"y": Y[:, 0], "u": U[:, 0]}), as_log(Y, U, "outputs")
    first = dd.design(frame, outputs="y", inputs="u", R=0.01)
    assert isinstance(first.controller, dd.Tracker)
    for source in (log, first.controller.problem.data):
        np.testing.assert_allclose(dd.design(source, R=0.01).fields["F"], first.fields["F"])


def test_a_refusal_survives_pickling_and_its_suggestions_work():
    with pytest.raises(dd.Refusal, match="Tried, and it works") as caught:
        dd.design(OVEN, **ASKED)
    refusal = pickle.loads(pickle.dumps(caught.value))
    assert (refusal.cause, str(refusal)) == ("data", str(caught.value))
    assert isinstance(refusal.error, dd.Infeasible)
    assert dd.design(OVEN, **ASKED | refusal.suggestions[0].changes).solution.certified
    with pytest.raises(dd.Refusal, match="Record at least"):
        dd.design(as_log(*logged(rows=30), "outputs"))


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"umax": 1}, TypeError, "umax"),
        ({"inputs": "c1"}, ValueError, "read already"),
        ({"noise": "loud"}, ValueError, "noise must be"),
        ({}, ValueError, "x0 is required"),
    ],
)
def test_a_mistaken_keyword_is_named(keywords, error, words):
    with pytest.raises(error, match=words):
        dd.design(as_log(*logged(rows=50)), **keywords)


def test_a_greek_name_on_a_narrow_console_and_no_bar_in_a_pipe(tmp_path, monkeypatch):
    path = tmp_path / "log.csv"
    path.write_text(OVEN.read_text().replace("front", "θ"), encoding="utf-8")
    out, err = (io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True) for _ in range(2))
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(sys, "stdout", out)
    monkeypatch.setattr(sys, "stderr", err)
    line = "--states θ,back --inputs 1,2 --origin first --x0 170,170 --stride 10"
    assert main(["design", str(path), *line.split()]) == 0
    assert rb"\u03b8 heater" in out.buffer.getvalue()
    assert err.buffer.getvalue() == b""


def test_a_plot_that_fails_leaves_the_old_one(tmp_path, monkeypatch):
    def fill_the_disk(self, file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    dd.design(OVEN, **ASKED, stride=10, plot=(path := tmp_path / "step.png"))
    old = path.read_bytes()
    monkeypatch.setattr(Figure, "savefig", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        dd.design(OVEN, **ASKED, stride=10, plot=path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [old]
