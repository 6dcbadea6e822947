"""A rigorous lower bound on the least singular value of a large sparse matrix.

This is the one place where evidence rests on floats. Each rounding is bounded by the standard
model (Higham, Accuracy and Stability of Numerical Algorithms, 2002, section 3.5): a sum of n
products is off by less than n units in the last place of the sum of their sizes.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sosmodel.check import require

_UNIT = float(np.finfo(float).eps)  # twice the rounding of one operation
_RANGE = 2.0**100  # With entries within this factor of 1, nothing here underflows or overflows.
_DENSE = 0.1  # of a factor's entries; with more, a dense product is far quicker


def least_singular_value(factors: Sequence[sparse.csr_array], root: sparse.csr_array) -> float:
    """A number that the least singular value of F is above. Raises NotProved if none is positive.

    F is the product of at most three exact matrices, whose entries were rounded to these `factors`.
    `root` may be any matrix L. As LL' is semidefinite, F'F is at least F'F - LL', whose eigenvalues
    Gershgorin's discs bound. So L should be a Cholesky factor of F'F less a multiple of I.
    """
    for part in (*factors, root):
        sizes = np.abs(part.data[part.data != 0])
        require(((sizes < _RANGE) & (sizes > _RANGE**-1.5)).all(), "a number is out of range")
    product, reach, roundings = factors[0], abs(factors[0]), 2 * len(factors)
    for factor in factors[1:]:
        product, reach = product @ factor, reach @ abs(factor)
        roundings += _longest_row(factor.T)
    rest = _gram(product.T) - _gram(root)
    diagonal, radii = rest.diagonal(), abs(rest).sum(axis=1)
    # The norm of |F|'|F| is at most the sum of the squares of F, and so for L.
    error = _longest_row(product.T) * _squares(product) + _longest_row(root) * _squares(root)
    error += (rest.shape[0] + 3) * 2 * radii.max()
    least = (2 * diagonal - radii).min() - _UNIT * error
    # Taking half is more than these last few roundings can spoil.
    bound = math.sqrt(max(least, 0)) / 2 - _UNIT * roundings * math.sqrt(_squares(reach))
    require(bound > 1 / _RANGE, "the free variables are not shown to be independent")
    return bound


def _gram(rows: sparse.sparray) -> sparse.csr_array:
    if rows.nnz > _DENSE * math.prod(rows.shape):
        rows = rows.toarray()
    return sparse.csr_array(rows @ rows.T)


def _longest_row(matrix: sparse.sparray) -> int:
    return int(np.diff(matrix.tocsr().indptr).max(initial=0))


def _squares(matrix: sparse.sparray) -> float:
    return float(matrix.data @ matrix.data)
