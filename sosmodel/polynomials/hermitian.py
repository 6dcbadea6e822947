"""Complex statements as real ones."""

import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.polynomials.blocks import as_symmetric, block
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix


def as_real_symmetric(value: MatrixLike, what: str) -> PolyMatrix:
    """A symmetric matrix that is semidefinite where this Hermitian one is, with its eigenvalues.

    For A + iB that is [[A, -B], [B, A]].
    """
    matrix = PolyMatrix(value)
    if sp.I not in matrix.terms.symbols or matrix.shape[0] != matrix.shape[1]:
        return as_symmetric(matrix, what)
    real, imaginary = matrix.as_real_imag()
    try:
        return as_symmetric(block([[real, -imaginary], [imaginary, real]]), what)
    except ModelError:
        excess = matrix - matrix.H
        i, j = sorted((int(excess.terms.row[0]), int(excess.terms.col[0])))
        kind = "real" if matrix.is_scalar else f"Hermitian, also at ({i}, {j})"
        raise ModelError(
            f"{what} must be {kind}: it differs from its conjugate by "
            f"{str(excess[i, j].to_sympy())[:200]}. Write re(...) or Abs(...)**2."
        ) from None
