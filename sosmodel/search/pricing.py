"""What a dual vector says of SOS multipliers that were left out of a program."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sosmodel.arrays import Floats, Objects
from sosmodel.check import is_psd
from sosmodel.polynomials.bases import Monomials
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.search.moments import Dual
from sosmodel.tolerances import TOLERANCES


@dataclass(frozen=True, eq=False)
class LeftOut:
    """Terms ``b' Q_i b * C_i`` that could be added to the leading rows of each of some constraints.

    The C_i are the `matrices`, and b is the `basis`. Each constraint would get its own Q_i.
    """

    constraints: Sequence[str]
    matrices: Floats
    basis: Monomials

    def prices(self, dual: Dual | None) -> Floats:
        """For each C_i, the least eigenvalue of its dual slacks, relative to their terms.

        A negative price means that the term could help. It is -inf where the dual does not tell.
        """
        if dual is None:
            return np.full(len(self.matrices), -np.inf)
        return np.asarray(np.min([self._prices(dual, name) for name in self.constraints], axis=0))

    def are_useless(self, dual: Dual | None) -> bool:
        """Whether an exact dual vector stays one with all these terms in, checked exactly."""
        if dual is None or dual.exact is None:
            return False
        if (self.prices(dual) < -TOLERANCES.dual_feasibility).any():
            return False  # Floats show it already, and far sooner.
        return all(self._are_useless(dual, name) for name in self.constraints)

    def _prices(self, dual: Dual, constraint: str) -> Floats:
        count = len(self.basis)
        moments = self._corner(dual.moments_of(constraint, self._products))
        is_unknown = self._flat[:, np.isnan(moments).any(axis=0)].any(axis=1)
        moments = np.nan_to_num(moments)
        slack = -(self._flat @ moments.T).reshape(-1, count, count)
        magnitude = np.abs(self._flat) @ np.abs(moments[:: count + 1]).T
        root = np.sqrt(np.where(magnitude > 0, magnitude, 1))
        least = np.linalg.eigvalsh(slack / root[:, :, None] / root[:, None, :])[:, 0]
        return np.where(is_unknown, -np.inf, least)

    def _are_useless(self, dual: Dual, constraint: str) -> bool:
        moments, is_unknown = map(self._corner, dual.exact_moments(constraint, self._products))
        if self._flat[:, is_unknown.any(axis=0)].any():
            return False
        slacks = -(_whole_numbers(self._flat) @ _whole_numbers(moments).T)
        count = len(self.basis)
        return all(map(is_psd, slacks.reshape(-1, count, count).tolist()))

    @property
    def _flat(self) -> Floats:
        return self.matrices.reshape(len(self.matrices), -1)

    @property
    def _products(self) -> PolyMatrix:
        return PolyMatrix([a * b for a in self.basis for b in self.basis])

    def _corner(self, moments: Objects) -> Objects:
        size = self.matrices.shape[1]
        return moments[:, :size, :size].reshape(len(moments), -1)


def _whole_numbers(values: Objects) -> Objects:
    """A positive multiple of a matrix of numbers, exactly, in integers."""
    terms = PolyMatrix(values).terms
    table = np.zeros(values.shape, dtype=object)
    table[terms.row, terms.col] = terms.numerator
    return table
