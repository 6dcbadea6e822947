"""NumPy and SymPy matrices that a scalar unknown has multiplied, so that ``>>`` works on them."""

import numpy as np
import sympy as sp

from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix, Relation
from sosmodel.polynomials.variables import DecisionVariable


class _Ordered:
    """The semidefinite order. In all else, such a matrix is what it would have been."""

    def __rshift__(self, other: MatrixLike) -> Relation:
        return PolyMatrix(self) >> other

    def __lshift__(self, other: MatrixLike) -> Relation:
        return PolyMatrix(self) << other

    __rlshift__ = __rshift__
    __rrshift__ = __lshift__


class _Array(_Ordered, np.ndarray):  # type: ignore[misc]
    def __array_wrap__(  # type: ignore[override]
        self, array: np.ndarray, context: object = None, return_scalar: bool = False
    ) -> np.ndarray:
        """A sum over all entries is the entry itself, as for a plain array."""
        return array[()] if array.ndim == 0 else array.view(_Array)


class _Matrix(_Ordered, sp.Matrix):  # type: ignore[misc]
    _class_priority = 100  # A sum with any other SymPy matrix is of this kind.


def _times_matrix(unknown: DecisionVariable, matrix: np.ndarray | sp.MatrixBase) -> object:
    if isinstance(matrix, sp.MatrixBase):
        return _Matrix(matrix) * unknown
    return np.multiply(np.array(unknown, dtype=object), matrix).view(_Array)


def allow_matrix_inequalities() -> None:
    """Let ``t * F`` give such a matrix, for every scalar unknown t."""
    DecisionVariable.times_matrix = _times_matrix
