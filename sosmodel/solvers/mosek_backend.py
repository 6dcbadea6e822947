"""MOSEK, through CVXPY.

CVXPY hands MOSEK the dual of what it is given, with one constraint for each variable. So it is
given our dual, and MOSEK gets our own SDP: one constraint for each equation.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.sdp.problem import SDP, Cone
from sosmodel.solvers.cvxpy_backend import CvxpyBackend, cone_constraints
from sosmodel.solvers.protocol import Answer, Settings, Stop
from sosmodel.tolerances import TOLERANCES

if TYPE_CHECKING:
    import cvxpy as cp

_SLICES_IN_A_SECOND = 20_000  # 200 blocks with 1,400 equations take 14 s
_HELP = "MOSEK needs the 'mosek' extra and a licence; use solver='auto' or 'clarabel'"


class MosekBackend(CvxpyBackend):
    """An interior-point method that needs a licence."""

    def step_seconds(self, sdp: SDP) -> float:
        """Setting the task up. CVXPY slices each equation out of each block, even where it is 0."""
        slices = len(sdp.b) * int((sdp.cone.sizes > 2).sum())
        return super().step_seconds(sdp) + slices / _SLICES_IN_A_SECOND

    def solve(self, sdp: SDP, settings: Settings) -> Answer:
        """Solve in dual form, or say what is missing."""
        import cvxpy as cp

        if "MOSEK" not in cp.installed_solvers():
            return Answer(_HELP)
        try:
            return (solve_dual if len(sdp.b) else CvxpyBackend.solve)(self, sdp, settings)
        except Exception as error:
            if "licen" in str(error).lower():
                return Answer(_HELP)
            raise


def solve_dual(backend: CvxpyBackend, sdp: SDP, settings: Settings) -> Answer:
    """Maximise ``b'y`` with ``c - A'y`` in the dual cone. The constraints' multipliers are x."""
    import cvxpy as cp

    y = cp.Variable(len(sdp.b))
    constraints = _in_dual_cone(sdp.c - sdp.A.T @ y, sdp.cone)
    result = backend.run(cp.Problem(cp.Minimize(-sdp.b @ y), constraints), settings)
    answer = Answer(result.status, iterations=int(result.attr.get("num_iters") or 0))
    if "infeasible" in result.status:  # The caller looks for the ray.
        return replace(answer, message="unbounded", stop=Stop.UNBOUNDED)
    if "unbounded" in result.status:  # CVXPY drops this ray, so it is solved for.
        rays = [*_in_dual_cone(-sdp.A.T @ y, sdp.cone), sdp.b @ y == 1]
        found = backend.run(cp.Problem(cp.Minimize(0), rays), settings).primal_vars or {}
        return replace(answer, message="infeasible", farkas=found.get(y.id))
    if not result.primal_vars:
        return answer
    x = _multipliers(constraints, result.dual_vars, sdp.cone)
    return replace(answer, x=x, y=np.ravel(result.primal_vars[y.id]))


def _in_dual_cone(slack: cp.Expression, cone: Cone) -> list[cp.Constraint]:
    """One constraint for each size of block, and then one for any free unknowns."""
    import cvxpy as cp

    constraints = cone_constraints(cone, cp.multiply(slack, 1 / cone.multiplicity))
    return [*constraints, slack[: cone.free] == 0] if cone.free else constraints


def _multipliers(
    constraints: list[cp.Constraint], duals: Mapping[int, Floats], cone: Cone
) -> Floats:
    x = np.zeros(cone.dimension)
    for constraint in constraints:
        constraint.save_dual_value(duals[constraint.id])
    for (size, places), constraint in zip(cone.batches.items(), constraints, strict=False):
        if size == 2:  # These multiply a + c, and then 2 b and a - c.
            trace, rest = constraint.dual_value
            off, tilt = np.reshape(rest, (2, -1))
            x[places[:, 0, 0]], x[places[:, 1, 1]] = trace + tilt, trace - tilt
            x[places[:, 0, 1]] = off
        else:
            x[places] = np.reshape(constraint.dual_value, places.shape)
    if cone.free:
        x[: cone.free] = -np.ravel(constraints[-1].dual_value)
    return x


def _options(settings: Settings) -> dict[str, object]:
    gap = min(settings.gap, TOLERANCES.feasibility) * settings.floor
    tolerances = dict.fromkeys(("PFEAS", "DFEAS"), TOLERANCES.solver_feasibility)
    tolerances["REL_GAP"] = max(gap, 10 * TOLERANCES.rounding)
    # The first set is for conic programs, and the second for linear ones.
    parameters = {
        f"MSK_DPAR_INTPNT_{kind}_{name}": value
        for kind in ("CO_TOL", "TOL")
        for name, value in tolerances.items()
    }
    parameters["MSK_DPAR_OPTIMIZER_MAX_TIME"] = settings.seconds or -1.0
    # A stalled solve has the status "unknown". Its point may still pass our check.
    return {"mosek_params": parameters, "accept_unknown": True}


MOSEK = MosekBackend("mosek", _options)
