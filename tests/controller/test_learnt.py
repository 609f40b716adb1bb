"""Learnt multipliers: the samples that bind, kept as a shorter log."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import ddminmax as dd
from ddminmax.cli import main
from ddminmax.simulation.plants import REACTOR, random_plant
from support import assert_promises, case, paper_lmi
from support.exported import lagged_problem
from support.models import X0, model

PAIR = REACTOR.A, REACTOR.B


def gamma(controller, x):
    try:
        return controller.solve(x).gamma
    except dd.Infeasible:
        return np.inf


@pytest.mark.parametrize(
    ("plant", "T"),
    [(REACTOR, 200), (REACTOR, 20_000), (replace(random_plant(4, 2, 5), radius=0.15), 5000)],
)
def test_gamma_stays_near_the_whole_logs_at_other_states(plant, T):
    problem, random = plant.problem(T, 5), np.random.default_rng(5)
    whole, learnt = dd.Controller(problem), dd.Controller(problem, multipliers="learnt")
    states = random.normal(size=(60, len(plant.x0))) * random.random((60, 1)) * abs(plant.x0).max()
    ratios = [gamma(learnt, x) / best for x in states if (best := gamma(whole, x)) < np.inf]
    assert len(ratios) > 30 and learnt.data.T < T / 5
    assert min(ratios) > 1 - 2e-6
    assert np.median(ratios) <= 1.01 and np.percentile(ratios, 95) <= 1.05


@pytest.mark.parametrize(("T", "seed"), [(200, 0), (200, 3), (500, 1), (2000, 2)])
def test_at_given_states_gamma_is_the_whole_logs(T, seed):
    problem = REACTOR.problem(T, seed)
    full = dd.simulate(dd.Controller(problem), PAIR, REACTOR.x0, 300)
    kept = dd.learn_multipliers(problem, full.x[[0, 10, 30]])
    controller = dd.Controller(problem, multipliers=kept)
    np.testing.assert_array_equal(controller.data.x, problem.data.x[kept.rows])
    for step in (30, 10, 0):
        assert gamma(controller, full.x[step]) == pytest.approx(full.solutions[step].gamma, 2e-6)
    learnt = dd.simulate(controller, PAIR, REACTOR.x0, 300)
    assert_promises(learnt)
    assert learnt.cost == pytest.approx(full.cost, rel=0.02)


def test_every_backend_solves_the_papers_example_with_them(backend, reactor):
    controller = dd.Controller(reactor.problem, backend, "learnt")
    solution = controller.solve(reactor.x0)
    assert (solution.status, solution.backend) == ("optimal", backend)
    assert solution.gamma == pytest.approx(reactor.gamma, rel=0.01)
    Q, R = reactor.problem.Q, reactor.problem.R
    lmi = paper_lmi(controller.data, reactor.eps * np.eye(2), Q, R, solution)
    size = np.sqrt(-np.diag(lmi))
    assert np.linalg.eigvalsh(lmi / size / size[:, None])[-1] < 0


@pytest.mark.parametrize("horizon", [None, 10])
def test_files_and_lmis_do_not_grow_with_the_log(tmp_path, horizon):
    sizes, x = [], 0.5 * REACTOR.x0
    for T in (2000, 50_000):
        controller = dd.Controller(REACTOR.problem(T, 0), multipliers="learnt", horizon=horizon)
        dd.save(controller, path := tmp_path / f"{T}.ddm")
        expected = controller(x)
        for twin in (dd.load(path), pickle.loads(pickle.dumps(controller))):
            np.testing.assert_allclose(twin(x), expected, rtol=1e-9)
        source = sum(file.stat().st_size for file in dd.export_c(controller, tmp_path / str(T)))
        sizes.append([path.stat().st_size, source, controller.lmis(x).G.nnz])
    assert np.all(np.divide(*sizes[::-1]) < 2)


def test_the_problem_stays_the_users_with_the_limits_in_force(reactor):
    controller = dd.Controller(reactor.problem, multipliers="learnt")
    assert controller.problem is reactor.problem
    controller.set_limits(u_max=3.0)
    assert controller.problem.data is reactor.data
    whole, x = dd.Controller(controller.problem), 0.45 * reactor.x0
    assert gamma(whole, x) > 1.02 * gamma(dd.Controller(reactor.problem), x)
    assert gamma(controller, x) == pytest.approx(gamma(whole, x), rel=0.01)


def test_it_goes_on_learning_from_the_loop(reactor):
    controller = dd.Controller(reactor.problem, multipliers="learnt")
    kept = controller.data.T
    assert_promises(dd.simulate(controller, reactor.plant, reactor.x0, 5, learn=True))
    assert len(controller.solve(reactor.x0).tau) == controller.data.T == kept + 5


@pytest.mark.parametrize(
    "name", ["energy", "sensor", "experiments", "prior", "decay", "polytope", "semidefinite Q"]
)
def test_every_model_takes_them_and_is_saved_with_them(tmp_path, name):
    problem = model(name).problem
    dd.save(dd.Controller(problem, multipliers="learnt"), tmp_path / "a.ddm")
    ratio = gamma(dd.load(tmp_path / "a.ddm"), X0) / gamma(dd.Controller(problem), X0)
    assert 1 - 2e-6 < ratio < 1.02


def test_a_set_with_one_multiplier_is_left_as_it_is():
    problem = lagged_problem(u_max=2.0)
    x = problem.data.origin.x + 0.1
    assert gamma(dd.Controller(problem, multipliers="learnt"), x) == gamma(
        dd.Controller(problem), x
    )


def test_infeasible_names_the_cause(reactor):
    for choice in ("common", "blocks:4"):
        with pytest.raises(dd.Infeasible, match="multipliers='learnt'"):
            dd.Controller(reactor.problem, multipliers=choice).solve(reactor.x0)
    with pytest.raises(dd.Infeasible) as refusal:
        dd.Controller(case("reactor_1").problem, multipliers="learnt")
    assert refusal.value.cause == "data"
    with pytest.raises(dd.Infeasible) as refusal:
        dd.learn_multipliers(reactor.problem, 100 * reactor.x0)
    assert refusal.value.cause == "limits"


def test_the_whole_log_is_asked_before_the_data_are_blamed(reactor):
    kept = dd.learn_multipliers(reactor.problem, reactor.x0)
    poor = replace(kept, rows=np.setdiff1d(np.arange(20), kept.rows))
    with pytest.raises(dd.Infeasible, match="'per-sample' is feasible") as refusal:
        dd.Controller(reactor.problem, multipliers=poor).solve(reactor.x0)
    assert refusal.value.cause == "multipliers"


def test_samples_of_another_log_are_refused(reactor):
    with pytest.raises(ValueError, match="learnt on 200 samples, but the problem has 300"):
        dd.Controller(REACTOR.problem(300, 0), multipliers=dd.learn_multipliers(reactor.problem))


@pytest.mark.parametrize(("choice", "code"), [("common", 3), ("best", 2)])
def test_the_demo_points_from_a_choice_that_fails_to_them(tmp_path, capsys, choice, code):
    assert main(["demo", "--multipliers", choice, "--plot", str(tmp_path / "a.png")]) == code
    assert "'learnt'" in capsys.readouterr().err


def test_a_long_log_is_learnt_beside_a_prior():
    plant = replace(random_plant(3, 1, 2), radius=0.1)
    problem = plant.problem(10_000, 2, prior=dd.Prior(B=plant.B, radius=1e-3))
    learnt = dd.Controller(problem, multipliers="learnt")
    assert learnt.data.T < 200
    assert gamma(learnt, plant.x0) == pytest.approx(gamma(dd.Controller(problem), plant.x0), 0.02)
