import csv
import json
import shlex
import shutil

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.cli import main
from support import CASES, ROOT

LOG = "oven.csv --states front,back --inputs 1,2 --origin first"
DESIGN = f"design {LOG} --stride 10 --x0 170,170"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    shutil.copy(ROOT / "examples" / "oven.csv", tmp_path)
    monkeypatch.chdir(tmp_path)

    def command(line):
        code = main(shlex.split(line.removeprefix("ddminmax ")))
        return code, *capsys.readouterr()

    return command


def test_design_prints_saves_and_loads_the_same_answer(run):
    code, out, _ = run(f"{DESIGN} -Q '2,1;1,2' -R 0.01 --u-min 0 --u-max 100 --json -o oven.ddm")
    fields, controller = json.loads(out), dd.load("oven.ddm")
    solution = controller.solve([170, 170])
    assert (code, fields["status"], fields["gamma"]) == (0, "optimal", solution.gamma)
    assert (fields["F"], fields["P"]) == (solution.F.tolist(), solution.P.tolist())
    assert fields["origin"] == {"x": [180, 175], "u": [40, 35]}
    assert controller.metadata["period"] == 20
    assert controller.problem.Q.tolist() == [[2, 1], [1, 2]]


def test_design_states_the_gain_the_region_and_the_assumptions(run):
    code, out, _ = run(DESIGN)
    assert code == 0
    for words in ("gamma =", "front heater", "Certified region", "only as good as", "equilibrium"):
        assert words in out


@pytest.mark.parametrize(
    ("options", "code", "cause"),
    [
        ("--x0 170,170", 3, "data"),
        ("--x0 170,170 --stride 3 --multipliers common", 3, "multipliers"),
        ("--x0 100 175 --stride 10 --x-min 150 --x-max 220", 3, "limits"),
        ("--x0 100,175 --stride=1 --noise 9 --x-min 150 --x-max 220", 3, "limits"),
        ("--x0 170,170 --noise 0.01", 2, "noise bound"),
    ],
)
def test_a_refusal_names_its_cause_and_suggests_commands_that_work(run, options, code, cause):
    found, out, err = run(f"design {LOG} {options} --json")
    fields = json.loads(out)
    assert (found, fields["cause"], fields["gamma"], fields["F"]) == (code, cause, None, None)
    assert fields["suggestions"]
    for suggestion in fields["suggestions"]:
        assert suggestion["command"] in err
        assert run(suggestion["command"])[0] == 0


def test_a_hopeless_log_gets_a_refusal_that_explains_itself(run):
    x, u = np.random.default_rng(0).uniform(-1, 1, (2, 70))
    np.savetxt(
        "wild.csv", np.c_[x + 1.1 ** np.arange(70), u], header="x,u", delimiter=",", comments=""
    )
    code, _, err = run("design wild.csv --states x --inputs u --x0 1 --noise 50")
    assert code == 3
    assert "Nothing that was tried" in err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (DESIGN.replace("oven.csv", "missing.csv"), "missing.csv: No such file"),
        (DESIGN.replace("front,back", "front,side"), "side"),
        (f"{DESIGN} --x0 1,2,3", "x0 must have shape (2,)"),
        (f"{DESIGN} --x0 a,b", "not a list of numbers"),
        (f"{DESIGN} -Q -1", "Q must be positive definite"),
        (f"{DESIGN} --noise -1", "neither auto nor a radius"),
        (f"{DESIGN} --stride 0", "stride must be"),
        (f"{DESIGN} --u-max 100", "give u_min (--u-min)"),
        (f"{DESIGN} --u-min 0 --u-max 20", "not strictly inside the limits"),
        (f"{DESIGN} --rows 0:25 --stride 1", "do not excite the direction"),
        (f"{DESIGN} -o nowhere/design", "no folder"),
        (f"{DESIGN} -o oven.csv", "is not a saved design"),
        (f"check {LOG} --plot plot.txt", "must end in"),
        ("compare --multipliers best", "multipliers must be"),
        ("compare --plant oven.csv", "must be an .npz"),
        ("demo --seed -1", "--seed"),
        ("", "required"),
    ],
)
def test_a_mistake_gets_a_message_and_exit_code_2(run, line, words):
    code, out, err = run(line)
    assert (code, out) == (2, "")
    assert words in err


def test_negative_numbers_need_no_equals_sign(run):
    for x0 in ("-1,-2e1", "-1 -20", "'[-1, -20]'"):
        code, out, _ = run(f"design --x0 {x0} {LOG} --stride 10 --json")
        fields = json.loads(out)
        assert code == 0
        assert fields["u"] == pytest.approx(np.array(fields["F"]) @ [-181, -195] + [40, 35])


def test_check_reports_and_plots(run, tmp_path):
    code, out, _ = run(f"check {LOG}")
    assert code == 0
    for words in ("Excitation", "Smallest ball", "oven.csv, data row", "Use a stride of"):
        assert words in out
    assert (tmp_path / "ddminmax-check.png").exists()
    fields = json.loads(run(f"check {LOG} --stride 10 --json")[1])
    assert fields["feasible"]
    assert fields["smallest_noise"][0][0] < fields["noise"][0][0] < fields["largest_noise"][0][0]


def test_the_demo_stands_beside_the_paper(run, tmp_path):
    code, out, _ = run("demo")
    rows = {line[:26].strip(): line[26:].split() for line in out.splitlines()}
    assert code == 0
    assert rows["cost in the paper"][-2:] == ["0.0369", "0.0411"]
    assert 0.02 < float(rows["cost"][1]) <= float(rows["first gamma"][1])
    assert (tmp_path / "ddminmax-demo.png").exists()


def test_compare_writes_a_table_a_csv_and_a_plot(run, tmp_path):
    plant = shlex.quote(str(CASES / "batch_reactor.npz"))
    code, out, err = run(f"compare --plant {plant} --lengths 60 --radii 1e-4 --seeds 2 --steps 5")
    with open("ddminmax-compare.csv") as file:
        runs = list(csv.DictReader(file))
    assert code == 0
    assert [r["status"] for r in runs] == ["feasible"] * 8
    assert "per-sample" in out
    assert err == ""  # a pipe gets no progress bar
    assert (tmp_path / "ddminmax-compare.png").exists()


@pytest.mark.parametrize("option", ["--lags x", "--level 2", "--margin 0.5"])
def test_a_bad_option_gives_json_too(run, option):
    code, out, err = run(f"{DESIGN} --json {option}")
    assert (code, json.loads(out)["status"]) == (2, "bad_input")
    assert option[2:].split()[0] in err
