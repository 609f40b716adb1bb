import inspect
import io
import json
import pickle
import sys
from argparse import ArgumentParser
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ddminmax as dd
from ddminmax.cli import main
from ddminmax.cli import options as command
from ddminmax.tuning import search
from ddminmax.util import progress
from support import ROOT
from support.logged import as_log, logged

OVEN = ROOT / "examples" / "oven.csv"
ASKED = {"states": "front,back", "inputs": "1,2", "origin": "first", "x0": [170, 170]}


def test_every_option_of_the_command_is_a_keyword():
    command.design(parser := ArgumentParser())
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


def test_the_limits_in_force_are_shown():
    Y, U = logged()
    result = dd.design(as_log(Y + 50, U, "outputs"), y_max=62, u_min=-1, u_max=2, du_max=0.5)
    assert (
        "Limits: c0 at least -62 (minus its upper limit), at most 62; c1 at least -1, at most 2, "
        "changing by up to 0.5 per control step"
    ) in str(result)
    expected = {"y_min": [-62], "y_max": [62], "u_min": [-1], "u_max": [2], "du_max": [0.5]}
    assert result.fields["limits"] == expected


def test_the_notes_that_the_command_prints_are_warnings(tmp_path, capsys):
    (path := tmp_path / "cut.csv").write_text(OVEN.read_text() + "End of the log\n")
    with pytest.warns(UserWarning, match="footer") as caught:
        dd.design(path, **ASKED, stride=10)
    dd.design(path, **ASKED, stride=10, verbose=True)
    assert capsys.readouterr().err == "".join(f"note: {one.message}\n" for one in caught)


@pytest.mark.parametrize("keyword", ["output", "plot", "experiment"])
def test_an_output_is_checked_before_the_log_is_read(tmp_path, keyword):
    (path := tmp_path / "other.png").write_text(text := "t,y\n0,1\n")
    with pytest.raises(FileExistsError):
        dd.design(tmp_path / "missing.csv", **ASKED, **{keyword: path})
    assert path.read_text() == text


@pytest.mark.parametrize("command", ["design", "check"])
def test_two_outputs_cannot_share_a_path(tmp_path, capsys, command):
    path, line = str(tmp_path / "both.png"), "--states front,back --inputs 1,2 --x0 170,170"
    assert main([command, str(OVEN), *line.split(), "--plot", path, "--experiment", path]) == 2
    assert "is given for both" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_notebook_shows_the_text_and_the_plots():
    result = dd.design(OVEN, **ASKED, stride=10)
    for shown in (result, result.report):
        shown._repr_pretty_(SimpleNamespace(text=(texts := []).append), False)
        assert texts == [str(shown)]
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    one, *six = (figure := Figure()).subplots(7)
    assert result.plot(ax=one) is result.report.plot(ax=six) is figure
    assert all(axes.lines for axes in figure.axes)
    with pytest.raises(ValueError, match="6 matplotlib Axes"):
        result.report.plot(ax=one)


def test_learnt_multipliers_pass_through():
    whole = dd.design(OVEN, **ASKED, stride=10)
    learnt = dd.design(OVEN, **ASKED, stride=10, multipliers="learnt")
    assert learnt.controller.data.T < whole.controller.data.T
    assert learnt.solution.gamma == pytest.approx(whole.solution.gamma, rel=0.05)
    assert learnt.report.feasible


def test_the_safe_input_is_taken_checked_and_shown(tmp_path, capsys):
    np.savetxt(path := tmp_path / "log.csv", np.c_[logged()], delimiter=",")
    line = ["design", str(path), "--outputs=0", "--inputs=1", "--u-max=2", "--safe-input"]
    assert main([*line, "-0.5", "-o", str(tmp_path / "rig.ddm")]) == 0
    tracker = dd.load(tmp_path / "rig.ddm")
    assert tracker.safe_input == [-0.5]
    assert f"= -0.5, after {tracker.blind_after} rows without a reading" in capsys.readouterr().out
    for wrong in ("3", "0,0"):
        assert main([*line, wrong]) == 2
        assert "safe_input" in capsys.readouterr().err


def test_a_tracker_without_a_proof_is_refused_unless_forced(monkeypatch):
    """The proof decides, and not the norm on a grid of frequencies."""
    monkeypatch.setattr(search, "contraction", lambda *_: None)
    data = dd.Data.from_outputs(*logged(), 2)
    with pytest.raises(dd.Refusal) as caught:
        dd.design(data, R=0.01)
    assert caught.value.doubted
    forced = dd.design(data, R=0.01, force=True)
    assert forced.fields["robustness_norm"] < 1
    assert (forced.controller.provable, forced.fields["proved_stable"]) == (False, False)
    assert "is NOT proved stable" in str(forced)
    assert forced.controller.metadata["doubted"]["cause"] == "model"
