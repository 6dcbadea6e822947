"""A linear program on samples, which shows most hopeless templates far sooner than an SDP."""

from collections.abc import Sequence

import numpy as np
from flint import fmpq_mpoly

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.deadline import current_deadline
from sosmodel.dynamics.flow import in_floats
from sosmodel.dynamics.safety.barriers import Template
from sosmodel.dynamics.safety.emptiness import Prover
from sosmodel.dynamics.safety.simulation import Simulation
from sosmodel.dynamics.sampling import points_meeting

_REACHED = 150  # points of the simulations, besides the starts
_MOST_TERMS = 50  # in a template. With more, it fits any such samples
_INFEASIBLE = 2  # SciPy's status


class Screen:
    """Samples of a run, at which a barrier must meet its three conditions."""

    def __init__(self, run: check.Run, prover: Prover, simulation: Simulation) -> None:
        self._prover = prover
        self._reached = simulation.some_points(_REACHED)
        self._along = np.concatenate([self._reached, self._points(run.where([]))])
        self._ends = self._points(run.where(run.end))

    def rules_out(self, template: Template) -> bool:
        """Whether no barrier of the template seems to suit even these samples."""
        from scipy.optimize import linprog  # slow to import

        basis, cofactor = template
        if len(basis) > _MOST_TERMS or not len(self._ends):
            return False
        surpluses = [self._prover.flow.rate(p) - cofactor * p for p in basis]
        signs = [-_rows(basis, self._reached), -_rows(surpluses, self._along)]
        rows = np.concatenate([*signs, _rows(basis, self._ends)])
        # A barrier may be scaled, so to be negative at each end is to be at most -1 there.
        ceilings = np.concatenate([np.zeros(sum(map(len, signs))), -np.ones(len(self._ends))])
        seconds = current_deadline().time_limit
        options = {} if seconds is None else {"time_limit": seconds}
        found = linprog(np.zeros(len(basis)), rows, ceilings, bounds=(None, None), options=options)
        return bool(found.status == _INFEASIBLE)

    def _points(self, parts: Sequence[Sequence[check.Fact]]) -> Floats:
        dimension = len(self._prover.flow.field)
        found = [points_meeting(self._prover.goal(facts).conditions, dimension) for facts in parts]
        return np.concatenate([np.zeros((0, dimension)), *found])


def _rows(polynomials: Sequence[fmpq_mpoly], points: Floats) -> Floats:
    """Evaluate polynomials at each point, scaled to a length of 1. Overflows become 0."""
    values = in_floats(polynomials).values_at(points)
    scaled = values / np.linalg.norm(values, axis=1, keepdims=True)
    return np.asarray(np.nan_to_num(scaled))
