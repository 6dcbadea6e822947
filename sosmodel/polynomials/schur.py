"""Schur complements and congruences."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.polynomials.blocks import as_symmetric, symmetric_blocks
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix
from sosmodel.polynomials.rounded import without_floats


def schur_complement(
    matrix: MatrixLike, eliminate: slice | Sequence[int]
) -> sp.Matrix | np.ndarray:
    """Return ``A - B D^-1 C``, where D is the principal block of a matrix on some rows.

    Parameters
    ----------
    matrix
        A NumPy array, or a stack of them, gives an array. Anything else gives an exact SymPy
        matrix, whose entries may be rational functions.
    eliminate
        The rows of D, as a slice or a list of indices.

    Examples
    --------
    >>> sm.schur_complement(sp.Matrix([[1, x], [x, y]]), [0])
    Matrix([[-x**2 + y]])
    """
    numeric = isinstance(matrix, np.ndarray) and matrix.dtype != object
    whole: sp.Matrix = matrix if numeric else _exact(matrix)
    shape = np.shape(whole)
    if len(shape) < 2 or shape[-1] != shape[-2]:
        raise ModelError(f"a Schur complement needs a square matrix, got shape {shape}")
    everything = np.arange(shape[-1])
    gone = np.atleast_1d(everything[eliminate]).tolist()
    kept = np.setdiff1d(everything, gone).tolist()
    corners = [(kept, kept), (kept, gone), (gone, kept), (gone, gone)]
    try:
        if numeric:
            a, b, c, d = (np.asarray(whole)[..., rows, :][..., cols] for rows, cols in corners)
            return a - b @ np.linalg.solve(d, c)
        a, b, c, d = (sp.Matrix(whole).extract(rows, cols) for rows, cols in corners)
        return (a - b * d.inv() * c).applyfunc(sp.cancel)
    except (np.linalg.LinAlgError, sp.matrices.exceptions.NonInvertibleMatrixError):
        raise ModelError(f"the block on the rows {gone} is singular") from None


def _exact(matrix: MatrixLike) -> sp.Matrix:
    if isinstance(matrix, sp.MatrixBase):
        return matrix.applyfunc(without_floats)
    return PolyMatrix(matrix)[:, :].to_sympy(exact=True)


def schur_lift(a: MatrixLike, *pairs: tuple[MatrixLike, MatrixLike]) -> PolyMatrix:
    """Return a block matrix that states ``a - B1 D1^-1 B1' - ... >= 0`` without inverses.

    Each of the `pairs` is (B, D). Wherever every D is positive definite, the result is positive
    semidefinite exactly if that difference is.

    Examples
    --------
    >>> sm.schur_lift(1, (x, y))
    PolyMatrix([[1, x], [x, y]])
    """
    rows = [[a, *(b for b, _ in pairs)]]
    rows += [[d, *[0] * (len(pairs) - k)] for k, (_, d) in enumerate(pairs, start=1)]
    return symmetric_blocks(rows)


def congruence(matrix: MatrixLike, transform: MatrixLike) -> PolyMatrix:
    """Return ``T F T'`` exactly, for the `matrix` F and the `transform` T.

    For a constant invertible T, the result is SOS if and only if F is.

    Examples
    --------
    >>> sm.congruence([[1, x], [x, y]], [[1, 0], [-x, 1]])
    PolyMatrix([[1, 0], [0, -x**2 + y]])
    """
    T = PolyMatrix(transform)
    return T @ as_symmetric(matrix, "the matrix of a congruence") @ T.T
