"""Each model of noise and knowledge, against an independent SDP and on the true plant."""

import pickle

import numpy as np
import pytest

import ddminmax as dd
from support import assert_promises
from support.models import PLANT, X0, model

SINGLE = [
    "energy",
    "sensor",
    "singular",
    "prior",
    "experiments",
    "decay",
    "polytope",
    "semidefinite",
]
MIXED = [
    "sensor+process+prior+polytope",
    "singular+experiments+prior+decay",
    "ellipsoid+energy+prior+semidefinite",
]


@pytest.mark.parametrize("name", SINGLE + MIXED)
def test_gamma_is_that_of_the_reference_and_the_promises_hold_on_the_true_plant(name):
    m = model(name)
    run = dd.simulate(dd.Controller(m.problem), PLANT, X0, 25)
    assert run.solutions[0].gamma == pytest.approx(m.gamma(), rel=1e-5)
    assert {(s.status, s.backend) for s in run.solutions} == {("optimal", "native")}
    assert_promises(run)
    gammas = np.array([s.gamma for s in run.solutions])
    assert np.all(gammas[1:] <= m.problem.decay**2 * gammas[:-1])
    if name != "sensor":  # it is the one whose noise differs
        assert m.gamma() != pytest.approx(model("ball").gamma(), rel=0.05)


@pytest.mark.parametrize("name", MIXED)
def test_every_backend_agrees(backend, name):
    m = model(name)
    solution = dd.Controller(m.problem, backend).solve(X0)
    assert (solution.status, solution.backend) == ("optimal", backend)
    assert solution.gamma == pytest.approx(m.gamma(), rel=1e-5)


@pytest.mark.parametrize("name", MIXED)
def test_the_picos_model_agrees(name):
    pytest.importorskip("picos")
    extended = dd.Controller(model(name).problem).picos_model(X0)
    extended.problem.solve()
    assert extended.gamma.value == pytest.approx(model(name).gamma(), rel=1e-5)
    assert extended.tau.shape == (model(name).problem.data.T, 1)


@pytest.mark.parametrize(
    ("name", "multipliers"), [*((name, "per-sample") for name in MIXED), ("prior", "blocks:3")]
)
def test_the_multipliers_satisfy_the_papers_inequality(name, multipliers):
    m = model(name)
    s, problem = dd.Controller(m.problem, multipliers=multipliers).solve(X0), m.problem
    tau = np.r_[s.tau[:1] if "energy" in name else s.tau, s.tau_prior[2:]]
    top = np.pad(s.H, (0, 5)) - np.tensordot(tau, m.terms, 1)
    K = np.vstack([s.H, s.L])
    moved = np.vstack([np.zeros((3, 3)), K]) / problem.decay
    middle = s.H - (s.H @ problem.Q @ s.H + s.L.T @ problem.R @ s.L) / s.gamma
    lmi = np.block([[top, moved], [moved.T, middle]])
    assert np.linalg.eigvalsh(lmi)[0] > -1e-13 * np.abs(lmi).max()
    assert s.tau_prior[:2].tolist() == [0, 0]
    assert s.tau_prior.max() > 0


@pytest.mark.parametrize("name", MIXED)
def test_a_design_is_saved_and_pickled_whole(tmp_path, name):
    controller = dd.Controller(model(name).problem)
    dd.save(controller, tmp_path / "design.ddm")
    for copy in (dd.load(tmp_path / "design.ddm"), pickle.loads(pickle.dumps(controller))):
        assert repr(copy.problem) == repr(controller.problem)
        assert copy.solve(X0).gamma == pytest.approx(model(name).gamma(), rel=1e-5)


@pytest.mark.parametrize("name", ["energy", "sensor", "singular", "prior", "decay", "semidefinite"])
@pytest.mark.parametrize("multipliers", ["per-sample", "common"])
def test_the_riccati_method_solves_a_step_without_limits(capsys, name, multipliers):
    controller = dd.Controller(
        model(f"{name}+ellipsoid").problem, "native", multipliers, verbose=True
    )
    assert controller.solve(X0).iterations <= 12
    printed = capsys.readouterr().out.lower()
    assert "riccati" in printed
    assert "interior" not in printed
