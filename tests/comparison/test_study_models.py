"""Studies under energy bounds, sensor errors, singular sets, priors and several experiments."""

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.cli import main
from support.studies import PLANT, X0, problems_of, study

A, B = map(np.array, PLANT)
SMALL = {"lengths": 100, "R": 0.1}


def residuals(data):
    return data.x_next - data.x @ A.T - data.u @ B.T


@pytest.mark.parametrize(
    ("noise", "radii", "each"),
    [
        ("energy", 0.01, dd.Noise.ball(radius=0.01)),
        (dd.Noise.energy([4e-2, 1e-2]), None, dd.Noise.ellipsoid([4e-4, 1e-4])),
    ],
)
def test_an_energy_bound_is_one_multiplier_on_its_share(noise, radii, each):
    options = SMALL | {"loop_noise": True}
    (run,) = study(PLANT, X0, noise=noise, radii=radii, multipliers=None, **options).runs
    (same,) = study(PLANT, X0, noise=each, multipliers="common", **options).runs
    assert (run.multipliers, run.status) == ("common", "feasible")
    assert (run.gamma, run.cost) == pytest.approx((same.gamma, same.cost), rel=1e-4)


def test_unequal_weights_on_an_energy_bound_fail_by_name():
    result = study(PLANT, X0, noise="energy", radii=0.01, multipliers=["common", "blocks:4"])
    assert "Failed: ValueError: Noise.energy cannot be combined" in str(result)


@pytest.mark.parametrize("process", [0, 1e-3])
def test_a_sensor_misreads_each_state_once(process):
    noise, ball = dd.Noise.sensor(5e-3, process), dd.Noise.ball(radius=process)
    (read,), (true,) = (problems_of(PLANT, X0, noise=one, **SMALL) for one in (noise, ball))
    errors = np.linalg.norm(read.data.x_next - true.data.x_next, axis=1)
    assert 0.95 < errors.max() / 5e-3 <= 1
    np.testing.assert_array_equal(read.data.x[1:], read.data.x_next[:-1])
    assert repr(read.noise) == repr(noise)


def test_sensor_errors_act_in_the_loop_and_on_the_lqr_too():
    options = SMALL | {"noise": "sensor", "radii": 5e-3, "steps": 100}
    quiet, noisy = (study(PLANT, X0, **options, loop_noise=on).runs[0] for on in (False, True))
    assert quiet.lqr_cost < quiet.cost < quiet.gamma == noisy.gamma
    assert noisy.lqr_cost > quiet.lqr_cost
    assert noisy.iterations > 2 * quiet.iterations


def test_an_exact_row_stays_exact():
    options = SMALL | {"noise": dd.Noise.ellipsoid([0, 1]), "radii": 0.01, "loop_noise": True}
    (problem,) = problems_of(PLANT, X0, **options)
    np.testing.assert_allclose(np.abs(residuals(problem.data)).max(axis=0), [0, 0.01], 0.05, 1e-15)
    assert study(PLANT, X0, **options).runs[0].status == "feasible"


KNOWN = {
    "energy": {"noise": dd.Noise.energy(0.02)},
    "sensor": {"noise": dd.Noise.sensor(1e-3, 0.02)},
    "experiments": {"noise": [dd.Noise.ball(radius=0.01), dd.Noise.ball(radius=0.02)]},
    "prior": {"prior": dd.Prior(B=B, radius=1e-4)},
    "decay": {"decay": 0.7},
    "polytope": {"polytope": ([[0.0, -1.0]], [[-1.0]], [0.5])},
    "semidefinite Q": {"Q": [1, 0]},
}


@pytest.fixture(scope="module")
def data():
    rng, experiments = np.random.default_rng(0), []
    for _ in range(2):
        X, U = np.zeros((31, 2)), rng.uniform(-1, 1, (30, 1))
        for t, u in enumerate(U):
            X[t + 1] = A @ X[t] + B @ u + rng.uniform(-7e-3, 7e-3, 2)
        experiments.append((X, U))
    return dd.Data.from_trajectory(*map(list, zip(*experiments, strict=True)))


@pytest.mark.parametrize("name", KNOWN)
def test_own_data_with_what_else_is_known(data, name):
    plain = {"noise": dd.Noise.ball(radius=0.02), "R": 0.1}
    problem = dd.Problem(data, **plain | KNOWN[name])
    gamma = dd.Controller(problem).solve(X0).gamma
    assert gamma != pytest.approx(dd.Controller(dd.Problem(data, **plain)).solve(X0).gamma, 1e-4)
    for result in (study(problem, X0, multipliers=None), study(data, X0, **plain | KNOWN[name])):
        assert result.runs[0].gamma == pytest.approx(gamma, rel=1e-6)
        assert all(run.status != "failed" for run in result.runs)


def test_a_prior_helps_a_simulated_study():
    options = {"lengths": 15, "radii": 0.03, "seeds": 2}
    plain, known = (study(PLANT, X0, **options, **more).runs for more in ({}, KNOWN["prior"]))
    assert all(a.lqr_cost < b.gamma < a.gamma for a, b in zip(plain, known, strict=True))


def test_what_cannot_be_run_is_named(data):
    for given, options, words in [
        (data, KNOWN["experiments"] | {"lengths": 40}, "cannot cut data that have a list"),
        (PLANT, KNOWN["experiments"], "2 bounds, but the data have 1"),
        (PLANT, {"loop_noise": dd.Noise.energy(1)}, "Noise.energy describes a log"),
    ]:
        with pytest.raises(ValueError, match=words):
            dd.compare(given, X0, **options)


@pytest.mark.parametrize("model", ["energy", "sensor"])
def test_the_command_takes_a_model(tmp_path, monkeypatch, capsys, model):
    monkeypatch.chdir(tmp_path)
    flags = f"--noise-model {model} --radii 2e-5 --lengths 200 --seeds 1 --steps 3"
    assert main(["compare", *flags.split()]) == 0
    gamma = study(noise=model, radii=2e-5, lengths=200, multipliers="common").runs[0].gamma
    assert f" {gamma:.4g} " in capsys.readouterr().out
