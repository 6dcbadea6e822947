"""A polynomial, or the least eigenvalue of a polynomial matrix, as a function of a point."""

from collections.abc import Mapping

import numpy as np
import sympy as sp
from flint import fmpq

from sosmodel.arrays import Floats, Objects
from sosmodel.deadline import check_time
from sosmodel.exact import exact_zeros, floats
from sosmodel.polynomials.balls import estimated
from sosmodel.polynomials.in_floats import Polynomials
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.polynomials.powers import Powers
from sosmodel.statements.arguments import Parameters

HIGHEST_SOLVED = 200  # The roots of a polynomial take time in the cube of its degree.
_ONE = np.ones(1)


class LeastEigenvalue:
    """The least eigenvalue of a matrix of this `size` without unknowns; for a scalar, its value.

    A point has the coordinate of each symbol at its place in `places`.
    """

    def __init__(
        self, matrix: PolyMatrix, places: Mapping[sp.Symbol, int], parameters: Parameters
    ) -> None:
        self.size = matrix.shape[0]
        self._terms = terms = estimated(matrix.terms, parameters)
        self._monomials = terms.powers(places)[terms.monomial]
        entry = terms.row * self.size + terms.col
        self._entries = Polynomials(entry, self._monomials, terms.floats, self.size**2, len(places))

    def value(self, point: Floats) -> float:
        """The least eigenvalue at a point; infinite where the entries overflow."""
        return self._least(point)[0]

    def gradient(self, point: Floats) -> Floats:
        """The gradient at a point where the least eigenvalue is simple."""
        return self._entries.gradient(point, self._weights(point))

    def magnitude(self, point: Floats) -> float:
        """The sum of the terms' sizes at a point, against which the value's smallness is judged."""
        return float(np.abs(self._entries.term_values(point)).sum())

    def scaled(self, sizes: Floats) -> tuple[Powers, Floats]:
        """The terms in variables of these sizes, with coefficients whose sizes add up to 1."""
        return self._monomials, self._entries.term_values(sizes) / (self.magnitude(sizes) or 1.0)

    def exactly(self, point: Objects) -> Objects:
        """The whole matrix at a rational point."""
        check_time()
        terms, monomials = self._terms, self._monomials
        powers = point[monomials.symbol] ** monomials.power.astype(object)
        matrix = exact_zeros((self.size, self.size))
        np.add.at(matrix, (terms.row, terms.col), terms.numerator * powers.prod(axis=1))
        return np.asarray(matrix / fmpq(terms.denominator))

    def precise_value(self, point: Objects) -> float:
        """The least eigenvalue at a rational point, with the terms of each entry added exactly."""
        return float(np.linalg.eigvalsh(floats(self.exactly(point)))[0])

    def dips(self, point: Floats, axis: int) -> list[Floats]:
        """The local minimisers on a line through a point, with the eigenvector held fixed."""
        with np.errstate(all="ignore"):
            slope = self._entries.along(point, axis, self._weights(point)).trim().deriv()
            if slope.degree() > HIGHEST_SOLVED:
                return []
            try:
                roots = np.unique(slope.roots().real)
            except np.linalg.LinAlgError:  # The coefficients overflow.
                return []
            is_axis = np.arange(len(point)) == axis
            return [np.where(is_axis, root, point) for root in roots[slope.deriv()(roots) >= 0]]

    def _least(self, point: Floats) -> tuple[float, Floats]:
        """The least eigenvalue and its eigenvector."""
        check_time()
        entries = self._entries.values(point)
        if not np.isfinite(entries).all():
            return np.inf, np.zeros(self.size)
        if self.size == 1:
            return float(entries[0]), _ONE
        values, vectors = np.linalg.eigh(entries.reshape(self.size, self.size))
        return float(values[0]), vectors[:, 0]

    def _weights(self, point: Floats) -> Floats:
        """How much each entry counts in the least eigenvalue at a point."""
        if self.size == 1:
            return _ONE
        vector = self._least(point)[1]
        return np.outer(vector, vector).ravel()
