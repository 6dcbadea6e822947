"""A lower bound on the least singular value of a large sparse matrix, in machine integers."""

import numpy as np
from flint import fmpq, fmpz
from scipy import sparse

from sosmodel.arrays import Ints, Objects, object_array
from sosmodel.check import require
from sosmodel.exact import ExactMatrix

UNIT = 2**30
"""Entries are whole multiples of its inverse, so that their inner products fit in 64 bits."""


def least_singular_value(matrix: ExactMatrix, root: sparse.csr_array) -> fmpq:
    """A positive number below the least singular value of F. Raises NotProved if it shows none.

    F's columns must be no longer than 1. Rounding `UNIT` times F down gives N. `root` may be any
    matrix L of integers. As LL' is semidefinite, N'N is at least N'N - LL', whose eigenvalues
    Gershgorin's discs bound. So L should be near a Cholesky factor of N'N less a multiple of I.
    """
    matrix, root = matrix.merged(), root.tocoo()
    root.sum_duplicates()
    whole = object_array(int((value * UNIT).floor()) for value in matrix.value)
    first = _gram(matrix.col, matrix.row, whole, matrix.T.shape)
    rest = (first - _gram(root.row, root.col, root.data.astype(object), root.shape)).tocoo()
    discs = np.zeros(matrix.shape[1], dtype=object)
    np.add.at(
        discs, rest.row, np.where(rest.row == rest.col, rest.data, -abs(rest.data)).astype(object)
    )
    # Each entry was rounded by less than 1, which moves no singular value by more than this.
    rounding = fmpz(len(whole)).isqrt() + 1
    least = fmpz(max(discs.min(), 0)).isqrt() - rounding
    require(least > 0, "the free variables are not shown to be independent")
    return fmpq(least, UNIT)


def _gram(row: Ints, col: Ints, values: Objects, shape: tuple[int, int]) -> sparse.csr_array:
    """The inner products of some rows. By Cauchy and Schwarz, no partial sum overflows."""
    squares = np.zeros(shape[0], dtype=object)
    np.add.at(squares, row, values * values)
    require(squares.max() <= 2 * UNIT**2, "a column is too long for machine integers")
    rows = sparse.csr_array((values.astype(np.int64), (row, col)), shape)
    return sparse.csr_array(rows @ rows.T)
