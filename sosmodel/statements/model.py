"""A program as plain data: what the compiler and the verifier both read."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import sympy as sp

from sosmodel.arrays import Ints
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.polynomials.terms import Terms
from sosmodel.polynomials.variables import Declaration
from sosmodel.statements.domains import Domain

Kind = Literal["sos", "lmi", "entrywise", "zero"]
# A point with one coordinate for each indeterminate; empty for the origin.
Centre = tuple[sp.Rational, ...]


def as_centre(coordinates: Iterable[Any]) -> Centre:
    """The exact point with these coordinates."""
    centre = tuple(map(sp.Rational, coordinates))
    return centre if any(centre) else ()


@dataclass(frozen=True, eq=False)
class Constraint:
    """A constraint of a program; pass it to a solution to get its Gram matrix, squares or dual.

    `matrix` is symmetric. Entrywise relations and identities have their entries on its diagonal.
    A strict constraint already has its `margin`, an unknown that must be positive, subtracted.
    A stated `basis` has a table of exponents for each row.
    """

    name: str
    kind: Kind
    matrix: PolyMatrix = field(repr=False)
    domain: Domain = field(default_factory=Domain, repr=False)
    order: int | None = None
    margin: Declaration | None = field(default=None, repr=False)
    basis: tuple[Ints, ...] | None = field(default=None, repr=False)

    @cached_property
    def upper(self) -> Terms:
        """The terms of the upper triangle."""
        terms = self.matrix.terms
        return terms.take(terms.row <= terms.col)


@dataclass(frozen=True, eq=False)
class Objective:
    """Minimise ``sense * expression``. With `log_det`, that is the root of its determinant."""

    expression: PolyMatrix
    sense: int
    log_det: PolyMatrix | None = None


@dataclass(frozen=True, eq=False)
class Model:
    """All that a program says."""

    indeterminates: tuple[sp.Symbol, ...]
    declarations: tuple[Declaration, ...]
    constraints: tuple[Constraint, ...]
    objective: Objective | None

    @cached_property
    def places(self) -> dict[sp.Symbol, int]:
        """The number of each indeterminate."""
        return {symbol: index for index, symbol in enumerate(self.indeterminates)}

    @property
    def has_stated_basis(self) -> bool:
        """Whether some constraint lists its own monomials, which ties it to the centre."""
        return any(constraint.basis is not None for constraint in self.constraints)

    def shifted(self, centre: Centre) -> dict[sp.Symbol, sp.Expr]:
        """Each indeterminate plus its coordinate of the centre."""
        coordinates = centre or (0,) * len(self.indeterminates)
        return {x: x + c for x, c in zip(self.indeterminates, coordinates, strict=True)}

    def offsets(self, centre: Centre) -> list[sp.Expr]:
        """Each indeterminate less its coordinate: the factors of a certificate's monomials."""
        return list(self.shifted(tuple(-c for c in centre)).values())

    def about(self, centre: Centre) -> "Model":
        """The equivalent model whose indeterminates count from this point."""
        if not centre:
            return self
        shift = self.shifted(centre)
        moved = (
            replace(c, matrix=c.matrix.subs(shift), domain=c.domain.subs(shift))
            for c in self.constraints
        )
        return replace(self, constraints=tuple(moved))
