"""Many polynomials in floats, with their first and second derivatives as sparse matrices."""

from collections.abc import Sequence
from functools import cached_property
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

    def values_at(self, points: Floats) -> Floats:
        """The value of each term, in a row for each of the points."""
        table = np.ones((self.power.max(initial=0) + 1, *points.T.shape))
        for power in range(1, len(table)):
            table[power] = table[power - 1] * points.T
        return np.asarray(table[self.power, self.symbol].prod(axis=0).T * self.coefficients)

    def slopes(self) -> "_Sums":
        """The derivative by each factor's variable, which joins the places."""
        slot, term = self.power.nonzero()
        power = self.power[:, term] - (np.arange(len(self.power))[:, None] == slot)
        places = np.vstack([self.places[:, term], self.symbol[slot, term]])
        coefficients = self.coefficients[term] * self.power[slot, term]
        return _Sums(places, coefficients, self.symbol[:, term], power)


class Polynomials:
    """`count` polynomials in floats, in so many `variables`.

    Term k has the monomial ``monomials[k]`` and ``coefficients[k]``, and is part of the polynomial
    ``owner[k]``.
    """

    def __init__(
        self, owner: Ints, monomials: Powers, coefficients: Floats, count: int, variables: int
    ) -> None:
        self._terms = _Sums(owner[None], coefficients, monomials.symbol.T, monomials.power.T)
        self._shape = (count, variables)

    @classmethod
    def listing(cls, parts: Sequence[tuple[Powers, Floats]], variables: int) -> "Polynomials":
        """The polynomials that each have these monomials and coefficients."""
        owner = np.repeat(np.arange(len(parts)), [len(monomials) for monomials, _ in parts])
        table = stacked([monomials for monomials, _ in parts])
        coefficients = np.concatenate([coefficients for _, coefficients in parts])
        return cls(owner, table, coefficients, len(parts), variables)

    def term_values(self, point: Floats) -> Floats:
        """The value of each term at a point."""
        return self._terms.values(point)

    def values(self, point: Floats) -> Floats:
        """The value of each polynomial at a point."""
        sums = np.bincount(self._terms.places[0], self.term_values(point), self._shape[0])
        return sums.astype(float)

    def jacobian(self, point: Floats) -> sparse.csr_array:
        """The gradient of each polynomial, as a row."""
        return sparse.csr_array((self._slopes.values(point), self._slopes.places), self._shape)

    def values_at(self, points: Floats) -> Floats:
        """The value of each polynomial, in a row for each of the points."""
        return np.asarray(self._terms.values_at(points) @ self._sum_of_terms)

    def jacobians_at(self, points: Floats) -> Floats:
        """The dense Jacobian at each of the points."""
        flat = self._slopes.values_at(points) @ self._sum_of_slopes
        return np.asarray(flat).reshape(len(points), *self._shape)

    def gradient(self, point: Floats, weights: Floats) -> Floats:
        """The gradient of a weighted sum of the polynomials."""
        owner, variable = self._slopes.places
        slopes = self._slopes.values(point) * weights[owner]
        return np.bincount(variable, slopes, self._shape[1]).astype(float)

    def hessian(self, point: Floats, weights: Floats) -> sparse.csr_array:
        """The Hessian of a weighted sum of the polynomials."""
        owner, *places = self._bends.places
        values = self._bends.values(point) * weights[owner]
        return sparse.csr_array((values, places), (self._shape[1],) * 2)

    def along(self, point: Floats, axis: int, weights: Floats) -> np.polynomial.Polynomial:
        """A weighted sum of the polynomials in one variable, with the others at a point."""
        terms = self._terms
        is_axis = np.arange(len(point)) == axis
        coefficients = terms.values(np.where(is_axis, 1, point)) * weights[terms.places[0]]
        powers = (terms.power * is_axis[terms.symbol]).sum(axis=0)
        return np.polynomial.Polynomial(np.bincount(powers, coefficients, 1))

    @cached_property
    def _slopes(self) -> _Sums:
        return self._terms.slopes()

    @cached_property
    def _sum_of_terms(self) -> sparse.csr_array:
        return _adding_up(self._terms.places[0], self._shape[0])

    @cached_property
    def _sum_of_slopes(self) -> sparse.csr_array:
        count, variables = self._shape
        owner, variable = self._slopes.places
        return _adding_up(owner * variables + variable, count * variables)

    @cached_property
    def _bends(self) -> _Sums:
        return self._slopes.slopes()


def _adding_up(places: Ints, count: int) -> sparse.csr_array:
    """The matrix that adds column k of a table to the column ``places[k]`` of its product."""
    entries = (np.ones(len(places)), (np.arange(len(places)), places))
    return sparse.csr_array(entries, (len(places), count))
