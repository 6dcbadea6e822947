"""The natural centre of a constraint.

Far from the origin, powers of x cancel each other beyond what floats resolve, and no scaling
helps. The centre is where the terms below the highest degree vanish as far as they can, as in
Tschirnhaus's substitution: the middle of a box or a ball, or the mean of a polynomial's roots.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import sympy as sp

from sosmodel.arrays import Bools, Floats, positions
from sosmodel.polynomials.calculus import shift
from sosmodel.polynomials.terms import Terms
from sosmodel.presolve.outlines import CoefficientSummary, Matrix, Table, matrix_with
from sosmodel.presolve.units import typical_sizes
from sosmodel.simple_fractions import simplest_within

Point = dict[sp.Symbol, sp.Rational]
# A direction with a smaller eigenvalue in the scaled fit says nothing of the centre.
_DECIDED = 1e-10
_REFITS = 2  # each fits again about the last centre, in exact arithmetic
_DIGITS_OF_A_FIT = 12  # what one fit in doubles gains
_NO_CHANCE = 1e-5  # so short a fraction lies this near by chance once in 100,000 times


def rough_centre(outline: CoefficientSummary, movable: Bools, sizes: Floats) -> Floats:
    """The centre in floats: the set decides it, then the known terms, then the others."""
    if not movable.any():
        return np.zeros(len(movable))
    units = np.exp2(sizes)
    point, directions = np.zeros(len(movable)), np.eye(len(movable))[:, movable]
    for parts in (outline.sets, [outline.known], [outline.factors]):
        table, step = None, point
        for depth in range(
            max((int(t.monomials.degrees.max(initial=0)) for t in parts), default=0)
        ):
            if not directions.size:
                return point
            if table is None or step.any():
                table = _table_about(parts, outline.symbols, point)
            # Along undecided directions the higher degrees do not change, so each step is linear.
            slopes, values = _equations(table, units, depth)
            normal = slopes.T @ slopes
            if not values.any() and (2 * normal.diagonal() - abs(normal).sum(1)).min() > _DECIDED:
                return point  # It is the centre already, and no direction is left open.
            spread, axes = np.linalg.eigh(directions.T @ (normal @ directions))
            decided, axes = spread > _DECIDED, directions @ axes
            pull = axes[:, decided].T @ (slopes.T @ values)
            step, directions = -axes[:, decided] @ (pull / spread[decided]), axes[:, ~decided]
            point = point + step * units
            if not np.isfinite(point).all():
                return np.zeros(len(movable))
    return point


def short_centre(symbols: Sequence[sp.Symbol], rough: Floats, sizes: Floats) -> Point:
    """The simplest point that the floats of `rough_centre` may stand for."""
    errors = (np.abs(rough) + np.exp2(sizes)) * 10.0**-_DIGITS_OF_A_FIT
    return as_point(symbols, list(map(simplest_within, rough.tolist(), errors.tolist())))


def exact_centre(
    outline: CoefficientSummary, movable: Bools, rough: Floats, sizes: Floats
) -> Point:
    """The centre in short rationals.

    Fitting again about it adds digits. That shows a simple centre exactly, and so keeps the zero
    coefficients and the rational roots that a proof may need.
    """
    fine = list(map(Fraction, rough))
    for _ in range(_REFITS):
        step = rough_centre(outline.about(as_point(outline.symbols, fine)), movable, sizes)
        fine = [value + Fraction(change) for value, change in zip(fine, step, strict=True)]
    errors = (np.abs(rough) + np.exp2(sizes)) * 10.0 ** (-_DIGITS_OF_A_FIT * (_REFITS + 1))
    fine = [simplest_within(value, error) for value, error in zip(fine, errors, strict=True)]
    units = np.exp2(typical_sizes(outline.about(as_point(outline.symbols, fine)), sizes))
    return as_point(
        outline.symbols,
        [
            # By chance alone, a denominator would be near error ** -0.5.
            value
            if value.denominator**2 * error < _NO_CHANCE
            else simplest_within(value, unit / 100)
            for value, error, unit in zip(fine, errors, units, strict=True)
        ],
    )


def as_point(symbols: Sequence[sp.Symbol], values: Sequence[Fraction] | Floats) -> Point:
    """The exact coordinates that are not zero."""
    return {x: sp.Rational(value) for x, value in zip(symbols, values, strict=True) if value}


def _table_about(parts: Sequence[Terms], symbols: Sequence[sp.Symbol], point: Floats) -> Table:
    return Table.of([shift(part, as_point(symbols, point)) for part in parts], symbols)


def _equations(table: Table, units: Floats, depth: int) -> tuple[Matrix, Floats]:
    """The slope and value of each coefficient ``depth + 1`` degrees below its group's highest."""
    fingerprints = np.random.default_rng(0).integers(2**62, size=len(units))
    key, degree = table.exponents @ fingerprints + table.group, table.exponents.sum(axis=1)
    top = np.zeros(len(degree), dtype=np.int64)
    np.maximum.at(top, table.group, degree)
    term, column = table.exponents.nonzero()
    upper = degree[term] == top[table.group[term]] - depth
    powers, term, column = table.exponents[term, column][upper], term[upper], column[upper]
    wanted, row = np.unique(key[term] - fingerprints[column], return_inverse=True)
    found, norms = positions(wanted, key), np.zeros(len(wanted))
    with np.errstate(all="ignore"):
        slope = powers * table.coefficients[term] * units[column]
        np.maximum.at(norms, row, np.abs(slope))
        values = np.bincount(found[found >= 0], table.coefficients[found >= 0], len(wanted))
        slopes = matrix_with(slope / norms[row], row, column, shape=(len(wanted), len(units)))
        return slopes, values / norms
