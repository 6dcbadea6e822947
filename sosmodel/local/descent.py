"""Local minimisation of a polynomial, or of a matrix's least eigenvalue, on a set."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq

from sosmodel.arrays import Floats, Ints, Objects
from sosmodel.deadline import check_time
from sosmodel.exact import exact_zeros
from sosmodel.local import sparse_descent
from sosmodel.polynomials.balls import estimated
from sosmodel.polynomials.derivatives import Polynomials
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.polynomials.powers import Powers
from sosmodel.polynomials.terms import numbered
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.domains import Domain
from sosmodel.tolerances import TOLERANCES

_REACH = 1e4  # how many typical sizes a descent may go
_MOST_DENSE = 60  # variables
_NEWTON_STEPS = 6
HIGHEST_SOLVED = 200  # The roots of a polynomial take time in the cube of its degree.


class LeastEigenvalue:
    """The least eigenvalue of a matrix without unknowns, as a fast function of a point."""

    def __init__(
        self, matrix: PolyMatrix, places: Mapping[sp.Symbol, int], parameters: Parameters
    ) -> None:
        self._terms = terms = estimated(matrix.terms, parameters)
        self.size = matrix.shape[0]
        self._monomials = powers = terms.powers(places)[terms.monomial]
        self._variables, self._powers = powers.symbol, powers.power
        self._coefficients, self._row, self._col = terms.floats, terms.row, terms.col

    def exactly(self, point: Objects) -> Objects:
        """The whole matrix at a rational point."""
        check_time()
        powers = point[self._variables] ** self._powers.astype(object)
        matrix = exact_zeros((self.size, self.size))
        np.add.at(matrix, (self._row, self._col), self._terms.numerator * powers.prod(axis=1))
        return np.asarray(matrix / fmpq(self._terms.denominator))

    def _raised(self, point: Floats, powers: Ints) -> Floats:
        """Each term's factors to these powers, from a table, as `**` is slow."""
        table = np.vander(point, self._powers.max(initial=0) + 1, increasing=True)
        return np.asarray(table[self._variables, powers])

    def _term_values(self, point: Floats) -> Floats:
        return np.asarray(self._coefficients * self._raised(point, self._powers).prod(axis=1))

    def _least(self, point: Floats) -> tuple[float, Floats]:
        check_time()
        size = self.size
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

    def scaled(self, sizes: Floats) -> tuple[Powers, Floats]:
        """The terms in variables of these sizes, with coefficients whose sizes add up to 1."""
        return self._monomials, self._term_values(sizes) / (self.magnitude(sizes) or 1.0)

    def gradient(self, point: Floats) -> Floats:
        """The gradient, where the least eigenvalue is simple."""
        vector = self._least(point)[1] if self.size > 1 else np.ones(1)
        shares = self._coefficients * vector[self._row] * vector[self._col]
        factors = self._raised(point, self._powers)
        parts = (
            shares[:, None] * self._powers * self._raised(point, np.maximum(self._powers - 1, 0))
        )
        for k in range(1, factors.shape[1]):  # times all the other factors
            parts *= np.roll(factors, k, axis=1)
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
            if slope.degree() > HIGHEST_SOLVED:
                return []
            try:
                roots = np.unique(slope.roots().real)
            except np.linalg.LinAlgError:  # The coefficients overflow.
                return []
            return [np.where(along, root, point) for root in roots[slope.deriv()(roots) >= 0]]


@dataclass(frozen=True, eq=False)
class Condition:
    """``function <sense> 0``."""

    function: LeastEigenvalue
    sense: str


class LocalProblem:
    """A matrix and a set, in indeterminates that have these typical `sizes`."""

    def __init__(
        self,
        matrix: PolyMatrix,
        domain: Domain,
        symbols: Sequence[sp.Symbol],
        sizes: Floats,
        parameters: Parameters,
    ) -> None:
        self.sizes, places = sizes, numbered(symbols)
        self.objective = LeastEigenvalue(matrix, places, parameters)
        self.conditions = [
            Condition(LeastEigenvalue(c.expression, places, parameters), c.sense)
            for c in domain.conditions
            if len(c.expression.terms) or c.sense == ">"
        ]

    def violation(self, point: Floats) -> float:
        """How far a point seems outside the set. For a verdict, see `membership`."""
        worst = 0.0
        for condition in self.conditions:
            function = condition.function
            value = function.value(point) / (function.magnitude(np.abs(point) + self.sizes) or 1.0)
            worst = max(worst, abs(value) if condition.sense == "==" else -value)
        return worst

    @cached_property
    def _smooth(self) -> Polynomials | None:
        """The functions in units of their sizes, if they are scalars."""
        functions = [self.objective, *(condition.function for condition in self.conditions)]
        if any(function.size > 1 for function in functions):
            return None
        parts = [function.scaled(self.sizes) for function in functions]
        return Polynomials(parts, len(self.sizes))

    def descend(self, start: Floats, *, fixed: int | None = None, inset: float = 0.0) -> Floats:
        """A local minimiser, with one coordinate held if `fixed`, and `inset` inside the set."""
        if fixed is None and len(start) > _MOST_DENSE and self._smooth is not None:
            is_equation = np.array([c.sense == "==" for c in self.conditions], dtype=bool)
            origin = start / self.sizes
            with np.errstate(all="ignore"):
                end = sparse_descent.descend(
                    self._smooth, is_equation, origin, inset, _reach(origin)
                )
            return end * self.sizes if np.isfinite(end).all() else start

        def scaled(function: LeastEigenvalue) -> Scaled:
            return Scaled(function.value, function.gradient, function.magnitude(self.sizes) or 1.0)

        conditions = [(scaled(c.function), c.sense) for c in self.conditions]
        return dense_descent(
            scaled(self.objective), conditions, self.sizes, start, fixed=fixed, inset=inset
        )

    def polish(self, start: Floats) -> Floats:
        """The same from nearby. Without conditions, Newton's method spares importing SLSQP."""
        if self.conditions or (smooth := self._smooth) is None:
            return self.descend(start)
        point = start / self.sizes
        with suppress(np.linalg.LinAlgError):
            for _ in range(_NEWTON_STEPS):
                bends = smooth.hessian(point, np.ones(1)).toarray()
                np.linalg.cholesky(bends)  # Only where it curves up is the step a descent.
                step = np.linalg.solve(bends, smooth.jacobian(point).toarray()[0])
                point = point - step
                if np.abs(step).max() <= TOLERANCES.rounding * np.abs(point).max():
                    return np.asarray(point * self.sizes)
        return self.descend(start)


class Scaled(NamedTuple):
    """A function with its gradient, and the `unit` in which its values are near 1."""

    value: Callable[[Floats], float]
    gradient: Callable[[Floats], Floats]
    unit: float


def dense_descent(
    objective: Scaled,
    conditions: Sequence[tuple[Scaled, str]],
    sizes: Floats,
    start: Floats,
    *,
    fixed: int | None = None,
    inset: float = 0.0,
) -> Floats:
    """A local minimiser by SLSQP, where each condition is ``<sense> 0``; see `LocalProblem`."""
    from scipy.optimize import minimize  # slow to import

    origin, moves = start / sizes, np.arange(len(start)) != fixed
    reach = _reach(origin)

    def point(u: Floats) -> Floats:
        # SLSQP's own bounds come with warnings, which no thread can silence for itself alone.
        return np.asarray(np.where(moves, np.clip(u, -reach, reach), origin) * sizes)

    def for_scipy(function: Scaled, shift: float) -> dict[str, Callable[[Floats], object]]:
        def slope(u: Floats) -> Floats:
            is_free = moves & (abs(u) < reach)
            return np.asarray(function.gradient(point(u)) * sizes / function.unit * is_free)

        return {"fun": lambda u: function.value(point(u)) / function.unit - shift, "jac": slope}

    constraints = [
        {"type": "eq", **for_scipy(function, 0.0)}
        if sense == "=="
        else {"type": "ineq", **for_scipy(function, inset)}
        for function, sense in conditions
    ]
    # The tolerance binds the conditions too, and rounding keeps those from meeting a tiny one.
    options = {"ftol": 1e-15 if constraints else 1e-30, "maxiter": 80}
    with np.errstate(all="ignore"):
        found = minimize(
            x0=origin,
            method="SLSQP",
            options=options,
            constraints=constraints,
            **for_scipy(objective, 0.0),
        ).x
    return point(found) if np.isfinite(found).all() else start


def _reach(origin: Floats) -> float:
    return _REACH * max(1.0, float(np.abs(origin).max()))
