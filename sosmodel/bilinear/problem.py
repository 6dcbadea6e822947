"""A program with products, in floats: minimise f(u) subject to ``A x + p(u) = 0`` and x PSD.

Here u has the free unknowns, and f and p are quadratic. A semidefinite unknown is in x, and each of
its entries that is used is tied by an equation to a copy in u.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sosmodel.arrays import Floats, Ints
from sosmodel.sdp.problem import Cone


@dataclass(frozen=True, eq=False)
class Quadratics:
    """Some functions of u. Term k adds ``value[k] * v[first[k]] * v[second[k]]`` to ``row[k]``.

    Here v is u with a last entry of 1.
    """

    row: Ints
    first: Ints
    second: Ints
    value: Floats
    shape: tuple[int, int]

    def at(self, u: Floats) -> Floats:
        """Their values."""
        return self._summed(np.append(u, 1), np.append(u, 1))

    def sizes_at(self, u: Floats) -> Floats:
        """The sums of their terms' sizes."""
        v = np.abs(np.append(u, 1))
        terms = np.abs(self.value) * v[self.first] * v[self.second]
        return np.bincount(self.row, terms, self.shape[0]).astype(float)

    def bend(self, one: Floats, other: Floats) -> Floats:
        """The products alone, with their factors from two vectors."""
        return self._summed(np.append(one, 0), np.append(other, 0))

    def jacobian(self, u: Floats) -> Floats:
        """Their derivatives, as a dense matrix."""
        v, (height, width) = np.append(u, 1), self.shape
        slopes = np.append(self.value * v[self.second], self.value * v[self.first])
        table = np.asarray(np.bincount(self._places, slopes, height * (width + 1)), float)
        return table.reshape(height, width + 1)[:, :-1]

    def unknowns_of(self, rows: Ints) -> Ints:
        """The unknowns that some of the functions depend on."""
        is_theirs = np.isin(self.row, rows)
        used = np.bincount(np.append(self.first[is_theirs], self.second[is_theirs]))
        return np.flatnonzero(used[: self.shape[1]])

    @cached_property
    def _places(self) -> Ints:
        rows = np.tile(self.row, 2)
        return np.asarray(rows * (self.shape[1] + 1) + np.append(self.first, self.second))

    def _summed(self, left: Floats, right: Floats) -> Floats:
        terms = self.value * left[self.first] * right[self.second]
        return np.bincount(self.row, terms, self.shape[0]).astype(float)


@dataclass(frozen=True, eq=False)
class BilinearSDP:
    """`functions` has p, and last f. The `cone` of x has no free part."""

    A: sparse.csr_array
    cone: Cone
    functions: Quadratics

    def cost(self, u: Floats) -> float:
        """f(u)."""
        return float(self.functions.at(u)[-1])
