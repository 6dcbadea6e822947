"""The box around a constraint's set, by local searches. For guesses alone."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from sosmodel.arrays import Floats
from sosmodel.deadline import check_time
from sosmodel.polynomials.balls import estimated
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Constraint

_FAR, _STARTS, _OUTSIDE = 1e3, 4, 1e-7


def bounding_box(
    constraint: Constraint, symbols: Sequence[sp.Symbol], sizes: Floats, parameters: Parameters
) -> Floats:
    """[low, high] for each symbol of about these sizes; NaN where it has no two ends."""
    from scipy.optimize import minimize  # slow to import

    conditions, box = [], np.full((len(symbols), 2), np.nan)
    for condition in constraint.domain.conditions:
        terms = estimated(condition.expression.terms, parameters)
        if condition.expression.shape == (1, 1) and len(terms):
            powers = terms.exponents(symbols)[terms.monomial]
            values = terms.floats * (sizes**powers).prod(axis=1)
            conditions.append(
                {
                    "type": "eq" if condition.sense == "==" else "ineq",
                    "fun": lambda x, powers, values: values @ (x**powers).prod(axis=1),
                    "args": (powers, values / np.abs(values).max()),
                }
            )
    starts = np.random.default_rng(0).uniform(-1, 1, (_STARTS, len(symbols)))
    for k, axis in enumerate(np.eye(len(symbols)) if conditions else ()):
        check_time()
        ends = (
            minimize(
                lambda x, way: (way @ x, way), start, args=(side * axis,), jac=True, method="SLSQP",
                bounds=[(-_FAR, _FAR)] * len(axis), constraints=conditions, tol=_OUTSIDE,
            )
            for start in starts
            for side in (1, -1)
        )  # fmt: skip
        reached = [end.x[k] for end in ends if end.success]
        if reached and np.abs(reached).max() < _FAR / 2 and np.ptp(reached) > _OUTSIDE**0.5:
            box[k] = sizes[k] * min(reached), sizes[k] * max(reached)
    return box
