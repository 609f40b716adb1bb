"""An output replaces only an empty file or an earlier output of its own kind."""

import zipfile

import numpy as np
import pytest
from matplotlib.figure import Figure

import ddminmax as dd
from ddminmax.comparison.run import Run
from ddminmax.diagnosis.experiment import Experiment
from ddminmax.util import files
from ddminmax.util.files import check_outputs, save_figure

LOG = "time,u,y\n" + "".join(f"{k},{k // 5 % 2},{20 + k**2 % 7}\n" for k in range(30))


def experiment(rate=np.inf):
    u = np.repeat([10.0, 90.0, 10.0, 90.0], 25)
    for row in range(1, len(u)):
        u[row] = np.clip(u[row], u[row - 1] - rate, u[row - 1] + rate)
    return Experiment(u[:, None], np.array([[10.0], [90.0]]), (25, 25), ("heater, left",), 0.3)


@pytest.fixture(scope="module")
def writers(reactor):
    controller = dd.Controller(reactor.problem)
    study = dd.Comparison([Run("common", 200, 1e-3, 0, "infeasible")])
    return {
        "design": lambda path: dd.save(controller, path),
        "sdpa": lambda path: controller.export_sdpa(reactor.x0, path),
        "experiment": experiment().write,
        "runs": study.to_csv,
        "markdown": study.to_markdown,
        "latex": study.to_latex,
        "plot": lambda path: save_figure(Figure((1, 1)), path, dpi=20),
    }


@pytest.mark.parametrize(
    "kind", ["design", "sdpa", "experiment", "runs", "markdown", "latex", "plot"]
)
def test_each_output_replaces_its_own_kind_alone(tmp_path, writers, kind):
    path, write = tmp_path / "file.png", writers[kind]
    others = [other for other in writers.values() if other is not write]
    for other in (*others, lambda path: path.write_text(LOG)):
        other(path)
        before = path.read_bytes()
        with pytest.raises(FileExistsError, match=r"file\.png: it exists"):
            write(path)
        assert path.read_bytes() == before
        path.write_bytes(b"")
    write(path)
    write(path)
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        write(path)


@pytest.mark.parametrize("kind", ["markdown", "latex"])
def test_a_table_with_text_below_it_is_a_document(tmp_path, writers, kind):
    path = tmp_path / "notes"
    path.write_text(writers[kind](None) + "\nThe common multiplier is enough.\n")
    with pytest.raises(FileExistsError):
        writers[kind](path)


@pytest.mark.parametrize("rate", [np.inf, 7 / 3, 30.0])
@pytest.mark.parametrize("form", ["{row},{y}", "{row},20", "{row},", "{time},{y}"])
def test_an_experiment_with_measurements_in_it_is_a_log(tmp_path, rate, form):
    path = tmp_path / "experiment.csv"
    experiment(rate).write(path)
    experiment(rate).write(path)
    header, *rows = path.read_text().splitlines()
    filled = [
        form.format(row=row, time=row.split(",")[0], y=20 + k**2 % 7) for k, row in enumerate(rows)
    ]
    path.write_text("\n".join([header + ",y" * ("row" in form), *filled]))
    with pytest.raises(FileExistsError, match="is not an experiment"):
        experiment(rate).write(path)


def test_a_small_file_that_unpacks_to_a_huge_one_is_not_unpacked(tmp_path, writers):
    writers["design"](path := tmp_path / "rig.ddm")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("zeros.npy", bytes(70_000_000))
    with pytest.raises(ValueError, match="unpacks to 70 MB, more than 20 times its own size"):
        dd.load(path)


@pytest.mark.parametrize("extension", ["png", "svg", "pdf", "eps", "jpg", "tiff", "webp"])
def test_our_plot_is_replaced_and_the_users_own_is_not(tmp_path, extension):
    ours, theirs = tmp_path / f"ours.{extension}", tmp_path / f"theirs.{extension}"
    save_figure(Figure((1, 1)), ours, dpi=20)
    first = ours.read_bytes()
    save_figure(Figure((2, 1)), ours, dpi=20)
    assert ours.read_bytes() != first
    Figure((1, 1)).savefig(theirs)
    with pytest.raises(FileExistsError, match="is not a plot that ddminmax wrote"):
        save_figure(Figure((1, 1)), theirs, dpi=20)


def test_an_unmarked_plot_is_kept_whatever_its_name(tmp_path):
    Figure((1, 1)).savefig(path := tmp_path / "ddminmax-demo.png")
    with pytest.raises(FileExistsError, match="delete this one first"):
        save_figure(Figure((1, 1)), path, dpi=20)


def test_two_outputs_cannot_share_a_file(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path)
    check_outputs((tmp_path / "a", files.DESIGN), (None, files.PLOT), (None, files.RUNS))
    with pytest.raises(ValueError, match="both a saved design and an experiment"):
        check_outputs((tmp_path / "a", files.DESIGN), (tmp_path / "link/a", files.EXPERIMENT))
