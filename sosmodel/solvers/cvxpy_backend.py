"""SCS and MOSEK, through CVXPY. CVXPY is imported only when one of them runs."""

from __future__ import annotations

import signal
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sosmodel.sdp.problem import SDP
from sosmodel.solvers.protocol import Answer, Settings
from sosmodel.tolerances import TOLERANCES

if TYPE_CHECKING:
    import cvxpy as cp

_MOSEK_HELP = "MOSEK needs the 'mosek' extra and a licence; use solver='auto' or 'clarabel'"
_SCS_INTERRUPTED = -5


def cvxpy_constraints(sdp: SDP, x: cp.Variable) -> list[cp.Constraint]:
    """The SDP's constraints on a CVXPY vector; the equations, if any, come first."""
    import cvxpy as cp

    constraints = [sdp.A @ x == sdp.b] if len(sdp.b) else []
    for size, places in sdp.cone.batches.items():
        entries = x[places.ravel()]
        if size == 1:
            constraints.append(entries >= 0)
        elif size == 2:
            # As a second-order cone, so that an SDSOS program is a true SOCP.
            a, b, c = x[places[:, 0, 0]], x[places[:, 0, 1]], x[places[:, 1, 1]]
            constraints.append(cp.SOC(a + c, cp.vstack([2 * b, a - c])))
        else:
            shape = places.shape if len(places) > 1 else (size, size)
            constraints.append(cp.PSD(cp.reshape(entries, shape, order="C")))
    return constraints


@dataclass(frozen=True)
class CvxpyBackend:
    """One of CVXPY's solvers. `options` turns the settings into that solver's own."""

    name: str
    options: Callable[[Settings], dict[str, object]]

    def memory(self, sdp: SDP) -> float:
        """CVXPY's copies of the matrix."""
        return 200.0 * int(sdp.A.nnz)

    def solve(self, sdp: SDP, settings: Settings) -> Answer:
        """Solve in primal form."""
        import cvxpy as cp

        if self.name == "mosek" and "MOSEK" not in cp.installed_solvers():
            return Answer(_MOSEK_HELP)
        x = cp.Variable(sdp.cone.dimension)
        constraints = cvxpy_constraints(sdp, x)
        problem, options = cp.Problem(cp.Minimize(sdp.c @ x), constraints), self.options(settings)
        # `Problem.solve` would warn of inaccuracy, which no thread can silence for itself alone.
        data, chain, inverse = problem.get_problem_data(
            self.name.upper(), canon_backend="SCIPY", solver_opts=options
        )
        try:
            raw = chain.solve_via_data(problem, data, solver_opts=options)
        except Exception as error:
            if self.name == "mosek" and "licen" in str(error).lower():
                return Answer(_MOSEK_HELP)
            raise
        if self.name == "scs" and raw["info"]["status_val"] == _SCS_INTERRUPTED:
            signal.raise_signal(signal.SIGINT)  # SCS has caught it.
        return answer_of(chain.invert(raw, inverse), x, constraints[0] if len(sdp.b) else None)


def answer_of(
    result: cp.reductions.Solution, x: cp.Variable, equations: cp.Constraint | None
) -> Answer:
    """CVXPY's result as an answer. It keeps MOSEK's ray apart, under the name IIS."""
    extra, iterations = (
        result.attr.get("solver_specific_stats"),
        int(result.attr.get("num_iters") or 0),
    )
    duals = extra["IIS"] if isinstance(extra, dict) and "IIS" in extra else result.dual_vars or {}
    dual = np.zeros(0) if equations is None else duals.get(equations.id)
    y = None if dual is None else -np.asarray(dual, dtype=float).ravel()
    if "infeasible" in result.status:
        return Answer(result.status, farkas=y, iterations=iterations)
    point = (result.primal_vars or {}).get(x.id)
    return Answer(
        result.status, None if point is None else np.ravel(point), y, iterations=iterations
    )


def _scs_options(settings: Settings) -> dict[str, object]:
    tolerances = dict.fromkeys(("eps_abs", "eps_rel", "eps_infeas"), TOLERANCES.solver_feasibility)
    return {**tolerances, "max_iters": 50_000, "time_limit_secs": settings.seconds or 0.0}


def _mosek_options(settings: Settings) -> dict[str, object]:
    gap = min(settings.gap, TOLERANCES.feasibility) * settings.floor
    tolerances = dict.fromkeys(("PFEAS", "DFEAS"), TOLERANCES.solver_feasibility)
    tolerances["REL_GAP"] = max(gap, 10 * TOLERANCES.rounding)
    # The first set is for conic programs, and the second for linear ones.
    parameters = {
        f"MSK_DPAR_INTPNT_{kind}_{name}": value
        for kind in ("CO_TOL", "TOL")
        for name, value in tolerances.items()
    }
    return {"mosek_params": parameters | {"MSK_DPAR_OPTIMIZER_MAX_TIME": settings.seconds or -1.0}}


SCS = CvxpyBackend("scs", _scs_options)
MOSEK = CvxpyBackend("mosek", _mosek_options)
