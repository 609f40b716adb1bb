"""Run the MOSEK backend without a licence. Only ``optimize()`` and the status are replaced.

The task is read back from the real library and solved by CVXOPT. The optimum is put into the task,
where MOSEK itself must find no violation, and the backend reads it out as it would MOSEK's own.
"""

import time

import mosek
import numpy as np
from cvxopt import matrix, solvers

ITR = mosek.soltype.itr


def licensed():
    task = mosek.Task()
    task.appendvars(1)
    try:
        task.optimize()
    except mosek.Error:
        return False
    return True


def read_back(task):
    """Return C and A (one matrix per constraint) for each bar variable, and the bounds."""
    assert task.getobjsense() == mosek.objsense.minimize
    assert task.getnumvar() == 0
    sizes = [task.getdimbarvarj(j) for j in range(task.getnumbarvar())]
    C = [np.zeros((size, size)) for size in sizes]
    A = [np.zeros((task.getnumcon(), size, size)) for size in sizes]
    count, *triplets = task.getbarcblocktriplet()
    for j, row, column, value in list(zip(*triplets, strict=True))[:count]:
        C[j][row, column] = C[j][column, row] = C[j][row, column] + value
    count, *triplets = task.getbarablocktriplet()
    for i, j, row, column, value in list(zip(*triplets, strict=True))[:count]:
        A[j][i, row, column] = A[j][i, column, row] = A[j][i, row, column] + value
    keys, _, upper = task.getconboundslice(0, task.getnumcon())
    return C, A, keys, np.array(upper)


class StandIn:
    """Install it with ``monkeypatch``. `status` forces a solution status; `code` is returned.

    It keeps the task's limits on iterations and time, and its tolerance for infeasibility. The
    first call takes `checkout` seconds more, as fetching a licence does.
    """

    def __init__(self, monkeypatch):
        self.tasks, self.violations = [], []
        self.status, self.code, self._found = None, mosek.rescode.ok, None
        self.checkout, self.iterations = 0.0, []
        monkeypatch.setattr(mosek.Task, "getintinf", lambda task, _: self.iterations[-1])
        monkeypatch.setattr(mosek.Task, "optimize", lambda task: self.optimize(task))
        monkeypatch.setattr(mosek.Task, "getsolsta", lambda task, _: self.status or self._found)

    def optimize(self, task):
        """Solve MOSEK's dual: maximise b'y with C - sum y_i A_i >= 0, y_i <= 0 on upper bounds."""
        if not any(task is known for known in self.tasks):
            self.tasks.append(task)
        started, seconds = time.perf_counter(), task.getdouparam(mosek.dparam.optimizer_max_time)
        time.sleep(self.checkout)
        self.checkout = 0.0
        self.iterations.append(0)
        if 0 <= seconds <= time.perf_counter() - started:
            task.deletesolution(ITR)
            return mosek.rescode.trm_max_time
        C, A, keys, b = read_back(task)
        if not any(a.any() for a in A):  # MOSEK's presolve would end here
            return mosek.rescode.ok
        used = [i for i, key in enumerate(keys) if key != mosek.boundkey.fr]
        signed = np.eye(len(used))[[keys[i] == mosek.boundkey.up for i in used]]
        options = {
            "show_progress": False,
            "refinement": 2,
            "reltol": task.getdouparam(mosek.dparam.intpnt_co_tol_rel_gap),
            "abstol": 1e-12,
            "feastol": task.getdouparam(mosek.dparam.intpnt_co_tol_pfeas),
            "maxiters": min(task.getintparam(mosek.iparam.intpnt_max_iterations), 60),
        }
        G = np.vstack([signed, *(a[used].reshape(len(used), -1).T for a in A)])
        h = np.concatenate([np.zeros(len(signed)), *(c.ravel() for c in C)])
        dims = {"l": len(signed), "q": [], "s": [len(c) for c in C]}
        problem = matrix(-b[used]), matrix(G), matrix(h), dims
        try:
            result = solvers.conelp(*problem, options=options)
            if result["status"] == "primal infeasible":  # CVXOPT has one tolerance for both
                options["feastol"] = task.getdouparam(mosek.dparam.intpnt_co_tol_infeas)
                result = solvers.conelp(*problem, options=options)
        except (ArithmeticError, ValueError):
            task.deletesolution(ITR)
            return mosek.rescode.trm_stall
        self.iterations[-1] = result["iterations"]
        parts = np.split(np.ravel(result["z"]), np.cumsum([len(signed), *(c.size for c in C)]))
        X = [part.reshape(c.shape) for part, c in zip(parts[1:], C, strict=False)]
        y = np.zeros(len(keys))
        y[used] = 0.0 if result["x"] is None else np.ravel(result["x"])
        self._inject(task, C, A, X, y)
        self._found = {
            "optimal": mosek.solsta.optimal,
            "primal infeasible": mosek.solsta.dual_infeas_cer,
            "unknown": mosek.solsta.unknown,
        }[result["status"]]
        if result["status"] == "optimal":
            self._judge(task, scale=max(1.0, *(np.abs(x).max() for x in X)))
        return self.code

    @staticmethod
    def _inject(task, C, A, X, y):
        task.puty(ITR, y)
        task.putxc(ITR, sum(np.tensordot(a, x) for a, x in zip(A, X, strict=True)))
        task.putslc(ITR, np.maximum(y, 0))
        task.putsuc(ITR, np.maximum(-y, 0))
        for j, (c, a, x) in enumerate(zip(C, A, X, strict=True)):
            by_columns = np.triu_indices(len(c))
            task.putbarxj(ITR, j, x[by_columns])
            task.putbarsj(ITR, j, (c - np.tensordot(y, a, 1))[by_columns])

    def _judge(self, task, scale):
        info = task.getsolutioninfonew(ITR)
        primal, con, _, barvar = info[:4]
        dual, dual_con, _, dual_barvar = info[8:12]
        worst = max(con, barvar, dual_con, dual_barvar) / scale
        self.violations.append(max(worst, abs(primal - dual) / max(abs(primal), 1.0)))
        assert self.violations[-1] < 1e-4
