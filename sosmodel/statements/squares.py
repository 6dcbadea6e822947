"""Sums of squares of affine expressions, as an objective or in a bound."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat

from sosmodel.arrays import Objects
from sosmodel.errors import ModelError
from sosmodel.polynomials.blocks import symmetric_blocks, vstack
from sosmodel.polynomials.conversion import Scalar, as_expression
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix, from_terms, matrix_of
from sosmodel.polynomials.rounded import without_floats
from sosmodel.polynomials.terms import expand_families
from sosmodel.polynomials.variables import Declaration, declare

_KEPT_ROWS = 8  # They show the normal form where a fit's samples lie.


@dataclass(frozen=True, eq=False, repr=False)
class SumSquares:
    """`affine` plus, for each group, its weight times the sum of the squares of its column.

    It can be added, scaled by a number, and compared. It must stay convex or concave.
    """

    groups: tuple[tuple[sp.Expr, PolyMatrix], ...]
    affine: PolyMatrix

    __array_ufunc__ = None
    _op_priority = 101.0

    @property
    def is_convex(self) -> bool:
        """Whether no weight is negative."""
        return all(weight.is_nonnegative for weight, _ in self.groups)

    def __add__(self, other: SumSquares | MatrixLike) -> SumSquares:
        if isinstance(other, SumSquares):
            return SumSquares(self.groups + other.groups, self.affine + other.affine)
        return replace(self, affine=self.affine + other)

    __radd__ = __add__

    def __mul__(self, factor: Scalar) -> SumSquares:
        number = without_floats(as_expression(factor))
        if not number.is_comparable:
            raise ModelError(f"sum_squares can be scaled by a real number; put {factor} inside it")
        return SumSquares(tuple((number * w, c) for w, c in self.groups), self.affine * number)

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
        return " + ".join([*sums, repr(self.affine)])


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
    matrix = PolyMatrix(entries)
    if symbols := matrix.indeterminates:
        raise ModelError(
            f"sum_squares has the indeterminate {symbols[0]}: substitute points for it first"
        )
    terms = matrix.terms
    place = terms.moved(terms.row * matrix.shape[1] + terms.col, 0 * terms.col)
    column = from_terms(place, (matrix.shape[0] * matrix.shape[1], 1))
    column = vstack(*column.as_real_imag()) if sp.I in terms.symbols else column
    return SumSquares(((sp.S.One, column),), PolyMatrix(0))


def epigraph(
    function: SumSquares, name: str
) -> tuple[PolyMatrix, list[Declaration], list[PolyMatrix]]:
    """An affine bound on a convex function, with its new unknowns and their 2 x 2 LMIs."""
    if not function.is_convex:
        raise ModelError("sum_squares is convex: minimise it, or bound it from above")
    total, declarations, matrices = function.affine, [], []
    for k, (weight, column) in enumerate(function.groups):
        rows = list(_fewer(column)) if weight else []
        total += weight * sum((d * r * r for d, r in rows if not r.terms.variable.any()), start=0)
        if rows := [(d, r) for d, r in rows if r.terms.variable.any()]:
            declaration = declare(f"squares {k} of {name}", (len(rows),))
            declarations.append(declaration)
            bounds = matrix_of(declaration.numbers[:, None])
            total += weight * (np.ones(len(rows), dtype=int) @ bounds)[0]
            matrices += [
                symmetric_blocks([[t, r], [1 / d]]) for t, (d, r) in zip(bounds, rows, strict=True)
            ]
    return total, declarations, matrices


def _fewer(column: PolyMatrix) -> Iterator[tuple[fmpq, PolyMatrix]]:
    """Weights d and entries r with the same sum of d r^2; hardly more than there are unknowns.

    An exact LDL' factorisation gives them. For a fit, they are its orthogonal polynomials' parts.
    """
    terms, count = expand_families(column.terms), column.shape[0]
    numbers, place = np.unique(np.append(terms.variable, 0), return_inverse=True)
    is_worthwhile = count > len(numbers) + 2 * _KEPT_ROWS and not terms.symbols
    kept = np.linspace(0, count - 1, _KEPT_ROWS, dtype=int) if is_worthwhile else range(count)
    yield from ((fmpq(1), column[int(k), 0]) for k in kept)
    if not is_worthwhile:
        return
    table = np.zeros((count, len(numbers)), dtype=object)
    table[terms.row, place[:-1] - 1] = terms.numerator  # The constant comes last.
    rest = fmpq_mat(np.delete(table, kept, axis=0).tolist()) / terms.denominator
    gram: Objects = np.array((rest.transpose() * rest).tolist(), dtype=object)
    unknowns = matrix_of(np.roll(numbers, -1)[:, None])
    for k in range(len(gram)):
        if pivot := gram[k, k]:
            row = gram[k] / pivot
            gram[k:, k:] -= np.outer(gram[k, k:], row[k:])
            yield pivot, (row @ unknowns)[0]
