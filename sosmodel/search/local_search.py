"""Local minimisation of a polynomial, or of a matrix's least eigenvalue, on a set."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse

from sosmodel.arrays import Floats, starts_of
from sosmodel.polynomials.balls import coefficient_floats, rationalised
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.polynomials.terms import collect
from sosmodel.statements.domains import Domain


class LeastEigenvalue:
    """The least eigenvalue of a matrix without unknowns, as a fast function of a point."""

    def __init__(self, matrix: PolyMatrix, symbols: Sequence[sp.Symbol]) -> None:
        terms, self._size = collect(rationalised(matrix.terms)), matrix.shape[0]
        powers = sparse.csr_array(terms.exponents(symbols))[terms.monomial].tocoo()
        # Each term lists its few factors, padded with a zeroth power, so many symbols cost nothing.
        counts = np.bincount(powers.row, minlength=len(terms))
        place = powers.row, np.arange(powers.nnz) - starts_of(counts)[powers.row]
        self._variables, self._powers = np.zeros((2, len(terms), counts.max(initial=0)), dtype=int)
        self._variables[place], self._powers[place] = powers.col, powers.data
        self._coefficients, self._row, self._col = (
            coefficient_floats(terms, {}),
            terms.row,
            terms.col,
        )

    def _term_values(self, point: Floats) -> Floats:
        return np.asarray(
            self._coefficients * (point[self._variables] ** self._powers).prod(axis=1)
        )

    def _least(self, point: Floats) -> tuple[float, Floats]:
        size = self._size
        entries = np.bincount(self._row * size + self._col, self._term_values(point), size**2)
        if not np.isfinite(entries).all():
            return np.inf, np.zeros(size)
        if size == 1:
            return float(entries[0]), np.ones(1)
        values, vectors = np.linalg.eigh(entries.reshape(size, size))
        return float(values[0]), vectors[:, 0]

    def value(self, point: Floats) -> float:
        """The least eigenvalue."""
        return self._least(point)[0]

    def magnitude(self, point: Floats) -> float:
        """The sum of the terms' sizes, against which the value's smallness is judged."""
        return float(np.abs(self._term_values(point)).sum())

    def gradient(self, point: Floats) -> Floats:
        """The gradient, where the least eigenvalue is simple."""
        vector, bases = self._least(point)[1], point[self._variables]
        shares = self._coefficients * vector[self._row] * vector[self._col]
        slopes = self._powers * bases ** np.maximum(self._powers - 1, 0)
        itself = np.eye(bases.shape[1], dtype=bool)
        others = np.where(itself, 1, (bases**self._powers)[:, None]).prod(axis=2)
        parts = shares[:, None] * slopes * others
        return np.bincount(self._variables.ravel(), parts.ravel(), len(point)).astype(float)

    def dips(self, point: Floats, axis: int) -> list[Floats]:
        """The local minimisers on a line through the point, with the eigenvector held fixed."""
        vector, along = self._least(point)[1], np.arange(len(point)) == axis
        with np.errstate(all="ignore"):
            shares = (
                self._term_values(np.where(along, 1, point)) * vector[self._row] * vector[self._col]
            )
            line = np.bincount((self._powers * along[self._variables]).sum(axis=1), shares, 1)
            slope = np.polynomial.Polynomial(line).trim().deriv()
            try:
                roots = np.unique(slope.roots().real)
            except np.linalg.LinAlgError:  # The coefficients overflow.
                return []
            return [np.where(along, root, point) for root in roots[slope.deriv()(roots) >= 0]]


class LocalProblem:
    """A matrix and a set, in coordinates divided by their typical `sizes`."""

    def __init__(
        self, matrix: PolyMatrix, domain: Domain, symbols: Sequence[sp.Symbol], sizes: Floats
    ) -> None:
        self.sizes = sizes
        self.objective = LeastEigenvalue(matrix, symbols)
        self._conditions = [(LeastEigenvalue(g, symbols), "ineq") for g in domain.inequalities]
        self._conditions += [(LeastEigenvalue(h, symbols), "eq") for h in domain.equalities]

    def violation(self, point: Floats) -> float:
        """How far a point is outside the set, relative to each condition's typical size."""
        values = [(f.value(point) / f.magnitude(self.sizes), kind) for f, kind in self._conditions]
        return max((abs(v) if kind == "eq" else -v for v, kind in values), default=0.0)

    def descend(self, start: Floats, *, fixed: int | None = None, inset: float = 0.0) -> Floats:
        """A local minimiser, with one coordinate held if `fixed`, and `inset` inside the set."""
        from scipy.optimize import minimize  # slow to import

        def scaled(function: LeastEigenvalue, shift: float) -> dict[str, Any]:
            unit = function.magnitude(self.sizes) or 1.0
            return {
                "fun": lambda u: function.value(u * self.sizes) / unit - shift,
                "jac": lambda u: function.gradient(u * self.sizes) * self.sizes / unit,
            }

        origin = start / self.sizes
        reach = 1e4 * max(1.0, float(np.abs(origin).max()))
        problem: dict[str, Any] = {
            "bounds": [(u, u) if k == fixed else (-reach, reach) for k, u in enumerate(origin)],
            "constraints": [
                {"type": kind, **scaled(f, inset * (kind == "ineq"))}
                for f, kind in self._conditions
            ],
            **scaled(self.objective, 0.0),
        }
        # The tolerance binds the conditions too, and rounding keeps those from meeting a tiny one.
        options = {"ftol": 1e-15 if self._conditions else 1e-30, "maxiter": 80}
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # A search that goes astray only yields a poor point.
            found = minimize(x0=origin, method="SLSQP", options=options, **problem).x
        return np.asarray(found * self.sizes) if np.isfinite(found).all() else start
