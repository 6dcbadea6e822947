"""Sums of squares of affine expressions, as an objective or in a bound."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.polynomials.blocks import hstack, symmetric_blocks, vstack
from sosmodel.polynomials.conversion import Scalar, as_expression
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix, from_terms, matrix_of, with_recipe
from sosmodel.polynomials.rounded import without_floats
from sosmodel.polynomials.terms import expand_families
from sosmodel.polynomials.variables import Declaration, declare
from sosmodel.statements.whitening import whitened

_KEPT_ROWS = 8  # They show the normal form where a fit's samples lie.
_TERMS_AN_LMI = 30  # An LMI of its own costs about as much as this many terms.


@dataclass(frozen=True, eq=False, repr=False)
class SumSquares:
    """`affine` plus, for each group, its weight times the sum of the squares of its column.

    Each of the `moduli` adds its weight times the sum of its column's absolute values.
    It can be added, scaled by a number, and compared. It must stay convex or concave.
    """

    groups: tuple[tuple[sp.Expr, PolyMatrix], ...]
    affine: PolyMatrix
    moduli: tuple[tuple[sp.Expr, PolyMatrix], ...] = ()

    __array_ufunc__ = None
    _op_priority = 101.0

    @property
    def is_convex(self) -> bool:
        """Whether no weight is negative."""
        return all(weight.is_nonnegative for weight, _ in (*self.groups, *self.moduli))

    def __add__(self, other: SumSquares | MatrixLike) -> SumSquares:
        if isinstance(other, SumSquares):
            affine = self.affine + other.affine
            return SumSquares(self.groups + other.groups, affine, self.moduli + other.moduli)
        return replace(self, affine=self.affine + other)

    __radd__ = __add__

    def __mul__(self, factor: Scalar) -> SumSquares:
        number = without_floats(as_expression(factor))
        if not number.is_comparable:
            raise ModelError(f"sum_squares can be scaled by a real number; put {factor} inside it")
        groups, moduli = (tuple((number * w, c) for w, c in g) for g in (self.groups, self.moduli))
        return SumSquares(groups, self.affine * number, moduli)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Scalar) -> SumSquares:
        return self.__mul__((1 / PolyMatrix(divisor)).to_sympy(exact=True))

    def __neg__(self) -> SumSquares:
        return self * -1

    def __sub__(self, other: SumSquares | MatrixLike) -> SumSquares:
        return -(-self + other)

    def __rsub__(self, other: MatrixLike) -> SumSquares:
        return -self + other

    def __le__(self, other: SumSquares | MatrixLike) -> AtMostZero:
        return AtMostZero(self - other)

    def __ge__(self, other: SumSquares | MatrixLike) -> AtMostZero:
        return AtMostZero(-self + other)

    def __repr__(self) -> str:
        sums = (f"{w} * sum_squares({column.shape[0]} entries)" for w, column in self.groups)
        norms = (f"{w} * norm1({column.shape[0]} entries)" for w, column in self.moduli)
        return " + ".join([*sums, *norms, repr(self.affine)])


@dataclass(frozen=True, eq=False)
class AtMostZero:
    """A bound on a sum of squares, for `Program.require`."""

    function: SumSquares

    def __bool__(self) -> bool:
        raise TypeError("an inequality has no truth value; pass it to Program.require")


def sum_squares(entries: MatrixLike) -> SumSquares:
    """Return the sum of the squared moduli of `entries` that are affine in the unknowns.

    Minimise it, or bound it from above in `Program.require`. Affine terms and other such sums can
    be added to it. ``solution[...]`` gives its value.

    Examples
    --------
    >>> program = sm.Program()
    >>> c = program.scalar("c")
    >>> program.minimize(sm.sum_squares([c - 1, c - 3]))
    >>> round(program.solve().value, 4)
    2.0
    """
    column = _column(entries, "sum_squares")
    column = vstack(*column.as_real_imag()) if sp.I in column.terms.symbols else column
    return SumSquares(((sp.S.One, column),), PolyMatrix(0))


def norm1(entries: MatrixLike) -> SumSquares:
    """Return the sum of the absolute values of real `entries` that are affine in the unknowns.

    It is used as `sum_squares` is, and can be added to that. Minimising it favours zeros.

    Examples
    --------
    >>> program = sm.Program()
    >>> c = program.scalar("c")
    >>> program.minimize(sm.norm1([c - 1, c - 2, c - 7]))
    >>> round(float(program.solve()[c]), 4)
    2.0
    """
    return SumSquares((), PolyMatrix(0), ((sp.S.One, _column(entries, "norm1")),))


def _column(entries: MatrixLike, function: str) -> PolyMatrix:
    matrix = PolyMatrix(entries)
    if symbols := matrix.indeterminates:
        raise ModelError(
            f"{function} has the indeterminate {symbols[0]}: substitute points for it first"
        )
    terms = matrix.terms
    place = terms.moved(terms.row * matrix.shape[1] + terms.col, 0 * terms.col)
    return with_recipe(from_terms(place, (matrix.shape[0] * matrix.shape[1], 1)), matrix.recipe)


def above_moduli(
    function: SumSquares, name: str
) -> tuple[PolyMatrix, list[Declaration], list[PolyMatrix]]:
    """An affine bound on the `moduli`, with its new unknowns and the columns that are >= 0."""
    total, declarations, columns = PolyMatrix(0), [], []
    for k, (weight, column) in enumerate(function.moduli):
        declarations.append(declare(f"moduli {k} of {name}", (column.shape[0],)))
        bounds = matrix_of(declarations[-1].numbers[:, None]).named(f"t{k}")
        total += weight * (np.ones(column.shape[0], dtype=int) @ bounds)[0]
        columns.append(vstack(bounds - column, bounds + column))
    return total, declarations, columns


def epigraph(
    function: SumSquares, name: str
) -> tuple[PolyMatrix, list[Declaration], list[PolyMatrix]]:
    """An affine bound on a convex function, with its new unknowns and their LMIs.

    Each LMI is ``[[t, r'], [r, M]]`` with a known M > 0, which says that t >= r' inv(M) r.
    """
    if not function.is_convex:
        raise ModelError("sum_squares is convex, as is norm1: minimise it, or bound it from above")
    total, declarations, matrices = function.affine, [], []
    for k, (weight, column) in enumerate(function.groups):
        if not weight:
            continue
        single, joint = _split(column)
        varies = np.isin(np.arange(single.shape[0]), single.terms.row[single.terms.variable != 0])
        known, rows = single[np.flatnonzero(~varies), :], single[np.flatnonzero(varies), :]
        total += weight * (known.T @ known)[0]
        count = rows.shape[0] + (joint is not None)
        if not count:
            continue
        declarations.append(declare(f"squares {k} of {name}", (count,)))
        bounds = matrix_of(declarations[-1].numbers[:, None])
        total += weight * (np.ones(count, dtype=int) @ bounds)[0]
        matrices += _one_for_each(bounds[: rows.shape[0], :], rows)
        if joint is not None:
            stack, metric = whitened(joint)
            matrices.append(symmetric_blocks([[bounds[-1], stack.T], [metric]]))
    return total, declarations, matrices


def _split(column: PolyMatrix) -> tuple[PolyMatrix, PolyMatrix | None]:
    """The entries that get an LMI each, and any that are so many that they had better share one."""
    terms, count = expand_families(column.terms), column.shape[0]
    width = len(np.unique(np.append(terms.variable, 0)))
    is_tall = count > width + 2 * _KEPT_ROWS and len(terms) + _TERMS_AN_LMI * count > width**2
    if terms.symbols or width == 1 or not is_tall:
        return column, None
    kept = np.linspace(0, count - 1, _KEPT_ROWS, dtype=int)
    rest = column[np.delete(np.arange(count), kept), :]
    return (column[kept, :], rest) if len(rest.terms) else (column, None)


def _one_for_each(bounds: PolyMatrix, rows: PolyMatrix) -> list[PolyMatrix]:
    """``[[t, r], [r, 1]]`` for the entries of two columns."""
    count = rows.shape[0]
    table = hstack(bounds, rows, rows, np.ones((count, 1), dtype=int)).terms
    lines = (table.take(table.within(0, np.array([k]))[0]) for k in range(count))
    return [from_terms(line.moved(line.col // 2, line.col % 2), (2, 2)) for line in lines]
