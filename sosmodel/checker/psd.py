"""Deciding positive semidefiniteness of a rational matrix, with no rounding in the verdict."""

import numpy as np
from flint import fmpq_mat, fmpz_mat

from sosmodel.arrays import Objects

_BITS = 60
_EXACT_WORK = 2e9


def is_psd(matrix: Objects) -> bool:
    """True only if the symmetric matrix is positive semidefinite.

    False if it is not, or if it is both too near singular and too large to decide.
    """
    diagonal = matrix.diagonal()
    if any(entry < 0 for entry in diagonal):
        return False
    used = diagonal.astype(bool)
    if not used.all():
        return not matrix[~used].astype(bool).any() and is_psd(matrix[np.ix_(used, used)])
    if len(matrix) < 2:
        return True
    if len(matrix) == 2:
        return bool(matrix[0, 0] * matrix[1, 1] >= matrix[0, 1] ** 2)

    # Integers with a diagonal near 2 ** (2 * _BITS), each rounded down by less than 1.
    exact = fmpq_mat(matrix.tolist()).numer_denom()[0]
    integers = np.array([[int(entry) for entry in row] for row in exact.tolist()], dtype=object)
    halves = np.array(
        [(entry.bit_length() + 1) // 2 for entry in integers.diagonal()], dtype=object
    )
    scaled = (integers << 2 * _BITS) >> (halves[:, None] + halves)
    if np.abs(scaled).max() > 1 << 2 * _BITS:
        return False
    approximation = scaled.astype(float)
    least = float(np.linalg.eigvalsh(approximation)[0])
    if least > 0 and _dominant_remainder(scaled, approximation - least / 2 * np.eye(len(matrix))):
        return True
    bits = max(entry.bit_length() for entry in integers.flat)
    if least < -1e-12 * 4.0**_BITS or len(matrix) ** 4 * bits > _EXACT_WORK:
        return False
    # A symmetric matrix has no negative eigenvalue exactly if these signs alternate.
    coefficients = reversed(exact.charpoly().coeffs())
    return all((-1) ** k * coefficient >= 0 for k, coefficient in enumerate(coefficients))


def _dominant_remainder(scaled: Objects, shifted: Objects) -> bool:
    """Whether ``scaled - L L'``, with L a rounded Cholesky factor, is diagonally dominant."""
    try:
        root = fmpz_mat(np.linalg.cholesky(shifted).astype(np.int64).tolist())
    except np.linalg.LinAlgError:
        return False
    remainder = (fmpz_mat(scaled.tolist()) - root * root.transpose()).tolist()
    return all(2 * row[k] >= sum(map(abs, row)) + len(row) for k, row in enumerate(remainder))
