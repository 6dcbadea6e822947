"""The dense Cholesky factorisation of a matrix that may be singular."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from sosmodel.arrays import Floats

# Shares of its diagonal that keep the pivots of dependent equations positive. Refinement removes
# their effect.
SHIFTS = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-3)


def cholesky(matrix: Floats, sizes: Floats, shifts: Sequence[float]) -> bool:
    """Factorise in place, by columns, and return whether that worked.

    The diagonal is raised by the first of these `shifts`, as shares of `sizes`, that works. The
    upper triangle keeps the matrix for the next try.
    """
    diagonal = matrix.diagonal().copy()
    potrf = lapack.get_lapack_funcs("potrf", [matrix])
    for tries, shift in enumerate(shifts):
        if tries:
            for k in range(len(matrix)):
                matrix[k:, k] = matrix[k, k:]
        np.fill_diagonal(matrix, diagonal + shift * sizes)
        failed = potrf(matrix, lower=True, clean=False, overwrite_a=True)[1]
        if not failed and np.isfinite(matrix.diagonal()).all():
            return True
    return False
