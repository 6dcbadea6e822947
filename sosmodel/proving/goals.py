"""Facts about a point that should not exist, and the steps of a proof as they change them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from sosmodel import check
from sosmodel.polynomials.conversion import over_common_denominator
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.polynomials.powers import Powers
from sosmodel.polynomials.terms import Terms

_FEW = 12  # variables
_POWER = re.compile(r"x(\d+)(?:\^(\d+))?")


class Fact(NamedTuple):
    """``p <sense> 0``."""

    p: fmpq_mpoly
    sense: str


@dataclass(frozen=True, eq=False)
class Goal:
    """No point meets all `facts`, which are numbered as the checker numbers them.

    The fact `claim` denies what is to be shown, and those in `usable` describe the set.
    """

    symbols: tuple[sp.Symbol, ...]
    facts: tuple[Fact, ...]
    claim: int
    usable: tuple[int, ...]

    @property
    def ring(self) -> fmpq_mpoly_ctx:
        """The polynomials' context."""
        return self.facts[0].p.context()

    @property
    def subject(self) -> fmpq_mpoly:
        """What is to be shown nonnegative, or if `is_strict` positive."""
        return -self.facts[self.claim].p

    @property
    def is_strict(self) -> bool:
        """Whether the subject must not be 0 either."""
        return self.facts[self.claim].sense == ">="

    @property
    def last(self) -> int:
        """The number of the newest fact."""
        return len(self.facts) - 1

    @property
    def conditions(self) -> list[Fact]:
        """The usable facts."""
        return [self.facts[k] for k in self.usable]

    @property
    def linear(self) -> list[int]:
        """The numbers of the usable inequalities of degree 1."""
        found = ((k, *self.facts[k]) for k in self.usable)
        return [k for k, p, sense in found if sense != "==" and degree_of(p) == 1]

    def is_met_at(self, point: list[fmpq]) -> bool:
        """Whether a point meets all the facts, and so refutes the goal."""
        values = ((p(*point), sense) for p, sense in self.facts)
        return all({">=": v >= 0, ">": v > 0, "==": v == 0}[sense] for v, sense in values)

    @cached_property
    def variables(self) -> list[int]:
        """Those in the subject and the conditions."""
        return sorted(
            {k for p, _ in (self.facts[self.claim], *self.conditions) for k in support(p)}
        )

    @cached_property
    def nonnegative(self) -> dict[int, int]:
        """For each variable that a usable fact is a positive multiple of, that fact."""
        found = ((k, *self.facts[k]) for k in self.usable)
        return {
            support(p)[0]: k
            for k, p, sense in found
            if sense != "==" and len(p) == degree_of(p) == 1 and p.leading_coefficient() > 0
        }

    @property
    def is_homogeneous(self) -> bool:
        """Whether the subject and all conditions are forms, and the subject is no number."""
        forms = [self.subject, *(p for p, _ in self.conditions)]
        return degree_of(self.subject) > 0 and all(map(is_form, forms))

    def knowing(self, p: fmpq_mpoly, sense: str, *, usable: bool = True) -> "Goal":
        """With one more fact."""
        more = (*self.usable, len(self.facts)) if usable else self.usable
        return replace(self, facts=(*self.facts, Fact(p, sense)), usable=more)

    def showing(self, p: fmpq_mpoly, *, strict: bool = False) -> "Goal":
        """With the denial of ``p >= 0``, or of ``p > 0``, as its new claim."""
        denial = self.knowing(-p, ">=" if strict else ">", usable=False)
        return replace(denial, claim=denial.last)

    def without(self, facts: Iterable[int]) -> "Goal":
        """With these facts no longer usable."""
        gone = set(facts)
        return replace(self, usable=tuple(k for k in self.usable if k not in gone))

    def changed(self, variable: int, image: fmpq_mpoly) -> "Goal":
        """After the checker's `Change`."""
        images = [image if k == variable else x for k, x in enumerate(self.ring.gens())]
        return replace(self, facts=tuple(Fact(p.compose(*images), s) for p, s in self.facts))

    def matrix(self, p: fmpq_mpoly) -> PolyMatrix:
        """A polynomial in the user's symbols."""
        table = Powers.listing(monomials(p))
        zeros, values = np.zeros(len(p), dtype=np.int64), over_common_denominator(p.coeffs())
        terms = Terms(self.symbols, table, zeros, zeros, np.arange(len(p)), zeros, *values)
        return from_terms(terms, (1, 1), is_scalar=True)


def degree_of(p: fmpq_mpoly) -> int:
    """The total degree; -1 for zero."""
    return int(p.total_degree())


def exponents(p: fmpq_mpoly) -> list[tuple[int, ...]]:
    """Those of each term."""
    return [tuple(map(int, powers)) for powers in p.monoms()]


def support(p: fmpq_mpoly) -> list[int]:
    """The variables that occur."""
    return [k for k, degree in enumerate(p.degrees()) if degree > 0]


def is_form(p: fmpq_mpoly) -> bool:
    """Whether all terms have one degree."""
    return len(set(map(sum, exponents(p)))) <= 1


def monomials(p: fmpq_mpoly) -> list[check.Monomial]:
    """Those of each term, as the checker has them."""
    if p.context().nvars() <= _FEW or not p:
        return [tuple(k for k, power in enumerate(m) for _ in range(power)) for m in p.monoms()]
    # FLINT hands over an exponent for every variable, and only prints those that occur.
    terms = (_POWER.findall(term) for term in re.split(" [+-] ", str(p)))
    return [tuple(int(k) for k, power in own for _ in range(int(power or 1))) for own in terms]


def plain(p: fmpq_mpoly) -> check.Polynomial:
    """In the checker's form."""
    return dict(zip(monomials(p), p.coeffs(), strict=True))


def ring_of(count: int) -> fmpq_mpoly_ctx:
    """The polynomials in this many variables, named as `monomials` reads them."""
    return fmpq_mpoly_ctx.get(("x", count), "deglex")


def square_times(facts: Sequence[int], root: fmpq_mpoly, weight: fmpq) -> check.Term:
    """``weight * root**2`` times these inequalities."""
    terms = plain(root)
    values = list(terms.values())
    entries = [weight * a * b for k, a in enumerate(values) for b in values[k:]]
    return check.Term(tuple(facts), [(0, 0, monomial) for monomial in terms], entries)


def product(facts: Sequence[int], weight: fmpq | int = 1) -> check.Term:
    """A positive number times these inequalities."""
    return check.Term(tuple(facts), [(0, 0, ())], [fmpq(weight)])


def multiple(equation: int, factor: fmpq_mpoly) -> check.Term:
    """Any polynomial times an equation."""
    terms = plain(factor)
    return check.Term((equation,), [(0, 0, m) for m in terms], list(terms.values()))


def identity(positive: Sequence[int], terms: Sequence[check.Term]) -> check.Identity:
    """The product of some strict facts plus these terms is zero."""
    return check.Identity(tuple(positive), fmpq(1), {}, list(terms))
