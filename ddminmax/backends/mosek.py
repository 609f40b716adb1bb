"""MOSEK's Optimizer API, on one task that is updated in place.

MOSEK does not dualise SDPs, so it is given our dual, with a bar variable Z per block:

    minimise <constant, Z>   subject to   <F_i, Z> = c_i for the core unknowns,  <= 0 for each t

Our y is minus its multipliers, and an unbounded task means that our LMIs are infeasible. Every
matrix is a weighted sum of ones stored at set-up, because MOSEK never frees a stored matrix.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from time import perf_counter

import numpy as np

from ..compiled.records import DECREASE, STATE, Step
from ..errors import BackendUnavailable, SolverError
from ..sdp.program import Sdp
from ..sdp.standard import StandardForm
from ..util.arrays import Array, IntArray
from .rounds import Restriction, RoundResult, Rounds, iterations_left

try:
    import mosek
except ImportError:
    raise BackendUnavailable(
        "the mosek package is missing: pip install 'ddminmax[mosek]', or use backend='native'"
    ) from None

_SOLUTION = mosek.soltype.itr
_RAYS = (mosek.solsta.dual_infeas_cer, mosek.solsta.dual_illposed_cer)
# These would say that gamma is unbounded below, which only a numerical failure can.
_FAILURES = (mosek.solsta.prim_infeas_cer, mosek.solsta.prim_illposed_cer)
_CONVERGED = (mosek.solsta.optimal, mosek.solsta.dual_infeas_cer)
_LICENCE_CODES = range(1000, 1030)
_FILE_CODES = (  # the errors that another licence file would cure
    mosek.rescode.err_missing_license_file,
    mosek.rescode.err_file_license,
    mosek.rescode.err_license_expired,
)
_MOST_ITERATIONS = 400
# The certificate takes a ray only if its residual is below 1e-9 of its objective.
_RAY_RESIDUAL = 1e-12

_ENVIRONMENT = mosek.Env()  # it keeps a licence token from the first solve on
_waits = ContextVar("whether a task waits for a licence token", default=False)


def open_backend(sdp: Sdp) -> Rounds:
    return _Licensed(sdp.step)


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


class _Licensed(Rounds):
    """Rounds whose licence is checked out before a step's clock starts: it can take seconds."""

    def __init__(self, step: Step) -> None:
        self._dual, self._has_licence = _DualTask(step), False
        super().__init__(step, self._dual)
        with suppress(SolverError):  # without one, a design can still be opened and exported
            self._check_out()

    def solve(self) -> int:
        if not self._has_licence:
            self._check_out()
        return super().solve()

    def _check_out(self) -> None:
        _check_out(self._dual.task)
        self._has_licence = True


class _DualTask:
    """Its constraints are the core unknowns', then one slot for each working multiplier."""

    def __init__(self, step: Step) -> None:
        self._step, self._form = step, StandardForm(step)
        form, task = self._form, _new_task()
        self.task = task
        task.appendbarvars(form.sizes)
        task.appendcons(form.core + step.capacity)
        for unknown in range(form.core):
            cost = float(unknown == form.core - 1)
            task.putconbound(unknown, mosek.boundkey.fx, cost, cost)
        self._units = [self._store_units(block) for block in range(len(form.sizes))]
        self._on = np.zeros(len(form.sizes), bool)
        self._slots = np.zeros((0, len(form.corner[0])))

    def __call__(self, restriction: Restriction) -> RoundResult:
        with _our_errors():
            self._update_blocks(restriction)
            self._update_slots(restriction.ids)
            self._update_parameters(restriction.accuracy)
            # A termination code only says why it stopped early: a budget, or a stall. The last
            # iterate is read out all the same, for the certificate to judge.
            self.task.optimize()
            return self._read(restriction)

    def _store_units(self, block: int) -> IntArray:
        """Store a unit matrix for each lower entry of a block; return their indices."""
        size = self._form.sizes[block]
        row, column = (part.astype(np.int32) for part in np.tril_indices(size))
        ones, indices = np.ones(len(row), np.int64), np.zeros((size, size), np.int64)
        sizes = np.full(len(row), size, np.int32)
        indices[row, column] = self.task.appendsparsesymmatlist(
            sizes, ones, row, column, ones.astype(float)
        )
        return indices

    def _update_blocks(self, restriction: Restriction) -> None:
        """A block that is left out has no coefficients and a unit constant, so its Z goes to 0."""
        margins = dict(zip(restriction.blocks, restriction.margins, strict=True))
        for block, size in enumerate(self._form.sizes):
            on, constant = block in margins, np.eye(size)
            if on != self._on[block]:
                self._switch(block, on)
            if on:
                constant = self._form.constant(block) - margins[block] * constant
            used = np.nonzero(np.tri(size) if block == STATE else np.tril(constant))
            self.task.putbarcj(block, self._units[block][used], constant[used])

    def _switch(self, block: int, on: bool) -> None:
        entries = self._form.core_triplets[block]
        units = self._units[block][entries.row, entries.column]
        for unknown in np.unique(entries.unknown):
            own = (entries.unknown == unknown) & on
            self.task.putbaraij(int(unknown), block, units[own], entries.value[own])
        self._on[block] = on

    def _update_slots(self, ids: IntArray) -> None:
        task, core, old = self.task, self._form.core, self._slots
        units, new = self._units[DECREASE][self._form.corner], self._form.multiplier_entries(ids)
        for slot, entries in enumerate(new):
            if slot >= len(old) or not np.array_equal(entries, old[slot]):
                task.putbaraij(core + slot, DECREASE, units, entries)
                task.putconbound(core + slot, mosek.boundkey.up, -np.inf, 0.0)
        for slot in range(len(new), len(old)):
            task.putbaraij(core + slot, DECREASE, [], [])
            task.putconbound(core + slot, mosek.boundkey.fr, -np.inf, np.inf)
        self._slots = new

    def _update_parameters(self, accuracy: float) -> None:
        task, step = self.task, self._step
        task.putdouparam(mosek.dparam.intpnt_co_tol_rel_gap, accuracy)
        task.putdouparam(mosek.dparam.intpnt_co_tol_pfeas, 0.1 * accuracy)
        task.putdouparam(mosek.dparam.intpnt_co_tol_dfeas, 0.1 * accuracy)
        task.putdouparam(mosek.dparam.intpnt_co_tol_mu_red, 0.1 * accuracy)
        left = iterations_left(step, _MOST_ITERATIONS)
        task.putintparam(mosek.iparam.intpnt_max_iterations, left)
        remaining = max(step.progress.deadline - perf_counter(), 0.0)
        seconds = remaining if step.settings.time_limit else -1.0
        task.putdouparam(mosek.dparam.optimizer_max_time, seconds)

    def _read(self, restriction: Restriction) -> RoundResult:
        task = self.task
        iterations = task.getintinf(mosek.iinfitem.intpnt_iter)
        if not task.solutiondef(_SOLUTION) or (status := task.getsolsta(_SOLUTION)) in _FAILURES:
            return RoundResult(None, None, iterations)
        Z = [self._bar_variable(block) for block in restriction.blocks]
        y = -np.array(task.gety(_SOLUTION))[: self._form.core + len(restriction.ids)]
        return RoundResult(None if status in _RAYS else y, Z, iterations, status in _CONVERGED)

    def _bar_variable(self, block: int) -> Array:
        """MOSEK gives the lower triangle by columns, which is the upper one by rows."""
        size = self._form.sizes[block]
        Z, upper = np.zeros((size, size)), np.triu_indices(size)
        Z[upper] = Z.T[upper] = self.task.getbarxj(_SOLUTION, block)
        return Z
