"""What MOSEK is handed, and what is read from it. Building a task needs no licence."""

import numpy as np
import pytest
import sympy as sp

import sosmodel as sm
from sosmodel.search import residuals
from sosmodel.solvers import BACKENDS
from sosmodel.solvers.mosek_backend import solve_dual
from sosmodel.solvers.protocol import Settings

mosek = pytest.importorskip("mosek")
x, y = sp.symbols("x y")


def sdp_of(p, on=(), *, bound=True):
    """With free unknowns, and blocks of size 1, 2 and more, some of them of equal size."""
    program = sm.Program([x, y])
    t = program.scalar("t")
    program.require_sos(p - t if bound else p, on, 2)
    program.require([t <= 9, sm.psd([[t + 20, 1], [1, 1]]), sm.psd([[30 + t, t], [t, 9]])])
    program.maximize(t)
    return program.compile(prune=False, symmetry=False).sdp


FEASIBLE = sdp_of(x**3 * y + x - y, [x**2 + y**2 <= 2, x <= 1, y <= 1])


def test_the_dual_form_gives_both_points():
    answer = solve_dual(BACKENDS["scs"], FEASIBLE, Settings())
    truth = BACKENDS["native"].solve(FEASIBLE, Settings())
    assert residuals.violation(FEASIBLE, answer.x) < 1e-6
    assert FEASIBLE.c @ answer.x == pytest.approx(FEASIBLE.c @ truth.x, rel=1e-5)
    assert FEASIBLE.b @ answer.y == pytest.approx(FEASIBLE.c @ truth.x, rel=1e-5)


def test_the_dual_form_gives_the_ray():
    sdp = sdp_of(x * y - 1, [x**2 + y**2 <= 1], bound=False)
    assert residuals.farkas_error(sdp, solve_dual(BACKENDS["scs"], sdp, Settings()).farkas) < 1e-5


def test_the_task_has_one_constraint_for_each_equation_and_a_stalled_point_is_kept(monkeypatch):
    truth, cone, seen = BACKENDS["native"].solve(FEASIBLE, Settings()), FEASIBLE.cone, {}

    def stall(task):
        """Leave the true point in the task, with the status "unknown"."""
        seen["constraints"] = task.getnumcon()
        seen["blocks"] = [task.getdimbarvarj(j) for j in range(task.getnumbarvar())]
        seen["limit"] = task.getdouparam(mosek.dparam.optimizer_max_time)
        scalars = [-truth.x[: cone.free], truth.x[cone.batches[1]].ravel()]
        for (a, b), (_, c) in truth.x[cone.batches[2]]:
            scalars.append([(a + c) / 2, b, (a - c) / 2])
        task.putxx(mosek.soltype.itr, np.concatenate(scalars))
        task.puty(mosek.soltype.itr, truth.y)
        blocks = (truth.x[p] for size, own in cone.batches.items() if size > 2 for p in own)
        for j, block in enumerate(blocks):
            task.putbarxj(mosek.soltype.itr, j, block[np.triu_indices(len(block))])
        return mosek.rescode.trm_stall

    monkeypatch.setattr(mosek.Task, "optimize", stall)
    answer = BACKENDS["mosek"].solve(FEASIBLE, Settings(seconds=7.0))
    blocks = sorted(size for size in cone.sizes if size > 2)
    assert seen == {"constraints": len(FEASIBLE.b), "blocks": blocks, "limit": 7.0}
    assert answer.x == pytest.approx(truth.x)
    assert answer.y == pytest.approx(truth.y)
