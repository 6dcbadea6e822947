"""A program as plain data: what the compiler and the verifier both read."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import combinations_with_replacement
from math import comb
from typing import Literal

import numpy as np
import sympy as sp

from sosmodel.arrays import Ints
from sosmodel.polynomials.bases import monomial_count
from sosmodel.polynomials.matrix import PolyMatrix, Relation, from_terms, with_recipe
from sosmodel.polynomials.terms import (
    Terms,
    concatenate,
    indeterminates_of,
    numbered,
    unknown_terms,
)
from sosmodel.polynomials.variables import Declaration, is_product
from sosmodel.statements.domains import Domain
from sosmodel.statements.forms import Form

Kind = Literal["sos", "lmi", "entrywise", "zero"]
# A point with one coordinate for each indeterminate; empty for the origin.
Centre = tuple[sp.Rational, ...]


def as_centre(coordinates: Iterable[Fraction | sp.Rational]) -> Centre:
    """The exact point with these coordinates."""
    centre = tuple(map(sp.Rational, coordinates))
    return centre if any(centre) else ()


@dataclass(frozen=True, eq=False)
class Constraint:
    """A constraint of a program; pass it to a solution to get its Gram matrix, squares or dual.

    `matrix` is symmetric. Entrywise relations and identities have their entries on its diagonal.
    A strict constraint already has its `margin`, an unknown that must be positive, subtracted.
    A stated `basis` has a table of exponents for each row.

    Examples
    --------
    >>> program = sm.Program([x])
    >>> positive = program.require_sos(x**2 + 4, name="positive")
    >>> program.solve().squares(positive)
    [2, x]
    """

    name: str
    kind: Kind
    matrix: PolyMatrix = field(repr=False)
    domain: Domain = field(default_factory=Domain, repr=False)
    order: int | None = None
    margin: Declaration | None = field(default=None, repr=False)
    basis: tuple[Ints, ...] | None = field(default=None, repr=False)
    form: Form | None = field(default=None, repr=False)

    @cached_property
    def upper(self) -> Terms:
        """The terms of the upper triangle."""
        terms = self.matrix.terms
        return terms.take(terms.row <= terms.col)

    @cached_property
    def pattern(self) -> Hashable:
        """Equal for constraints whose certificates have one shape, so that they can share work."""
        if self.basis is not None or self.form is not None:
            return self
        conditions = (
            (c.sense, c.expression.shape, terms.pattern, c.sense == "==" and terms.numbers)
            for c in self.domain.conditions
            for terms in [c.expression.terms]
        )
        # Terms may cancel in a product of conditions.
        products = (g.terms.pattern for g in self.domain.factors[1 + len(self.domain.conditions) :])
        return self.kind, self.order, self.matrix.shape, self.upper.pattern, *conditions, *products

    @cached_property
    def claim(self) -> Relation:
        """What holds on the set, without the margin: a matrix is zero, semidefinite or definite."""
        if self.margin is None:
            return Relation(self.matrix, "==" if self.kind == "zero" else ">=")
        diagonal = np.arange(self.matrix.shape[0])
        margin = unknown_terms(diagonal, diagonal, np.full_like(diagonal, self.margin.start))
        return Relation(
            from_terms(concatenate([self.matrix.terms, margin]), self.matrix.shape), ">"
        )

    @cached_property
    def indeterminates(self) -> frozenset[sp.Symbol]:
        """The indeterminates of the constraint and of its set."""
        parts = (self.matrix, *self.domain.factors)
        return frozenset(x for part in parts for x in indeterminates_of(part.terms))

    @cached_property
    def has_products(self) -> bool:
        """Whether unknowns multiply each other, in the matrix or through the set's multipliers."""
        return bool(is_product(self.matrix.terms.variable).any()) or self.domain.has_unknowns

    @property
    def equations(self) -> int:
        """A bound on how many equations match its coefficients, known without compiling."""
        size, symbols = self.matrix.shape[0], len(self.indeterminates)
        if self.basis is None:
            count = monomial_count(symbols, 2 * (self.with_order().order or 0))
            return count * (size if self.kind in ("zero", "entrywise") else comb(size + 1, 2))
        tables = [(table.tobytes(), len(table), int(table.sum(1).max())) for table in self.basis]
        return sum(
            min(comb(m + 1, 2) if a == b else m * n, monomial_count(symbols, p + q))
            for (a, m, p), (b, n, q) in combinations_with_replacement(tables, 2)
        )

    def mapped(self, change: Callable[[PolyMatrix], PolyMatrix]) -> "Constraint":
        """The constraint after one change to its matrix and to its set."""
        return replace(self, matrix=change(self.matrix), domain=self.domain.mapped(change))

    def with_order(self) -> "Constraint":
        """Return the constraint with its default order written out, so no change moves it."""
        if self.order is not None:
            return self
        degree = max(part.degree for part in (self.matrix, *self.domain.factors))
        return replace(self, order=(degree + 1) // 2)


def zero_constraint(name: str, difference: PolyMatrix) -> Constraint:
    """The constraint that each entry of a matrix is the zero polynomial."""
    return Constraint(name, "zero", on_diagonal(difference))


@dataclass(frozen=True, eq=False)
class Objective:
    """Minimise ``sense * expression``. With `log_det`, that is the root of its determinant."""

    expression: PolyMatrix
    sense: int
    log_det: PolyMatrix | None = None

    @property
    def root(self) -> int | None:
        """The n for which a `log_det` objective is ``n * log(expression)``; else None."""
        return None if self.log_det is None else self.log_det.shape[0]

    def stated_value(self, cost: float) -> float:
        """The user's objective, roughly, where what is minimised has this value."""
        value = self.sense * cost
        return value if self.root is None else self.root * float(np.log(value))


@dataclass(frozen=True, eq=False)
class Model:
    """All that a program says. The user's unknowns are also `named`, for reading a solution."""

    indeterminates: tuple[sp.Symbol, ...]
    declarations: tuple[Declaration, ...]
    constraints: tuple[Constraint, ...]
    objective: Objective | None
    named: Mapping[str, PolyMatrix] = field(default_factory=dict, repr=False)

    @cached_property
    def places(self) -> dict[sp.Symbol, int]:
        """The number of each indeterminate."""
        return numbered(self.indeterminates)

    @property
    def has_stated_basis(self) -> bool:
        """Whether some constraint lists its own monomials, which ties it to the centre."""
        return any(constraint.basis is not None for constraint in self.constraints)

    @property
    def has_form(self) -> bool:
        """Whether some constraint states the steps that shape its certificate."""
        return any(constraint.form for constraint in self.constraints)

    @property
    def has_products(self) -> bool:
        """Whether unknowns multiply each other anywhere, so that this is no SDP."""
        if (
            self.objective is not None
            and is_product(self.objective.expression.terms.variable).any()
        ):
            return True
        return any(constraint.has_products for constraint in self.constraints)

    @property
    def matrices(self) -> list[PolyMatrix]:
        """The matrices of the constraints, and the objective."""
        objective = [] if self.objective is None else [self.objective.expression]
        return [*(constraint.matrix for constraint in self.constraints), *objective]

    @property
    def all_matrices(self) -> list[PolyMatrix]:
        """The matrices of the constraints, of the objective and of all conditions."""
        conditions = (g.expression for c in self.constraints for g in c.domain.conditions)
        return [*self.matrices, *conditions]

    def changed(self, change: Callable[[PolyMatrix], PolyMatrix]) -> "Model":
        """The model after one change to all its matrices. The orders stay."""
        constraints = tuple(c.with_order().mapped(change) for c in self.constraints)
        goal = self.objective
        objective = goal and replace(goal, expression=change(goal.expression))
        return replace(self, constraints=constraints, objective=objective)

    def mapped(self, change: Callable[[PolyMatrix], PolyMatrix]) -> "Model":
        """The model after one change to everything that holds unknowns. The orders stay."""
        return self.changed(
            lambda matrix: change(matrix) if matrix.terms.variable.any() else matrix
        )

    def point(self, centre: Centre) -> dict[sp.Symbol, sp.Rational]:
        """A centre's coordinates that are not zero, by their indeterminate."""
        return {x: c for x, c in zip(self.indeterminates, centre, strict=False) if c}

    def offsets(self, centre: Centre) -> list[sp.Expr]:
        """Each indeterminate less its coordinate: the factors of a certificate's monomials."""
        point = self.point(centre)
        return [x - point.get(x, 0) for x in self.indeterminates]

    def recession(self) -> "Model":
        """The directions along which a feasible point stays feasible and the objective falls."""
        assert self.objective is not None

        def linear_part(matrix: PolyMatrix) -> PolyMatrix:
            return from_terms(matrix.terms.take(matrix.terms.variable != 0), matrix.shape)

        rays = [
            replace(
                c.with_order(), name=f"along {c.name}", matrix=linear_part(c.matrix), margin=None
            )
            for c in self.constraints
        ]
        fall = -self.objective.sense * linear_part(self.objective.expression) - 1
        return replace(self, constraints=(*rays, Constraint("fall", "lmi", fall)), objective=None)


def on_diagonal(matrix: PolyMatrix) -> PolyMatrix:
    """The diagonal matrix that has all entries of this one, row by row."""
    place = matrix.terms.row * matrix.shape[1] + matrix.terms.col
    size = matrix.shape[0] * matrix.shape[1]
    diagonal = from_terms(matrix.terms.moved(place, place), (size, size), size == 1)
    return with_recipe(diagonal, matrix.recipe)
