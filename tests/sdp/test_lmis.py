"""The LMIs in conic form, solved by other programs, and their answers certified."""

import cvxopt
import numpy as np
import pytest
from scipy import sparse

import ddminmax as dd
from support import case, paper_lmi
from support.models import X0, model


def through_cvxpy(form, solver, constrain=lambda y: []):
    cp = pytest.importorskip("cvxpy")
    y = cp.Variable(len(form.c))
    slack, start = form.h - form.G @ y, form.dims["l"]
    cones = [slack[:start] >= 0]
    for size in form.dims["s"]:
        cones.append(cp.reshape(slack[start : start + size**2], (size, size), order="F") >> 0)
        start += size**2
    cp.Problem(cp.Minimize(form.c @ y), cones + constrain(y)).solve(solver)
    return y.value, np.concatenate([np.ravel(cone.dual_value) for cone in cones])


def through_conelp(form):
    G, options = cvxopt.matrix(form.G.toarray()), {"show_progress": False, "reltol": 1e-7}
    c, h = cvxopt.matrix(form.c), cvxopt.matrix(form.h)
    result = cvxopt.solvers.conelp(c, G, h, form.dims, options=options)
    return result["x"], result["z"]


def assert_holds(c, solution, x):
    """Check the paper's own LMIs, in the user's units."""
    lmi = paper_lmi(c.data, c.eps * np.eye(len(x)), c.problem.Q, c.problem.R, solution)
    size = np.sqrt(-np.diag(lmi))
    assert np.linalg.eigvalsh(lmi / size / size[:, None])[-1] < 1e-12
    assert x @ solution.P @ x <= solution.gamma
    assert np.linalg.eigvals(c.Su @ solution.F @ solution.H @ solution.F.T).real.max() <= 1


@pytest.mark.parametrize("name", ["reactor_0", "speed_limit", "cartpole"])
@pytest.mark.parametrize(("solver", "excess"), [("CLARABEL", 2e-6), ("SCS", 1e-2)])
@pytest.mark.parametrize("share", [1, 1e-4])
def test_an_answer_at_a_solvers_usual_tolerance_passes(name, solver, excess, share):
    c = case(name)
    controller, x = dd.Controller(c.problem), share * c.x0
    form = controller.lmis(x)
    y, dual = through_cvxpy(form, solver)
    alone, proved = form.solution(y), form.solution(y, dual)
    assert_holds(c, alone, x)
    assert alone.gamma == pytest.approx(controller.solve(x).gamma, rel=excess, abs=0)
    assert (alone.status, alone.certified) == ("suboptimal", True)
    assert solver == "SCS" or proved.status == "optimal"


@pytest.mark.parametrize("name", ["energy", "sensor", "experiments", "prior", "decay", "polytope"])
def test_conelp_takes_the_form_of_every_model(name):
    controller = dd.Controller(model(name).problem, multipliers="learnt")
    form = controller.lmis(X0)
    y, dual = through_conelp(form)
    gamma = controller.solve(X0).gamma
    assert sparse.issparse(form.G)
    assert form.factor * form.c @ np.ravel(y) == pytest.approx(gamma, rel=1e-5)
    assert form.solution(y, dual).gamma == pytest.approx(gamma, rel=1e-5)


@pytest.mark.parametrize(("share", "radius"), [(0, 0), (0, 1e-4), (0.5, 1e-4)])
def test_it_serves_the_set_point_and_online_noise(reactor, share, radius):
    controller = dd.Controller(reactor.problem, online_noise=dd.Noise.ball(radius=radius))
    form = controller.lmis(x := share * reactor.x0)
    solution = form.solution(through_cvxpy(form, "SCS")[0])
    assert solution.gamma == pytest.approx(controller.solve(x).gamma, rel=1e-2, abs=0)


@pytest.fixture(scope="module")
def answer(reactor):
    form = dd.Controller(reactor.problem, multipliers="learnt").lmis(reactor.x0)
    return form, *map(np.ravel, through_conelp(form))


@pytest.mark.parametrize(
    ("part", "factor"),
    [(slice(None), 0), (slice(None), 0.5), (slice(None), 2), (5, 0.9), (slice(3, 5), 0.5)]
    + [(slice(6, None), factor) for factor in (0, -1, 0.9)],
)
def test_a_point_that_does_not_hold_is_refused(answer, part, factor):
    form, y, dual = answer
    y = y.copy()
    y[part] *= factor  # the unknowns are H (3), L (2), gamma, and the multipliers
    with pytest.raises(dd.SolverError, match="misses the LMIs"):
        form.solution(y, dual)


def test_only_a_true_dual_makes_it_optimal(answer):
    form, y, dual = answer
    assert form.solution(y, dual).status == "optimal"
    for false in (0 * dual, 1.01 * dual, dual[::-1], -dual):
        assert form.solution(y, false).status == "suboptimal"
    assert form.solution(y + 0.01 * form.c, dual).status == "suboptimal"


def test_the_gain_is_the_solvers_own_under_a_users_constraint(reactor):
    controller = dd.Controller(reactor.problem, multipliers="learnt")
    form = controller.lmis(x := 0.1 * reactor.x0)
    best = through_cvxpy(form, "CLARABEL")[0]
    y, _ = through_cvxpy(form, "CLARABEL", lambda y: [y[3:5] == 0.5 * best[3:5]])
    solution = form.solution(y)
    assert solution.gamma == pytest.approx(form.factor * form.c @ y, rel=1e-5)
    np.testing.assert_allclose(solution.L, 0.5 * form.solution(best).L, rtol=1e-3)
    assert solution.gamma > 1.001 * controller.solve(x).gamma


def test_bad_input_is_named(answer):
    form, y, dual = answer
    with pytest.raises(dd.SolverError, match="found no point"):
        form.solution(None)
    for given, words in (
        ((y[1:],), "y must"),
        ((y, dual[1:]), "dual must"),
        ((y * np.nan,), "NaN"),
    ):
        with pytest.raises(ValueError, match=words):
            form.solution(*given)


def test_the_form_and_the_controller_leave_each_other_alone(reactor):
    controller = dd.Controller(reactor.problem, max_samples=200)
    gamma, form = controller.solve(reactor.x0).gamma, controller.lmis(reactor.x0)
    y, dual = through_cvxpy(form, "CLARABEL")
    form.solution(y, dual)
    assert controller.solve(reactor.x0).iterations == 0
    dd.simulate(controller, reactor.plant, reactor.x0, 30, learn=True)
    controller.set_limits(u_max=1.0)
    solution = form.solution(y, dual)
    assert (solution.status, solution.gamma) == ("optimal", pytest.approx(gamma, rel=2e-6))
    assert_holds(reactor, solution, reactor.x0)


def test_no_answer_is_certified_once_no_plant_fits(reactor):
    controller = dd.Controller(reactor.problem, multipliers="learnt")
    with pytest.raises(dd.InconsistentData):
        controller.observe(reactor.x0, [0.0], reactor.x0 + 1)
    form = controller.lmis(reactor.x0)
    assert form.solution(*through_conelp(form)).status == "mismatch"
