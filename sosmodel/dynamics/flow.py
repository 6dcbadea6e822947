"""A polynomial field as the searches have it, and the coordinates in which they work."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.goals.goal import (
    Fact,
    as_matrix,
    composed,
    exponents,
    from_matrix,
    in_ring,
    monomials,
    ring_of,
    support,
    to_checker,
)
from sosmodel.polynomials.conversion import sympy_rational
from sosmodel.polynomials.in_floats import Polynomials
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.polynomials.powers import Powers
from sosmodel.polynomials.terms import numbered
from sosmodel.presolve.outlines import Table
from sosmodel.presolve.units import fit_sizes


class Flow:
    """The rate of each variable, as a polynomial: the `field`.

    Its solutions follow the same paths as the system's, by another clock if that has quotients.
    """

    def __init__(self, field: Sequence[fmpq_mpoly]) -> None:
        self.field = list(field)
        self.ring = ring_of(len(field))
        # These have no assumptions, which would add conditions that the checker does not know.
        self.symbols = tuple(sp.Dummy(f"z{k}") for k in range(len(field)))

    @classmethod
    def of(cls, system: check.System) -> "Flow":
        """The flow whose `rate` is the same polynomial as the checker's."""
        ring = ring_of(system.dimension)
        return cls([in_ring(system.rate(to_checker(x)), ring) for x in ring.gens()])

    @cached_property
    def system(self) -> check.System:
        """The field in the checker's form."""
        field = [check.Quotients([(to_checker(rate), [])], "==") for rate in self.field]
        return check.System([(k,) for k in range(len(field))], field)

    @cached_property
    def column(self) -> PolyMatrix:
        """The field, for a program."""
        return PolyMatrix([self.matrix(rate) for rate in self.field])

    def rate(self, p: fmpq_mpoly) -> fmpq_mpoly:
        """The derivative of p along solutions."""
        return sum((p.derivative(k) * self.field[k] for k in support(p)), 0 * p)

    def unknown_rate(self, p: PolyMatrix) -> PolyMatrix:
        """The derivative along solutions of a polynomial with unknown coefficients."""
        return p.jacobian(self.symbols) @ self.column

    def matrix(self, p: fmpq_mpoly) -> PolyMatrix:
        """A polynomial, for a program."""
        return as_matrix(p, self.symbols)

    def polynomial(self, matrix: PolyMatrix) -> fmpq_mpoly:
        """A polynomial from a program's solution."""
        return in_ring(from_matrix(matrix, numbered(self.symbols)), self.ring)

    def facts(self, facts: Iterable[check.Fact]) -> list[Fact]:
        """The checker's facts, in the form that searches work on."""
        return [Fact(in_ring(p, self.ring), sense) for p, sense in facts]


@dataclass(frozen=True)
class Coordinates:
    """Local coordinates z, in which the user's variables are ``centre + scale * z``."""

    centre: Sequence[fmpq]
    scale: Sequence[fmpq]

    @property
    def ring(self) -> fmpq_mpoly_ctx:
        """The polynomials' context, in either coordinates."""
        return ring_of(len(self.centre))

    def local(self, p: fmpq_mpoly) -> fmpq_mpoly:
        """A polynomial of the user's, in the local coordinates."""
        return composed(p, self.images)

    def local_flow(self, flow: Flow) -> Flow:
        """The flow in the local coordinates."""
        return Flow([self.local(f) / s for f, s in zip(flow.field, self.scale, strict=True)])

    def restored(self, p: fmpq_mpoly) -> fmpq_mpoly:
        """A local polynomial, in the user's coordinates."""
        return composed(p, [(x - c) / s for x, c, s in self._each(self.ring.gens())])

    def restored_proof(self, proof: check.Proof) -> check.Proof:
        """A proof about facts in the user's coordinates, from one about their local forms."""
        for k, image in enumerate(self.images):
            if image != self.ring.gen(k):
                proof = check.Change(k, to_checker(image), proof)
        return proof

    def restored_points(self, points: Floats) -> Floats:
        """Rows of local coordinates, in the user's."""
        return np.asarray(as_floats(self.centre) + as_floats(self.scale) * points)

    def expression(self, p: fmpq_mpoly, variables: Sequence[sp.Symbol]) -> sp.Expr:
        """A local polynomial in the user's symbols. Left unexpanded, it suits floats too."""
        offsets = [x - sympy_rational(c) for x, c in zip(variables, self.centre, strict=True)]
        terms = []
        for monomial, value in zip(monomials(p), p.coeffs(), strict=True):
            coefficient = value / math.prod(self.scale[k] for k in monomial)
            terms.append(sp.Mul(sympy_rational(coefficient), *(offsets[k] for k in monomial)))
        return sp.Add(*terms)

    @property
    def images(self) -> list[fmpq_mpoly]:
        """Each of the user's variables, in the local ones."""
        return [c + s * z for z, c, s in self._each(self.ring.gens())]

    def _each(self, variables: Sequence[fmpq_mpoly]) -> Iterable[tuple[fmpq_mpoly, fmpq, fmpq]]:
        return zip(variables, self.centre, self.scale, strict=True)


def balanced_sizes(flow: Flow, polynomials: Sequence[fmpq_mpoly] = ()) -> Floats:
    """Sizes of the variables at which the field's terms are alike, and each polynomial's too."""
    count = len(flow.field)
    rows, values, groups = [], [], []
    for number, p in enumerate([*flow.field, *polynomials]):
        # In units of its own variable, each entry of the field is a rate. All share one clock.
        own_unit = np.arange(count) == number
        rows += [np.array(powers) - own_unit for powers in exponents(p)]
        values += p.coeffs()
        groups += [max(number, count - 1)] * len(p)
    if not rows:
        return np.ones(count)
    numbered = np.unique(groups, return_inverse=True)[1]
    table = Table(np.array(rows, dtype=float), as_floats(values), numbered)
    return np.exp2(fit_sizes(table, np.zeros(count))[0])


def power_of_two(size: float) -> fmpq:
    """The one that is nearest to a positive number. As a unit, it lengthens no fraction much."""
    return fmpq(2) ** round(math.log2(size))


def as_floats(values: Iterable[fmpq]) -> Floats:
    """Exact numbers, rounded."""
    return np.array([float(value) for value in values])


def in_floats(polynomials: Sequence[fmpq_mpoly]) -> Polynomials:
    """One or more polynomials, to evaluate at many points."""
    parts = [(Powers.listing(monomials(p)), as_floats(p.coeffs())) for p in polynomials]
    return Polynomials.listing(parts, polynomials[0].context().nvars())


def at_origin(p: fmpq_mpoly) -> fmpq:
    """The constant term."""
    return p(*[fmpq(0)] * p.context().nvars())
