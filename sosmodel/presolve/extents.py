"""The box around a constraint's set, by local searches. For guesses alone."""

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from sosmodel.arrays import Floats
from sosmodel.deadline import check_time
from sosmodel.polynomials.balls import estimated
from sosmodel.polynomials.derivatives import Polynomials
from sosmodel.polynomials.terms import numbered
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Constraint

_FAR, _STARTS, _OUTSIDE = 1e3, 4, 1e-7


def bounding_box(
    constraint: Constraint, symbols: Sequence[sp.Symbol], sizes: Floats, parameters: Parameters
) -> Floats:
    """[low, high] for each symbol of about these sizes; NaN where it has no two ends."""
    from scipy.optimize import minimize  # slow to import

    box = np.full((len(symbols), 2), np.nan)
    conditions = list(_conditions(constraint, symbols, sizes, parameters))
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


def _conditions(
    constraint: Constraint, symbols: Sequence[sp.Symbol], sizes: Floats, parameters: Parameters
) -> Iterator[dict[str, object]]:
    """The set's scalar conditions as SciPy takes them, in variables and values of size 1."""
    for condition in constraint.domain.conditions:
        terms = estimated(condition.expression.terms, parameters)
        if condition.expression.shape != (1, 1) or not len(terms):
            continue
        values = terms.floats * (sizes ** terms.exponents(symbols)[terms.monomial]).prod(axis=1)
        monomials = terms.powers(numbered(symbols))[terms.monomial]
        function = Polynomials([(monomials, values / np.abs(values).max())], len(symbols))
        kind = "eq" if condition.sense == "==" else "ineq"
        yield {"type": kind, "fun": function.values, "jac": function.dense_jacobian}
