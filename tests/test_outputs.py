"""An output replaces only an empty file or an earlier output of its own kind."""

import pytest
from matplotlib.figure import Figure

from ddminmax.util import outputs
from ddminmax.util.files import check_outputs, save_figure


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


def test_an_unmarked_plot_with_a_default_name_is_ours(tmp_path):
    Figure((1, 1)).savefig(path := tmp_path / "ddminmax-demo.png")
    save_figure(Figure((1, 1)), path, dpi=20)
    assert outputs.PLOT_MARK.encode() in path.read_bytes()


def test_two_outputs_cannot_share_a_file(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path)
    check_outputs((tmp_path / "a", outputs.DESIGN), (None, outputs.PLOT), (None, outputs.RUNS))
    with pytest.raises(ValueError, match="both a saved design and an experiment"):
        check_outputs((tmp_path / "a", outputs.DESIGN), (tmp_path / "link/a", outputs.EXPERIMENT))
