"""What a dual vector says of SOS multipliers that were left out of a program."""

from dataclasses import dataclass

import numpy as np

from sosmodel.arrays import Floats, Objects
from sosmodel.check import is_psd
from sosmodel.polynomials.bases import Monomials
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.search.moments import Dual


@dataclass(frozen=True, eq=False)
class LeftOut:
    """Terms ``b' Q_i b * C_i`` that could be added to the leading rows of a constraint."""

    constraint: str
    matrices: Floats
    basis: Monomials

    def prices(self, dual: Dual | None) -> Floats:
        """The least eigenvalue of each one's dual slack, relative to the terms that form it."""
        if dual is None:
            return np.full(len(self.matrices), -np.inf)
        count, flat = len(self.basis), self.matrices.reshape(len(self.matrices), -1)
        moments = self._corner(dual.moments_of(self.constraint, self._products))
        unknown = flat[:, np.isnan(moments).any(axis=0)].any(axis=1)
        moments = np.nan_to_num(moments)
        slack = -(flat @ moments.T).reshape(-1, count, count)
        magnitude = np.abs(flat) @ np.abs(moments[:: count + 1]).T
        root = np.sqrt(np.where(magnitude > 0, magnitude, 1))
        least = np.linalg.eigvalsh(slack / root[:, :, None] / root[:, None, :])[:, 0]
        return np.where(unknown, -np.inf, least)

    def are_useless(self, dual: Dual | None) -> bool:
        """Whether an exact dual vector stays one with all these multipliers in, checked exactly."""
        if dual is None or dual.exact is None:
            return False
        values, unknown = map(self._corner, dual.exact_moments(self.constraint, self._products))
        flat = self.matrices.reshape(len(self.matrices), -1)
        if flat[:, unknown.any(axis=0)].any():
            return False
        # Positive factors do not matter, so both sides may be whole numbers.
        left, right = PolyMatrix(flat).terms, PolyMatrix(values).terms
        table = np.zeros(flat.shape, dtype=object)
        table[left.row, left.col] = left.numerator
        moments = np.zeros(values.shape, dtype=object)
        moments[right.row, right.col] = right.numerator
        slacks = -(table @ moments.T).reshape(-1, len(self.basis), len(self.basis))
        return all(map(is_psd, slacks.tolist()))

    @property
    def _products(self) -> PolyMatrix:
        return PolyMatrix([a * b for a in self.basis for b in self.basis])

    def _corner(self, moments: Objects) -> Objects:
        size = self.matrices.shape[1]
        return moments[:, :size, :size].reshape(len(moments), -1)
