"""An SDP that is too large to hand to another solver is refused before it is formed."""

import numpy as np
import pytest

import ddminmax as dd


def controller_for(n, m, T, **options):
    rng = np.random.default_rng(0)
    x, u = rng.normal(size=(T, n)), rng.normal(size=(T, m))
    x_next = 0.5 * x + u @ rng.normal(size=(m, n)) + 1e-6 * rng.uniform(-1, 1, (T, n))
    return dd.Controller(dd.Problem(dd.Data(x, u, x_next), dd.Noise.ball(radius=1e-4)), **options)


@pytest.mark.parametrize(
    ("n", "m", "T", "cure"),
    [(8, 2, 50_000, "50,000 multipliers, and at most 34,... fit"), (100, 1, 300, "'native'")],
)
def test_every_way_to_another_solver_keeps_the_limit(tmp_path, n, m, T, cure):
    controller, x = controller_for(n, m, T), np.ones(n)
    for hand_over in (
        controller.lmis,
        controller.picos_model,
        lambda x: controller.export_sdpa(x, tmp_path / "step.dat-s"),
    ):
        with pytest.raises(dd.SolverError, match=f"limit of 1 GB.*{cure}"):
            hand_over(x)
    assert not list(tmp_path.iterdir())


def test_fewer_multipliers_bring_a_long_log_within_the_limit():
    assert controller_for(8, 2, 50_000, multipliers="blocks:10").lmis(np.ones(8)).dims["l"] == 10


def test_a_picos_model_of_a_long_log_is_sparse():
    pytest.importorskip("picos")  # a dense T x T matrix of this size would crash it
    assert controller_for(1, 1, 50_000).picos_model([1.0]).tau.shape == (50_000, 1)
