"""Matrices of 256-bit numbers, for evaluating what double precision cannot.

These functions must run inside `sosmodel.support.precise`.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import sympy as sp
from flint import arb, arb_mat

import sosmodel as sm

Balls: TypeAlias = np.ndarray  # of Python objects


def value_at(matrix: sm.PolyMatrix, point: Mapping[sp.Symbol, sp.Rational]) -> Balls:
    """A polynomial matrix at a point."""
    values = matrix.subs(point).to_sympy(exact=True)
    entries = [values] if matrix.is_scalar else values
    return np.array([arb(v.p) / v.q for v in entries]).reshape(matrix.shape)


def identity(size: int) -> Balls:
    """The identity matrix."""
    return np.eye(size, dtype=int).astype(object)


def inverse(matrix: Balls) -> Balls:
    """The inverse; NaN if there is none."""
    return np.array(arb_mat(matrix.tolist()).inv(nonstop=True).mid().tolist(), dtype=object)


def blocks(rows: Sequence[Sequence[Balls | int]]) -> Balls:
    """A block matrix, in which 0 stands for a zero block."""
    heights = [next(b.shape[0] for b in row if not isinstance(b, int)) for row in rows]
    columns = zip(*rows, strict=True)
    widths = [next(b.shape[1] for b in column if not isinstance(b, int)) for column in columns]
    return np.block(
        [
            [np.broadcast_to(b, (height, width)) for b, width in zip(row, widths, strict=True)]
            for row, height in zip(rows, heights, strict=True)
        ]
    )


def diagonal(*parts: Balls) -> Balls:
    """A block diagonal matrix."""
    places = range(len(parts))
    return blocks([[parts[i] if i == j else 0 for j in places] for i in places])


def schur_complement(matrix: Balls, last: int) -> Balls:
    """The Schur complement of the last rows and columns."""
    for _ in range(last):
        matrix = matrix[:-1, :-1] - np.outer(matrix[:-1, -1], matrix[-1, :-1] / matrix[-1, -1])
    return matrix


def margin(matrix: Balls) -> float:
    """The least pivot of L D L', relative to its diagonal entry; negative unless it is definite."""
    matrix, least = matrix[::-1, ::-1], np.inf
    for entry in np.abs(matrix.diagonal())[::-1]:
        ratio = float(matrix[-1, -1].mid() / entry.mid()) if entry.mid() != 0 else 0.0
        if not ratio > 0:
            return min(ratio, -np.finfo(float).tiny) if np.isfinite(ratio) else -np.inf
        least, matrix = min(least, ratio), schur_complement(matrix, 1)
    return least
