"""The tutorial and the examples run, and the docs cover the interface."""

import doctest
import inspect
import re
import runpy
import shlex
import shutil

import pytest

import ddminmax as dd
from ddminmax.cli import main
from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def examples(tmp_path, monkeypatch):
    folder = shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder)
    return folder


def follow(page, section=None):
    """Run the Python and the ddminmax commands of a page, or of one section, and return the names
    that they have set."""
    text, names = page.read_text(encoding="utf-8"), {}
    if section:
        text = text.split(f"\n## {section}\n")[1].split("\n## ")[0]
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        elif code.startswith("ddminmax "):
            assert main(shlex.split(code.replace("\\\n", ""))[1:]) == 0
    return names


def opening(page):
    """Run a page's first block of Python alone."""
    text, names = (ROOT / "docs" / page).read_text(encoding="utf-8"), {}
    exec(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[0], names)
    return names


def test_the_tutorial_runs(examples, capsys):
    follow(ROOT / "docs" / "tutorial.md")
    assert "Tried, and it works: Use a stride" in capsys.readouterr().out
    assert (examples / "oven.png").exists()


def test_the_study_of_a_log_runs(examples):
    names = follow(ROOT / "docs" / "comparing.md")
    assert {run.status for run in names["study"].runs + names["simulated"].runs} == {"feasible"}
    assert all(row.ratio >= 1 and row.pairs == 3 for row in names["study"].ratios())
    gamma = dd.Controller(names["problem"]).solve([170, 170]).gamma
    for file in ("study.md", "study.tex", "oven.tex"):
        assert f" {gamma:.4g} " in (examples / file).read_text()


def test_the_readmes_examples_run(examples, capsys):
    assert follow(PAGES[0])["solution"].status == "optimal"
    assert "\nTrue\n" in (out := capsys.readouterr().out) and "[60. 50.] optimal" in out


def test_another_solver_is_reached_through_cvxpy():
    pytest.importorskip("cvxpy")
    names = follow(ROOT / "docs" / "backends.md", "Any other solver")
    solution, own = names["solution"], names["controller"].solve(names["REACTOR"].x0)
    assert (solution.status, solution.gamma) == ("optimal", pytest.approx(own.gamma, rel=2e-6))


def test_the_page_on_multipliers_runs():
    assert len(follow(ROOT / "docs" / "multipliers.md")["kept"]) < 100


def test_a_constraint_is_added_through_picos():
    pytest.importorskip("picos")
    names = follow(ROOT / "docs" / "backends.md", "Your own constraints")
    assert abs(names["F"][1]).max() < 1e-9 < abs(names["F"][0]).max()
    assert names["price"] > 1.01


@pytest.mark.parametrize("page", ["method.md", "online-noise.md"])
def test_a_pages_opening_example_is_certified_throughout(page):
    assert all(step.certified for step in follow(ROOT / "docs" / page)["run"].solutions)


def test_the_other_opening_examples_show_what_they_say():
    assert opening("backends.md")["form"].dims["s"]
    assert opening("noise.md")["problem"].noise.empirical
    budgeted = opening("in-a-loop.md")["run"]
    assert "iteration_limit" in budgeted.statuses
    assert all(step.certified for step in budgeted.solutions)
    assert opening("second-opinion.md")["report"].cause == "model"


def test_the_page_on_other_models_runs():
    run = follow(ROOT / "docs" / "models.md")["run"]
    assert set(run.statuses) == {"optimal"}
    assert run.u.sum(axis=1).max() <= 1.5
    assert abs(run.x[-1]).max() < 0.9**30


@pytest.mark.parametrize("public", [dd.Controller, dd.Data, dd.Noise])
def test_docstring_examples(public):
    failed, attempted = doctest.testmod(inspect.getmodule(public))
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("name", ["oven", "plate"])
def test_a_shipped_log_is_the_one_that_its_script_writes(examples, name):
    shipped = (examples / f"{name}.csv").read_text()
    runpy.run_path(f"{name}.py", run_name="__main__")
    assert (examples / f"{name}.csv").read_text() == shipped


def test_the_pendulum_is_balanced_and_says_that_this_is_not_guaranteed(examples, capsys):
    pytest.importorskip("control")
    runpy.run_path("pendulum.py", run_name="__main__")
    out = capsys.readouterr().out
    assert "to 0.0000 rad" in out
    assert "does not cover" in out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_public_name_is_in_the_interface_page():
    text = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    assert [name for name in dd.__all__ if not re.search(rf"`(dd\.)?{name}\b", text)] == []


def test_the_page_on_free_moves_runs():
    solution = follow(ROOT / "docs" / "free-moves.md")["solution"]
    assert (solution.status, len(solution.prediction.x)) == ("optimal", 40)
