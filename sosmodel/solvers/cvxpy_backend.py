"""Solvers through CVXPY, such as SCS. CVXPY is imported only when one of them runs."""

from __future__ import annotations

import signal
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sosmodel.sdp.problem import SDP, Cone
from sosmodel.solvers.protocol import Answer, Settings, Stop
from sosmodel.tolerances import TOLERANCES

if TYPE_CHECKING:
    import cvxpy as cp

_SCS_INTERRUPTED = -5  # SCS_SIGINT, its status after Ctrl-C
_SET_UP_IN_A_SECOND = 200_000  # entries of the matrix
_BYTES_PER_ENTRY = 200.0  # of the matrix, over all of CVXPY's copies


def cvxpy_constraints(sdp: SDP, x: cp.Variable) -> list[cp.Constraint]:
    """The SDP's constraints on a CVXPY vector; the equations, if any, come first."""
    return [*([sdp.A @ x == sdp.b] if len(sdp.b) else []), *cone_constraints(sdp.cone, x)]


def cone_constraints(cone: Cone, x: cp.Expression) -> list[cp.Constraint]:
    """State that the blocks of a vector are semidefinite, by one constraint for each size."""
    import cvxpy as cp

    constraints = []
    for size, places in cone.batches.items():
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
        return _BYTES_PER_ENTRY * int(sdp.A.nnz)

    def step_seconds(self, sdp: SDP) -> float:
        """Setting the problem up, which comes before the solver's own clock starts."""
        return int(sdp.A.nnz) / _SET_UP_IN_A_SECOND

    def solve(self, sdp: SDP, settings: Settings) -> Answer:
        """Solve in primal form."""
        import cvxpy as cp

        x = cp.Variable(sdp.cone.dimension)
        constraints = cvxpy_constraints(sdp, x)
        result = self.run(cp.Problem(cp.Minimize(sdp.c @ x), constraints), settings)
        return _answer(result, x, constraints[0] if len(sdp.b) else None)

    def run(self, problem: cp.Problem, settings: Settings) -> cp.reductions.Solution:
        """CVXPY's result. `Problem.solve` would warn, which no thread can silence for itself."""
        options = self.options(settings)
        data, chain, inverse = problem.get_problem_data(
            self.name.upper(), canon_backend="SCIPY", solver_opts=options
        )
        raw = chain.solve_via_data(problem, data, solver_opts=options)
        if self.name == "scs" and raw["info"]["status_val"] == _SCS_INTERRUPTED:
            signal.raise_signal(signal.SIGINT)  # SCS has caught it.
        return chain.invert(raw, inverse)


def _answer(
    result: cp.reductions.Solution, x: cp.Variable, equations: cp.Constraint | None
) -> Answer:
    iterations = int(result.attr.get("num_iters") or 0)
    dual = np.zeros(0) if equations is None else (result.dual_vars or {}).get(equations.id)
    y = None if dual is None else -np.asarray(dual, dtype=float).ravel()
    if "infeasible" in result.status:
        return Answer(result.status, farkas=y, iterations=iterations)
    point = (result.primal_vars or {}).get(x.id)
    values = None if point is None else np.ravel(point)
    stop = Stop.UNBOUNDED if "unbounded" in result.status else Stop.OTHER
    return Answer(result.status, values, y, iterations=iterations, stop=stop)


def _scs_options(settings: Settings) -> dict[str, object]:
    tolerances = dict.fromkeys(("eps_abs", "eps_rel", "eps_infeas"), TOLERANCES.solver_feasibility)
    return {**tolerances, "max_iters": 50_000, "time_limit_secs": settings.seconds or 0.0}


SCS = CvxpyBackend("scs", _scs_options)
