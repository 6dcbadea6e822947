"""Inverses and pivots of constant matrices that are too badly scaled for double precision."""

import math

import numpy as np
from flint import arb, arb_mat

from sosmodel.arrays import Objects
from sosmodel.errors import ModelError
from sosmodel.polynomials.balls import exact, precise
from sosmodel.polynomials.conversion import over_common_denominator
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix, from_terms
from sosmodel.polynomials.terms import linear_terms


def precise_inverse(matrix: MatrixLike) -> PolyMatrix:
    """Return the inverse of a matrix of rational numbers, computed with 256 bits.

    Raises ModelError if the matrix is singular at that precision.

    >>> precise_inverse([[2, 0], [0, 4]])
    PolyMatrix([[1/2, 0], [0, 1/4]])
    """
    with precise():
        entries = _long_floats(matrix)
        try:
            inverse = arb_mat(entries.tolist()).inv()
        except ZeroDivisionError:
            raise ModelError("the matrix is singular") from None
        values = over_common_denominator(map(exact, inverse.entries()))
    rows, cols = np.indices(entries.shape).reshape(2, -1)
    return from_terms(linear_terms(rows, cols, 0 * rows, *values), (len(entries), len(entries)))


def least_pivot(matrix: MatrixLike) -> float:
    """Measure how positive definite a symmetric matrix of rational numbers is, with 256 bits.

    The result is the least pivot of ``L D L'`` over its own diagonal entry, so the units of the
    rows do not matter. It is at most 1, and negative unless the matrix is positive definite.

    >>> least_pivot([[1, 1000], [1000, 2_000_000]])
    0.5
    """
    least = math.inf
    with precise():
        rest = _long_floats(matrix)
        for entry in np.abs(rest.diagonal()):
            pivot = rest[0, 0].mid()
            ratio = float(pivot / entry.mid()) if entry.mid() != 0 else 0.0
            if ratio <= 0:
                return min(ratio, -math.ulp(0.0))
            least = min(least, ratio)
            rest = rest[1:, 1:] - np.outer(rest[1:, 0], rest[0, 1:] / pivot)
    return least


def _long_floats(value: MatrixLike) -> Objects:
    """The entries of a square matrix of rationals, at FLINT's current precision."""
    matrix = PolyMatrix(value)
    terms = matrix.terms
    if terms.symbols or terms.variable.any() or matrix.shape[0] != matrix.shape[1]:
        raise ModelError("a square matrix of rational numbers is needed")
    entries = np.full(matrix.shape, arb(0), dtype=object)
    denominator = arb(terms.denominator)
    entries[terms.row, terms.col] = [(arb(top) / denominator).mid() for top in terms.numerator]
    return entries
