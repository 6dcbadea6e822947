"""Facts about a point that should not exist, and the steps of a proof as they change them."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from sosmodel import check
from sosmodel.deadline import check_time
from sosmodel.errors import ModelError
from sosmodel.polynomials.bases import monomial_count
from sosmodel.polynomials.calculus import shift
from sosmodel.polynomials.conversion import over_common_denominator, sympy_rational
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.polynomials.powers import Powers
from sosmodel.polynomials.terms import Terms, collect
from sosmodel.presolve.centring import Point
from sosmodel.statements.assumptions import admits

_MOST_TRIED_PRODUCTS = 2000  # of one length, before those that do not fit are sorted out
_FEW = 12  # variables
# FLINT's products. At the long degree, the coefficients make a term cost twice a short one.
_TERMS_IN_A_SECOND, _MOST_TERMS, _LONG_DEGREE = 5_000_000, 30_000_000, 100
# Factoring takes up to about 0.3 s at this degree, or at this number of short terms times degree.
_HIGHEST_FACTORED, _MOST_FACTORING, _SHORT_BITS = 100, 1_000_000, 100
_POWER = re.compile(r"x(\d+)(?:\^(\d+))?")


class Fact(NamedTuple):
    """``p <sense> 0``."""

    p: fmpq_mpoly
    sense: str


class Definition(NamedTuple):
    """What a variable stands for, as in `check.Definition`."""

    function: str | int
    argument: fmpq_mpoly
    sign: fmpq_mpoly


@dataclass(frozen=True, eq=False)
class Goal:
    """No point meets all `facts`, which are numbered as the checker numbers them.

    The fact `claim` denies what is to be shown, and those in `usable` describe the set. The
    last variables may have `definitions`. Conditions in `provisos` are seldom needed, and
    those in `implied` follow from the definitions.
    """

    symbols: tuple[sp.Symbol, ...]
    facts: tuple[Fact, ...]
    claim: int
    usable: tuple[int, ...]
    definitions: Mapping[int, Definition] = field(default_factory=dict)
    provisos: frozenset[int] = frozenset()
    implied: frozenset[int] = frozenset()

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
    def free(self) -> int:
        """The number of variables that have no definition."""
        return len(self.symbols) - len(self.definitions)

    @cached_property
    def roots(self) -> dict[int, int]:
        """The order of each defined variable that is a root, and no function or reciprocal."""
        orders = ((k, definition.function) for k, definition in self.definitions.items())
        return {k: order for k, order in orders if isinstance(order, int) and order > 1}

    @cached_property
    def constants(self) -> set[int]:
        """The defined variables that depend on no free one, such as that for the root of 2."""
        found: set[int] = set()
        for k, (_, argument, sign) in self.definitions.items():
            if found >= {*support(argument), *support(sign)}:
                found.add(k)
        return found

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
        """Whether a point meets all the facts."""
        values = ((p(*point), sense) for p, sense in self.facts)
        return all({">=": v >= 0, ">": v > 0, "==": v == 0}[sense] for v, sense in values)

    def is_refuted_at(self, point: list[fmpq]) -> bool:
        """Whether a point meets all the facts, and the symbols' assumptions admit it."""
        check_time()
        pairs = zip(self.symbols, map(sympy_rational, point), strict=True)
        return self.is_met_at(point) and admits(dict(pairs))

    @cached_property
    def variables(self) -> list[int]:
        """The variables in the subject and the conditions."""
        return sorted(
            {k for p, _ in (self.facts[self.claim], *self.conditions) for k in support(p)}
        )

    @cached_property
    def nonnegative(self) -> dict[int, int]:
        """For each variable that a usable fact is a positive multiple of, that fact."""
        return {variable: k for k, variable in self._signs.items()}

    @property
    def positive(self) -> dict[int, int]:
        """For each variable that a strict usable fact is a positive multiple of, that fact."""
        return {variable: k for k, variable in self._signs.items() if self.facts[k].sense == ">"}

    def signs_of(self, variable: int) -> list[int]:
        """All usable inequalities that are a positive multiple of a variable."""
        return [k for k, signed in self._signs.items() if signed == variable]

    @cached_property
    def _signs(self) -> dict[int, int]:
        found = ((k, *self.facts[k]) for k in self.usable)
        return {
            k: support(p)[0]
            for k, p, sense in found
            if sense != "==" and len(p) == degree_of(p) == 1 and p.leading_coefficient() > 0
        }

    @property
    def is_homogeneous(self) -> bool:
        """Whether the subject and all conditions are forms, and the subject is no number."""
        forms = [self.subject, *(p for p, _ in self.conditions)]
        return degree_of(self.subject) > 0 and all(map(is_form, forms))

    def with_arguments(self, variables: Iterable[int]) -> set[int]:
        """Some variables, and all those on which they depend by their definitions."""
        found = set(variables)
        for k, definition in reversed(list(self.definitions.items())):
            if k in found:
                found.update(support(definition.argument))
        return found

    def knowing(self, p: fmpq_mpoly, sense: str, *, usable: bool = True) -> "Goal":
        """Return the goal with one more fact."""
        more = (*self.usable, len(self.facts)) if usable else self.usable
        return replace(self, facts=(*self.facts, Fact(p, sense)), usable=more)

    def granting(self, p: fmpq_mpoly, sense: str) -> "Goal":
        """Return the goal with one more fact, as a proviso."""
        return replace(self.knowing(p, sense), provisos=self.provisos | {len(self.facts)})

    def showing(self, p: fmpq_mpoly, *, strict: bool = False) -> "Goal":
        """Return the goal with the denial of ``p >= 0``, or of ``p > 0``, as its claim."""
        denial = self.knowing(-p, ">=" if strict else ">", usable=False)
        return replace(denial, claim=denial.last)

    def without(self, facts: Iterable[int]) -> "Goal":
        """Return the goal with these facts no longer usable."""
        gone = set(facts)
        return replace(self, usable=tuple(k for k in self.usable if k not in gone))

    def changed(self, variable: int, image: fmpq_mpoly) -> "Goal":
        """Return the goal after the checker's step `Change`."""
        images = [image if k == variable else x for k, x in enumerate(self.ring.gens())]
        facts = tuple(Fact(composed(p, images), sense) for p, sense in self.facts)
        return replace(self, facts=facts, definitions={})

    def matrix(self, p: fmpq_mpoly, about: Point | None = None) -> PolyMatrix:
        """A polynomial in the user's symbols; with a point `about`, those count from it."""
        return as_matrix(p, self.symbols, about)


Prover: TypeAlias = Callable[[Goal], check.Proof | None]
"""A search for a proof of a goal."""


def as_matrix(
    p: fmpq_mpoly, symbols: tuple[sp.Symbol, ...], about: Point | None = None
) -> PolyMatrix:
    """A polynomial in these symbols; with a point `about`, those count from it."""
    table = Powers.listing(monomials(p))
    zeros, values = np.zeros(len(p), dtype=np.int64), over_common_denominator(p.coeffs())
    terms = Terms(symbols, table, zeros, zeros, np.arange(len(p)), zeros, *values)
    if about:
        terms = shift(collect(terms), about)
    return from_terms(terms, (1, 1), is_scalar=True)


def from_matrix(matrix: PolyMatrix, places: Mapping[sp.Expr, int]) -> check.Polynomial:
    """Convert a rational scalar to the checker's form, with its symbols in these places."""
    terms = matrix.terms
    if matrix.shape != (1, 1) or terms.variable.any():
        raise ModelError("only scalars with no unknowns are taken here; see Program")
    if odd := [symbol for symbol in terms.symbols if symbol not in places]:
        raise ModelError(f"only rational numbers are taken here, got {odd[0]}; see certify")
    factors = terms.powers(places)[terms.monomial].factors()
    pairs = zip(factors, terms.numerator, strict=True)
    return {tuple(sorted(m)): fmpq(numerator, terms.denominator) for m, numerator in pairs}


def degree_of(p: fmpq_mpoly) -> int:
    """The total degree; -1 for zero."""
    return int(p.total_degree())


def exponents(p: fmpq_mpoly) -> list[tuple[int, ...]]:
    """Return each term's vector of exponents."""
    return [tuple(map(int, powers)) for powers in p.monoms()]


def support(p: fmpq_mpoly) -> list[int]:
    """The variables that occur."""
    return [k for k, degree in enumerate(p.degrees()) if degree > 0]


def is_form(p: fmpq_mpoly) -> bool:
    """Whether all terms have one degree."""
    return len(set(map(sum, exponents(p)))) <= 1


def monomials(p: fmpq_mpoly) -> list[check.Monomial]:
    """Return each term's monomial, as the checker has it."""
    if p.context().nvars() <= _FEW or not p:
        return [tuple(k for k, power in enumerate(m) for _ in range(power)) for m in p.monoms()]
    # FLINT hands over an exponent for every variable, and only prints those that occur.
    terms = (_POWER.findall(term) for term in re.split(" [+-] ", str(p)))
    return [
        tuple(int(k) for k, power in factors for _ in range(int(power or 1))) for factors in terms
    ]


def to_checker(p: fmpq_mpoly) -> check.Polynomial:
    """Convert a FLINT polynomial to the checker's dictionary."""
    return dict(zip(monomials(p), p.coeffs(), strict=True))


def ring_of(count: int) -> fmpq_mpoly_ctx:
    """The polynomials in this many variables, named as `monomials` reads them."""
    return fmpq_mpoly_ctx.get(("x", count), "deglex")


def in_checker_form(definitions: Mapping[int, Definition]) -> check.Definitions:
    """Definitions as the checker takes them."""
    return {
        k: check.Definition(function, to_checker(argument), to_checker(sign))
        for k, (function, argument, sign) in definitions.items()
    }


def in_ring(p: check.Polynomial, ring: fmpq_mpoly_ctx) -> fmpq_mpoly:
    """A polynomial of the checker's, as FLINT's."""
    count = ring.nvars()
    if count <= _FEW:
        return ring.from_dict({tuple(map(m.count, range(count))): c for m, c in p.items()})
    # With many variables, a tuple of exponents for each term costs more than its product does.
    summands = []
    for monomial, value in p.items():
        check_time()
        summands.append(math.prod(map(ring.gen, monomial), start=ring.constant(value)))
    while len(summands) > 1:  # In pairs, since each sum copies both sides.
        summands = [sum(summands[k : k + 2]) for k in range(0, len(summands), 2)]
    return sum(summands, ring.constant(0))


def composed(p: fmpq_mpoly, images: Sequence[fmpq_mpoly]) -> fmpq_mpoly:
    """p with a linear polynomial in place of each variable."""
    degree, widths = max(degree_of(p), 0), [len(image) for image in images]
    pairs = zip(p.degrees(), widths, strict=True)
    images_of_a_term = math.prod(math.comb(power + t - 1, power) for power, t in pairs if power > 0)
    images_of_a_term = min(images_of_a_term, max(widths) ** degree)
    dense = monomial_count(len(images), degree) * degree
    size_first(min(len(p) * images_of_a_term, dense), degree)
    return p.compose(*images)


def size_first(terms: int, degree: int) -> None:
    """Do not let FLINT begin on a polynomial that it could not finish in time, or hold."""
    work = terms * (1 + degree // _LONG_DEGREE)
    if work > _MOST_TERMS:
        raise MemoryError(f"a polynomial of degree {degree} would grow too large")
    check_time(work / _TERMS_IN_A_SECOND)


def factors_of(p: fmpq_mpoly) -> tuple[fmpq, list[tuple[fmpq_mpoly, int]]]:
    """A number, and polynomials with their powers, whose product is p.

    They are irreducible unless p is large: FLINT cannot be stopped, so it gets only quick work.
    """
    check_time()
    bits = max((c.height_bits() for c in p.coeffs()), default=0)
    work = len(p) * degree_of(p) * (1 + bits / _SHORT_BITS)
    if degree_of(p) > _HIGHEST_FACTORED or work > _MOST_FACTORING:
        return fmpq(1), [(p, 1)]
    content, factors = p.factor()
    return content, factors


def square_times(facts: Sequence[int], root: fmpq_mpoly, weight: fmpq) -> check.Term:
    """``weight * root**2`` times these inequalities."""
    terms = to_checker(root)
    values = list(terms.values())
    entries = [weight * a * b for k, a in enumerate(values) for b in values[k:]]
    return check.Term(tuple(facts), [(0, 0, monomial) for monomial in terms], entries)


def product(facts: Sequence[int], weight: fmpq | int = 1) -> check.Term:
    """A positive number times these inequalities."""
    return check.Term(tuple(facts), [(0, 0, ())], [fmpq(weight)])


def short_products(
    facts: Sequence[int], most: int, fits: Callable[[Sequence[int]], bool] = lambda _: True
) -> list[tuple[int, ...]]:
    """The products that fit: of single facts, and of ever more while there are at `most` so many.

    Those of one length are taken all or not at all, so that no fact is favoured.
    """
    found: list[tuple[int, ...]] = []
    for size in range(1, len(facts) + 1):
        if size > 1 and math.comb(len(facts), size) > _MOST_TRIED_PRODUCTS:
            break
        fitting = list(filter(fits, combinations(facts, size)))
        if size > 1 and len(found) + len(fitting) > most:
            break
        found += fitting
    return found


def multiple(equation: int, factor: fmpq_mpoly) -> check.Term:
    """Any polynomial times an equation."""
    terms = to_checker(factor)
    return check.Term((equation,), [(0, 0, m) for m in terms], list(terms.values()))


def identity(positive: Sequence[int], terms: Sequence[check.Term]) -> check.Identity:
    """The product of some strict facts plus these terms is zero."""
    return check.Identity(tuple(positive), fmpq(1), {}, list(terms))
