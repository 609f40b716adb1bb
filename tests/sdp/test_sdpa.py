"""The SDPA export, read and solved by another program."""

import re

import pytest

import ddminmax as dd
from support import case

qics = pytest.importorskip("qics")


@pytest.mark.parametrize(
    ("name", "multipliers"), [("speed_limit", "per-sample"), ("afti16", "common")]
)
def test_qics_reads_the_export_and_finds_gamma(tmp_path, name, multipliers):
    c, path = case(name), tmp_path / "step.dat-s"
    controller = dd.Controller(c.problem, multipliers=multipliers)
    assert controller.export_sdpa(c.x0, path, normalise=False) == 1
    result = qics.Solver(qics.io.read_sdpa(str(path)), verbose=0).solve()
    expected = c.gamma if multipliers == "per-sample" else c.gamma_common
    assert abs(result["p_obj"]) == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize(("share", "radius"), [(1, 0), (1e-2, 0), (1e-4, 0), (0, 0), (0, 1e-4)])
def test_the_default_export_is_accurate_near_the_set_point(tmp_path, reactor, share, radius):
    controller = dd.Controller(reactor.problem, online_noise=dd.Noise.ball(radius=radius))
    x, path = share * reactor.x0, tmp_path / "step.dat-s"
    factor = controller.export_sdpa(x, path)
    assert float(re.search(r"gamma = (\S+) \* optimum", path.read_text())[1]) == factor
    optimum = abs(qics.Solver(qics.io.read_sdpa(str(path)), verbose=0).solve()["p_obj"])
    assert max(map(float, path.read_text().splitlines()[4].split())) == 1 < 2 * optimum
    assert factor * optimum == pytest.approx(controller.solve(x).gamma, rel=2e-5, abs=0)


def test_an_export_does_not_disturb_the_loop(tmp_path, reactor):
    controller = dd.Controller(reactor.problem)
    controller.solve(reactor.x0)
    controller.export_sdpa(reactor.x0[::-1] / 2, tmp_path / "step.dat-s")
    assert controller.solve(reactor.x0).iterations == 0
