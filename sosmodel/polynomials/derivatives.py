"""Many polynomials in floats, with their first and second derivatives as sparse matrices."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sosmodel.arrays import Floats, Ints
from sosmodel.polynomials.powers import Powers, stacked


class _Sums(NamedTuple):
    """Term k adds to ``places[:, k]``, and has the factors ``symbol[:, k] ** power[:, k]``."""

    places: Ints
    coefficients: Floats
    symbol: Ints
    power: Ints

    def values(self, point: Floats) -> Floats:
        table = np.vander(point, self.power.max(initial=0) + 1, increasing=True)
        return np.asarray(self.coefficients * table[self.symbol, self.power].prod(axis=0))

    def slopes(self) -> "_Sums":
        """The derivative by each factor's variable, which joins the places."""
        slot, term = self.power.nonzero()
        power = self.power[:, term] - (np.arange(len(self.power))[:, None] == slot)
        places = np.vstack([self.places[:, term], self.symbol[slot, term]])
        coefficients = self.coefficients[term] * self.power[slot, term]
        return _Sums(places, coefficients, self.symbol[:, term], power)


class Polynomials:
    """Several polynomials in floats, each given by its terms' monomials and coefficients."""

    def __init__(self, parts: Sequence[tuple[Powers, Floats]], variables: int) -> None:
        table = stacked([monomials for monomials, _ in parts])
        owner = np.repeat(np.arange(len(parts)), [len(own) for own, _ in parts])
        coefficients = np.concatenate([coefficients for _, coefficients in parts])
        self._terms = _Sums(owner[None], coefficients, table.symbol.T, table.power.T)
        self._slopes = self._terms.slopes()
        self._bends, self._shape = self._slopes.slopes(), (len(parts), variables)

    def values(self, point: Floats) -> Floats:
        """One for each polynomial."""
        terms = self._terms
        return np.bincount(terms.places[0], terms.values(point), self._shape[0]).astype(float)

    def jacobian(self, point: Floats) -> sparse.csr_array:
        """A row for each polynomial."""
        return sparse.csr_array((self._slopes.values(point), self._slopes.places), self._shape)

    def dense_jacobian(self, point: Floats) -> Floats:
        """The Jacobian as an array, which for few variables is far quicker to make."""
        places = np.ravel_multi_index(tuple(self._slopes.places), self._shape)
        entries = np.bincount(places, self._slopes.values(point), math.prod(self._shape))
        return entries.astype(float).reshape(self._shape)

    def hessian(self, point: Floats, weights: Floats) -> sparse.csr_array:
        """That of a weighted sum."""
        owner, *places = self._bends.places
        values = self._bends.values(point) * weights[owner]
        return sparse.csr_array((values, places), (self._shape[1],) * 2)
