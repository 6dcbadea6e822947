"""Schur complements and congruences."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.polynomials.blocks import as_symmetric, symmetric_blocks
from sosmodel.polynomials.conversion import without_floats
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix


def schur_complement(
    matrix: MatrixLike, eliminate: slice | Sequence[int]
) -> sp.Matrix | np.ndarray:
    """``A - B D^-1 C``, where D is the principal block on the rows `eliminate`.

    `eliminate` is a slice or a list of indices. A NumPy array, or a stack of them, gives an array.
    Anything else gives an exact SymPy matrix, whose entries may be rational functions.
    """
    numeric = isinstance(matrix, np.ndarray) and matrix.dtype != object
    whole: sp.Matrix = matrix if numeric else _exact(matrix)
    if len(shape := np.shape(whole)) < 2 or shape[-1] != shape[-2]:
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
    """A block matrix that states ``A - B1 D1^-1 B1' - B2 D2^-1 B2' - ... >= 0`` without inverses.

    Each pair is (B, D). Wherever every D is positive definite, the result is positive
    semidefinite exactly if that difference is.
    """
    rows = [[a, *(b for b, _ in pairs)]]
    rows += [[d, *[0] * (len(pairs) - k)] for k, (_, d) in enumerate(pairs, start=1)]
    return symmetric_blocks(rows)


def congruence(matrix: MatrixLike, transform: MatrixLike) -> PolyMatrix:
    """``T F T'``, exactly. For a constant invertible T, it is SOS if and only if F is."""
    T = PolyMatrix(transform)
    return T @ as_symmetric(matrix, "the matrix of a congruence") @ T.T
