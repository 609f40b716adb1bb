"""MOSEK's Optimizer API, on one task that is updated in place.

MOSEK does not dualise SDPs, so it is given our dual, with a matrix variable Z per block:

    minimise <constant, Z>   subject to   <F_i, Z> = c_i for the core unknowns,  <= 0 for each t

Our y is minus its multipliers, and an unbounded task means that our LMIs are infeasible. MOSEK
never frees a stored matrix, so each of ours is a weighted sum of unit matrices stored at set-up.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

import numpy as np

from ..compiled.records import STATE
from ..errors import BackendUnavailable, SolverError
from ..sdp.program import Sdp
from ..util.arrays import Array, IntArray
from .rounds import Round, RoundResult, Rounds

try:
    import mosek
except ImportError:
    raise BackendUnavailable(
        "the mosek package is missing: pip install 'ddminmax[mosek]', or use backend='native'"
    ) from None

_SOLUTION = mosek.soltype.itr
_RAYS = (mosek.solsta.dual_infeas_cer, mosek.solsta.dual_illposed_cer)  # our LMIs are infeasible
# These would say that gamma is unbounded below, which only a numerical failure can.
_FAILURES = (mosek.solsta.prim_infeas_cer, mosek.solsta.prim_illposed_cer)
_CONVERGED = (mosek.solsta.optimal, mosek.solsta.dual_infeas_cer)
_LICENCE_CODES = range(1000, 1030)
_FILE_CODES = (  # the errors that another licence file would cure
    mosek.rescode.err_missing_license_file,
    mosek.rescode.err_file_license,
    mosek.rescode.err_license_expired,
)
# The certificate accepts a dual ray only if its residual is below 1e-9 of its objective.
_RAY_RESIDUAL = 1e-12

_ENVIRONMENT = mosek.Env()  # it keeps a licence token from the first solve on
_waits = ContextVar("whether a task waits for a licence token", default=False)


@contextmanager
def reserving() -> Iterator[None]:
    """Wait for a licence token, and hand it back afterwards, so that other workers get a turn."""
    before = _waits.set(True)
    try:
        task = _new_task()
        task.appendbarvars([2])
        _check_out(task)
        yield
    finally:
        _waits.reset(before)
        with suppress(mosek.Error):
            _ENVIRONMENT.checkinall()


def _new_task() -> mosek.Task:
    task = mosek.Task(_ENVIRONMENT)
    task.putintparam(mosek.iparam.num_threads, 1)
    task.putintparam(mosek.iparam.license_wait, int(_waits.get()))
    # By default, a stalled solve that is within 1000 times the tolerances is called optimal.
    task.putdouparam(mosek.dparam.intpnt_co_tol_near_rel, 1.0)
    task.putdouparam(mosek.dparam.intpnt_co_tol_infeas, _RAY_RESIDUAL)
    task.putobjsense(mosek.objsense.minimize)
    return task


def _check_out(task: mosek.Task) -> None:
    """Take one iteration, which makes MOSEK fetch the very licence features that the task needs."""
    with _our_errors():
        task.putintparam(mosek.iparam.intpnt_max_iterations, 1)
        task.optimize()


@contextmanager
def _our_errors() -> Iterator[None]:
    """Raise MOSEK's errors as ours, with its own text."""
    try:
        yield
    except mosek.Error as error:
        text = str(error).strip()
        if int(error.errno) not in _LICENCE_CODES:
            raise SolverError(f"MOSEK failed: {text}") from error
        if error.errno in _FILE_CODES:
            text += "\nPut a valid mosek.lic in ~/mosek, or name it in MOSEKLM_LICENSE_FILE."
        raise BackendUnavailable(
            f"MOSEK has no usable licence: {text}\nThe backend 'native' needs none"
        ) from error


class Mosek(Rounds):
    """The task's constraints are those of the core unknowns, and then one for each multiplier that
    the working set can take. Each round writes all their coefficients anew."""

    most_iterations = 400  # MOSEK's own default
    rough_gap = 0.0  # a loose gap would loosen its feasibility tolerances too

    def __init__(self, sdp: Sdp) -> None:
        super().__init__(sdp)
        self._task, self._has_licence = _new_task(), False
        self._task.appendbarvars(sdp.form.sizes)
        self._units = [self._store_units(size) for size in sdp.form.sizes]
        with suppress(SolverError):  # without a licence, a design can still be opened and exported
            self._fetch_licence()

    def solve(self) -> int:
        self._fetch_licence()  # before the step's clock starts, as it can take seconds
        return super().solve()

    def solve_round(self, task: Round) -> RoundResult:
        with _our_errors():
            self._write_problem(task)
            self._write_parameters(task)
            # A termination code only says why it stopped early: a budget, or a stall. The last
            # iterate is read out all the same, for the certificate to judge.
            self._task.optimize()
            return self._read(task)

    def _fetch_licence(self) -> None:
        if not self._has_licence:
            _check_out(self._task)
            self._has_licence = True

    def _store_units(self, size: int) -> IntArray:
        """Store a unit matrix for each lower entry of a block; return their indices."""
        row, column = (part.astype(np.int32) for part in np.tril_indices(size))
        ones = np.ones(len(row), np.int64)
        indices = np.zeros((size, size), np.int64)
        sizes = np.full(len(row), size, np.int32)
        values = ones.astype(float)
        indices[row, column] = self._task.appendsparsesymmatlist(sizes, ones, row, column, values)
        return indices

    def _write_problem(self, task: Round) -> None:
        """A block that is left out has no coefficients and a unit constant, so its Z goes to 0."""
        dual, form, core = self._task, self.sdp.form, self.step.lmi.core
        dual.removecons(range(dual.getnumcon()))
        dual.appendcons(core + self.step.capacity)  # those that are not used stay free
        dual.putconboundsliceconst(0, core - 1, mosek.boundkey.fx, 0.0, 0.0)
        dual.putconbound(core - 1, mosek.boundkey.fx, 1.0, 1.0)  # gamma's cost
        dual.putconboundsliceconst(core, core + len(task.ids), mosek.boundkey.up, -np.inf, 0.0)
        for block, units in enumerate(self._units):
            constant = np.eye(len(units))
            if block in task.margins:
                constant = form.constant(block) - task.margins[block] * constant
                unknown, row, column, value = form.entries(block, task.ids, lower=True)
                used, starts = np.unique(unknown, return_index=True)
                places = used.tolist(), [block] * len(used), starts, np.r_[starts[1:], len(value)]
                dual.putbaraijlist(*places, units[row, column], value)
            lower = np.nonzero(np.tri(len(units)) if block == STATE else np.tril(constant))
            dual.putbarcj(block, units[lower], constant[lower])

    def _write_parameters(self, task: Round) -> None:
        put = self._task.putdouparam
        seconds = task.seconds if task.seconds < np.inf else -1.0
        put(mosek.dparam.intpnt_co_tol_rel_gap, task.accuracy)
        put(mosek.dparam.intpnt_co_tol_pfeas, 0.1 * task.accuracy)
        put(mosek.dparam.intpnt_co_tol_dfeas, 0.1 * task.accuracy)
        put(mosek.dparam.intpnt_co_tol_mu_red, 0.1 * task.accuracy)
        put(mosek.dparam.optimizer_max_time, seconds)
        self._task.putintparam(mosek.iparam.intpnt_max_iterations, task.iterations)

    def _read(self, task: Round) -> RoundResult:
        dual = self._task
        iterations = self._task.getintinf(mosek.iinfitem.intpnt_iter)
        if not dual.solutiondef(_SOLUTION) or (status := dual.getsolsta(_SOLUTION)) in _FAILURES:
            return RoundResult(iterations)
        Z = [self._matrix_variable(block) for block in task.margins]
        y = -np.array(dual.gety(_SOLUTION))[: self.step.lmi.core + len(task.ids)]
        return RoundResult(iterations, Z, None if status in _RAYS else y, status in _CONVERGED)

    def _matrix_variable(self, block: int) -> Array:
        """MOSEK gives the lower triangle by columns, which is the upper one by rows."""
        Z = np.zeros(self._units[block].shape)
        upper = np.triu_indices(len(self._units[block]))
        Z[upper] = Z.T[upper] = self._task.getbarxj(_SOLUTION, block)
        return Z


open_backend = Mosek
