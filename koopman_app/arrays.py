"""Array types, exact copies of float arrays, and norms that cannot underflow."""

from typing import TypeAlias

import numpy as np
from flint import fmpq, fmpq_mat
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating]
Ints: TypeAlias = NDArray[np.integer]
Bools: TypeAlias = NDArray[np.bool_]
Rationals: TypeAlias = np.ndarray  # of Python objects


def exact(values: ArrayLike) -> Rationals:
    """The rational numbers that these floats are."""
    array = np.asarray(values, dtype=float)
    flat = (fmpq(*value.as_integer_ratio()) for value in array.ravel().tolist())
    return np.fromiter(flat, dtype=object).reshape(array.shape)


def integers(values: Floats) -> tuple[Rationals, int]:
    """The floats exactly, as integers over one denominator; these multiply much faster."""
    ratios = [value.as_integer_ratio() for value in values.ravel().tolist()]
    denominator = max((q for _, q in ratios), default=1)
    flat = np.fromiter((p * (denominator // q) for p, q in ratios), dtype=object)
    return flat.reshape(values.shape), denominator


def norms(rows: Floats) -> Floats:
    """Euclidean norms along the last axis. Scaling by powers of two keeps the squares in range."""
    exponents = np.frexp(np.abs(rows).max(axis=-1, initial=0))[1]
    scaled = np.linalg.norm(np.ldexp(rows, -exponents[..., None]), axis=-1)
    return np.asarray(np.ldexp(scaled, exponents))


def in_range(rows: Floats) -> Floats:
    """The rows; one that is all below 1e-120, and so has no square, times a power of two."""
    exponents = np.frexp(np.abs(rows).max(axis=-1, keepdims=True))[1]
    return np.asarray(np.ldexp(rows, np.where(exponents < -400, -exponents, 0)))


def root_above(square: fmpq) -> fmpq:
    """A rational that is at least the square root, and within 2^-64 of it relatively."""
    return fmpq((square.p * square.q * 4**64).isqrt() + 1, square.q * 2**64) if square else square


def orthogonal_part(vectors: Rationals, columns: Rationals, weights: Rationals) -> Rationals:
    """The vectors, moved as little as the row weights allow so that ``columns.T @ them == 0``."""
    moves = columns * weights[:, None]
    system = np.hstack([columns.T @ moves, columns.T @ vectors])
    (echelon, rank), count = fmpq_mat(system.tolist()).rref(), columns.shape[1]
    shares = np.full((count, vectors.shape[1]), fmpq(0), dtype=object)
    for row in echelon.tolist()[:rank]:
        shares[next(k for k, entry in enumerate(row) if entry)] = row[count:]
    return np.asarray(vectors - moves @ shares)
