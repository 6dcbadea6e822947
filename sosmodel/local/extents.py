"""The box around a constraint's set, by local searches. For guesses alone."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from sosmodel.arrays import Floats
from sosmodel.local.descent import LocalProblem
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.domains import Domain
from sosmodel.statements.model import Constraint

_STARTS = 4  # for each end; a set of several parts may need more, and then gets too small a box
_FAR = 500  # typical sizes; an end beyond this counts as none
_OUTSIDE = 1e-7  # of a condition's terms; a point that misses by more is not in the set
_THIN = 3e-4  # typical sizes; a narrower range is a point, up to the error of the searches


def bounding_box(
    constraint: Constraint, symbols: Sequence[sp.Symbol], sizes: Floats, parameters: Parameters
) -> Floats:
    """[low, high] for each symbol of about these sizes; NaN where it has no two ends."""
    box = np.full((len(symbols), 2), np.nan)
    scalars = tuple(c for c in constraint.domain.conditions if c.expression.shape == (1, 1))
    if not scalars:
        return box
    starts = sizes * np.random.default_rng(0).uniform(-1, 1, (_STARTS, len(symbols)))
    for k, symbol in enumerate(symbols):
        reached = []
        for objective in (PolyMatrix(symbol), -PolyMatrix(symbol)):
            problem = LocalProblem(objective, Domain(scalars), symbols, sizes, parameters)
            ends = map(problem.descend, starts)
            reached += [end[k] / sizes[k] for end in ends if problem.violation(end) <= _OUTSIDE]
        if reached and np.abs(reached).max() < _FAR and np.ptp(reached) > _THIN:
            box[k] = sizes[k] * min(reached), sizes[k] * max(reached)
    return box
