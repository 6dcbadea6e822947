"""Exact points, whose coordinates are rational or are linear in one algebraic number."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import sympy as sp
from flint import fmpq, fmpq_mpoly

from sosmodel import check
from sosmodel.goals.goal import Goal, degree_of, exponents, factors_of
from sosmodel.polynomials.conversion import rational, sympy_rational
from sosmodel.proving.points.of_goals import solved

_WIDTH = sp.Rational(1, 10**30)  # of the interval that tells a root from the others
_HIGHEST_DEGREE = 24  # SymPy isolates the roots of such an equation at once.
_MOST_VARIABLES = 12  # Each is a direction to try.


class ExactPoint(NamedTuple):
    """A point's `values` for the user, and the same as it is `stated` for the checker."""

    values: Sequence[sp.Expr]
    stated: check.AlgebraicPoint

    @property
    def is_rational(self) -> bool:
        """Whether all its values are."""
        return all(value.is_Rational for value in self.values)


def rational_point(point: Sequence[fmpq]) -> ExactPoint:
    """A point with these coordinates. Its algebraic number is 0."""
    zero = fmpq(0)
    stated = check.AlgebraicPoint([[value] for value in point], [zero, fmpq(1)], (zero, zero))
    return ExactPoint(list(map(sympy_rational, point)), stated)


def has_curved_equation(goal: Goal) -> bool:
    """Whether the set may have few rational points, or none."""
    return any(sense == "==" and degree_of(p) > 1 for p, sense in goal.conditions)


def algebraic_points(goal: Goal, near: list[fmpq]) -> Iterator[ExactPoint]:
    """Where lines through this point, within the linear equations, meet the first curved one."""
    equations = [p for p, sense in goal.conditions if sense == "=="]
    linear = [h for h in equations if degree_of(h) == 1]
    curved = next((h for h in equations if degree_of(h) > 1), None)
    if curved is None or degree_of(curved) > _HIGHEST_DEGREE or len(near) > _MOST_VARIABLES:
        return
    near, count, alpha = solved(goal, linear, near), len(near), goal.ring.gen(0)
    rows = [sympy_rational(h.derivative(k)(*near)) for h in linear for k in range(count)]
    for direction in sp.Matrix(len(linear), count, rows).nullspace():
        slopes = list(map(rational, direction))
        # The number is then one of the coordinates itself, which reads best.
        start = near[max(k for k in range(count) if slopes[k] == 1)]
        line = [[value - start * slope, slope] for value, slope in zip(near, slopes, strict=True)]
        along = curved.compose(*(offset + slope * alpha for offset, slope in line))
        roots = [root for factor, _ in factors_of(along)[1] for root in _roots(factor)]
        if roots:
            root, equation, between = min(roots, key=lambda candidate: abs(candidate[2][0] - start))
            values = [sympy_rational(a) + sympy_rational(b) * root for a, b in line]
            yield ExactPoint(values, check.AlgebraicPoint(line, equation, between))


def _roots(factor: fmpq_mpoly) -> Iterator[tuple[sp.Expr, list[fmpq], tuple[fmpq, fmpq]]]:
    """Each real root of an irreducible polynomial, the coefficients, and an interval for it."""
    coefficients = [fmpq(0)] * (degree_of(factor) + 1)
    for powers, value in zip(exponents(factor), factor.coeffs(), strict=True):
        coefficients[powers[0]] = value
    polynomial = sp.Poly(list(map(sympy_rational, coefficients[::-1])), sp.Symbol("x"))
    intervals = polynomial.intervals(eps=_WIDTH, sqf=True, fast=True)
    for root, (low, high) in zip(polynomial.real_roots(), intervals, strict=True):
        yield root, coefficients, (rational(low), rational(high))
