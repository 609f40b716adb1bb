"""What an export does to its folder, what it refuses, and the command."""

import os
import shutil
import subprocess

import pytest

import ddminmax as dd
from ddminmax.cli import main
from support.exported import need


@pytest.fixture(scope="module")
def table(reactor):
    return dd.GainTable(dd.Controller(reactor.problem), reactor.x0, 1)


@pytest.fixture
def saved(tmp_path, reactor):
    dd.save(dd.Controller(reactor.problem), tmp_path / "rig.ddm")
    return str(tmp_path / "rig.ddm")


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }


def test_a_new_export_replaces_its_own_files_and_no_others(tmp_path, table, reactor):
    (tmp_path / "notes.c").write_text("mine")
    dd.export_c(table, tmp_path, "rig")
    before = contents(tmp_path)
    assert tmp_path / "rig_solver.c" in dd.export_c(dd.Controller(reactor.problem), tmp_path, "rig")
    dd.export_c(table, tmp_path, "rig")
    assert contents(tmp_path) == before
    files = {"CMakeLists.txt", "example", "example/rig_example.c", "notes.c", "rig.c", "rig.h"}
    assert set(before) == files


@pytest.mark.parametrize("file", ["rig.h", "rig.c", "CMakeLists.txt", "example/rig_example.c"])
@pytest.mark.parametrize("kind", ["foreign", "edited", "link"])
def test_a_file_that_is_not_ours_is_never_overwritten(tmp_path, table, file, kind):
    (tmp_path / "example").mkdir()
    if kind == "edited":
        dd.export_c(table, tmp_path, "rig")
    if kind == "link":
        (tmp_path / file).symlink_to(tmp_path / "elsewhere")
    else:
        with open(tmp_path / file, "a") as text:
            text.write("/* mine */\n")
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match=file):
        dd.export_c(table, tmp_path, "rig")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("file", "copy"),
    [("example/rig_example.c", "rig_example.c"), ("rig.c", "example/rig.c"), ("rig.c", "old.c")],
)
def test_a_users_copy_of_an_exported_file_is_kept_and_not_built(tmp_path, table, file, copy):
    dd.export_c(table, tmp_path, "rig")
    shutil.copy(tmp_path / file, tmp_path / copy)
    before = contents(tmp_path)
    dd.export_c(table, tmp_path, "rig")
    assert contents(tmp_path) == before
    dd.export_c(table, tmp_path, "other")
    assert "(rig rig rig.c rig.h)" in (tmp_path / "CMakeLists.txt").read_text()


def test_an_edited_file_stays_in_its_library_and_is_never_removed(tmp_path, table, reactor):
    dd.export_c(dd.Controller(reactor.problem), tmp_path, "rig")
    with open(tmp_path / "rig_solver.c", "a") as text:
        text.write("/* mine */\n")
    dd.export_c(table, tmp_path, "other")
    assert "rig_data.c rig_solver.c)" in (tmp_path / "CMakeLists.txt").read_text()
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match=r"rig_solver\.c .* has been edited"):
        dd.export_c(table, tmp_path, "rig")
    assert contents(tmp_path) == before


def test_windows_line_ends_are_no_edit(tmp_path, table):
    written, before = dd.export_c(table, tmp_path, "rig"), contents(tmp_path)
    for path in written:
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    dd.export_c(table, tmp_path, "rig")
    assert contents(tmp_path) == before


def test_an_empty_file_is_replaced_and_a_read_only_one_is_not(tmp_path, table):
    (tmp_path / "rig.c").touch()
    dd.export_c(table, tmp_path, "rig")
    (tmp_path / "rig.c").chmod(0o444)
    before = contents(tmp_path)
    with pytest.raises(PermissionError, match=r"rig\.c: it is read-only"):
        dd.export_c(table, tmp_path, "rig")
    assert before["rig.c"] and contents(tmp_path) == before


def test_one_export_does_not_take_the_files_of_another(tmp_path, table, reactor):
    dd.export_c(table, tmp_path, "rig_data")
    with pytest.raises(FileExistsError, match="belongs to the export rig_data"):
        dd.export_c(dd.Controller(reactor.problem), tmp_path, "rig")


@pytest.mark.parametrize("exists", [False, True])
@pytest.mark.parametrize("failure", range(4))
def test_a_failure_half_way_leaves_the_folder_as_it_was(
    tmp_path, monkeypatch, table, exists, failure
):
    folder, replace, calls = tmp_path / "deep" / "c", os.replace, []
    if exists:
        dd.export_c(table, folder, "rig")
    before = contents(tmp_path)

    def failing(*paths):
        calls.append(paths)
        if len(calls) == 1 + failure:
            raise OSError("the disk is full")
        replace(*paths)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(OSError, match="disk is full"):
        dd.export_c(table, folder, "rig")
    assert contents(tmp_path) == before


def test_what_a_kill_leaves_has_no_header_and_can_be_exported_over(tmp_path, monkeypatch, table):
    folder, replace, left = tmp_path / "c", os.replace, []
    dd.export_c(table, folder, "rig")

    def copying(*paths):
        replace(*paths)
        left.append(shutil.copytree(folder, tmp_path / str(len(left))))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copying)
        dd.export_c(table, folder, "rig")
    assert [(each / "rig.h").exists() for each in left] == [False] * 7 + [True]
    for each in left:
        dd.export_c(table, each, "rig")
        assert contents(each).items() >= contents(folder).items()


@pytest.mark.parametrize("file", ["rig.h", "rig.c", "example/rig_example.c"])
def test_a_mix_of_two_exports_does_not_build(tmp_path, table, reactor, file):
    need("cc")
    dd.export_c(table, tmp_path, "rig")
    other = dd.GainTable(dd.Controller(reactor.problem), reactor.x0 / 2, 1)
    dd.export_c(other, tmp_path / "other", "rig")
    command = ["cc", "-fsyntax-only", "rig.c", "example/rig_example.c"]
    assert subprocess.run(command, cwd=tmp_path).returncode == 0
    shutil.copy(tmp_path / "other" / file, tmp_path / file)
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode and "another export" in done.stderr


@pytest.mark.parametrize(
    "name", ["", "2rigs", "my-rig", "a b", "../rig", "rig\n", "rïg", "int", "class", "_r", "math"]
)
def test_a_name_that_c_cannot_take_is_refused(tmp_path, saved, capsys, name):
    assert main(["export", saved, "-o", str(tmp_path / "c"), f"--name={name}"]) == 2
    assert "cannot be used" in capsys.readouterr().err
    assert not (tmp_path / "c").exists()


@pytest.mark.parametrize(
    ("options", "words"), [({"max_samples": 300}, "learning"), ({"time_limit": 0.1}, "time_limit")]
)
def test_what_cannot_be_exported_is_refused_by_name(tmp_path, reactor, options, words):
    with pytest.raises(ValueError, match=f"{words} cannot be exported"):
        dd.export_c(dd.Controller(reactor.problem, **options), tmp_path)
    assert not contents(tmp_path)


def test_a_table_is_not_quietly_exported_in_another_precision(tmp_path, table):
    with pytest.raises(ValueError, match="as it was built"):
        dd.export_c(table, tmp_path, float32=True)


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--float32", 2, "cannot be exported in float32"),
        ("--x0 0.01,0", 2, "x0 goes with table"),
        ("--table 1 --x0 0.01,0 --atlas", 2, "atlas goes with the solver"),
        ("--table 4", 2, "needs x0"),
        ("--table 0 --x0 0.01,0", 2, "entries"),
        ("--table 4 --x0 0.01,0 --x0 0.01", 2, "one value for each state"),
        ("--table 4 --x0 1,1", 3, "limit"),
    ],
)
def test_the_command_says_what_is_wrong(tmp_path, saved, capsys, flags, code, words):
    assert main(["export", saved, "-o", str(tmp_path / "c"), *flags.split()]) == code
    assert words in capsys.readouterr().err
    assert not (tmp_path / "c").exists()


def test_the_command_says_what_a_table_covers(tmp_path, saved, capsys):
    flags = "--table 3 --x0 -0.01,-0.04 --x0 0.02,0 --float32"
    assert main(["export", saved, "-o", str(tmp_path / "c"), *flags.split()]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "c" / "rig.h").read_text()):
        assert "3 entries in float32" in text
        assert "from (-0.01, -0.04) to (0.01, 0.04)" in text
        assert "from (0.02, 0) to (-0.02, 0)" in text


@pytest.mark.parametrize("flags", ["", "--table 1 --x0 0.01,0"])
def test_a_doubted_design_says_so_in_the_output_and_the_header(tmp_path, saved, capsys, flags):
    controller = dd.load(saved)
    controller.metadata["doubted"] = {"cause": "model", "message": "a state is missing"}
    dd.save(controller, saved)
    assert main(["export", saved, "-o", str(tmp_path / "c"), *flags.split()]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "c" / "rig.h").read_text()):
        assert "DOUBTED" in text
        assert "a state is missing" in text
