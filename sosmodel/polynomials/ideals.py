"""The ideal of some rational polynomials: a Groebner basis, remainders, and multipliers."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import lcm
from typing import TypeAlias

from flint import fmpq, fmpq_mat, fmpz_mpoly_ctx, fmpz_mpoly_vec

from sosmodel.check import Monomial
from sosmodel.deadline import check_time
from sosmodel.exact import solve_exactly
from sosmodel.polynomials.bases import monomial_count

Polynomial: TypeAlias = dict[Monomial, fmpq]

# FLINT cannot be interrupted, so its work is limited by size: polynomials, their terms, and bits.
_LIMITS = (40, 200, 400)
_MOST_VARIABLES, _MOST_MACAULAY_ENTRIES = 20, 400_000


@dataclass(frozen=True, eq=False)
class Rule:
    """``leading = rest`` on the set: their difference is the sum of `multipliers` * equations."""

    leading: Monomial
    rest: Polynomial
    multipliers: Mapping[int, Polynomial]


class Ideal:
    """Rewrites by `rules`, which form a Groebner basis for the graded lexicographic order."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self.rules = rules
        self._by_first: dict[Monomial, list[Rule]] = defaultdict(list)
        for rule in rules:
            self._by_first[rule.leading[:1]].append(rule)
        self._remainders: dict[Monomial, Polynomial] = {}

    def remainder(self, monomial: Monomial) -> Polynomial:
        """The one sum of irreducible monomials that differs from it by a member of the ideal."""
        pending = [monomial]
        while pending:
            check_time()
            top = pending[-1]
            if top in self._remainders:
                pending.pop()
            elif (step := self._step(top)) is None:
                self._remainders[top] = {top: fmpq(1)}
            elif lower := [m for m in step[2] if m not in self._remainders]:
                pending += lower
            else:
                total: Polynomial = defaultdict(fmpq)
                for m, share in step[2].items():
                    _add(total, self._remainders[m], share)
                self._remainders[top] = {m: value for m, value in total.items() if value}
        return self._remainders[monomial]

    def multipliers(self, polynomial: Polynomial) -> dict[int, Polynomial]:
        """For each equation its multiplier, so that only the remainder is left."""
        rest, heap = dict(polynomial), sorted(map(_rank, polynomial))
        found: dict[int, Polynomial] = defaultdict(lambda: defaultdict(fmpq))
        while heap:
            check_time()
            monomial = heapq.heappop(heap)[1]
            value = rest.pop(monomial)
            if not value or (step := self._step(monomial)) is None:
                continue
            rule, cofactor, lower = step
            for equation, multiplier in rule.multipliers.items():
                _add(found[equation], _times(multiplier, cofactor), value)
            for m, share in lower.items():
                if m not in rest:
                    heapq.heappush(heap, _rank(m))
                rest[m] = rest.get(m, 0) + value * share
        return found

    def _step(self, monomial: Monomial) -> tuple[Rule, Monomial, Polynomial] | None:
        """A rule that applies, the monomial over its leading one, and the rewritten monomial."""
        for first in ((), *((k,) for k in dict.fromkeys(monomial))):
            for rule in self._by_first.get(first, ()):
                if all(monomial.count(k) >= rule.leading.count(k) for k in rule.leading):
                    cofactor = tuple((Counter(monomial) - Counter(rule.leading)).elements())
                    return rule, cofactor, _times(rule.rest, cofactor)
        return None


def ideal_of(equations: Mapping[int, Polynomial], *, completing: bool) -> Ideal | None:
    """Find the equations' ideal; None if that is slow, or takes unwanted new polynomials."""
    rules = [_rule(h, {k: {(): fmpq(1)}}) for k, h in equations.items()]
    uses = Counter(k for rule in rules for k in set(rule.leading))
    if max(uses.values(), default=0) <= 1:  # Buchberger's first criterion
        return Ideal(rules)
    variables = sorted({k for h in equations.values() for monomial in h for k in monomial})
    if not completing or len(variables) > _MOST_VARIABLES:
        return None
    if (basis := _groebner_basis(equations.values(), variables)) is None:
        return None
    degree = max(len(m) for h in (*basis, *equations.values()) for m in h)
    while monomial_count(len(variables), degree) ** 2 <= _MOST_MACAULAY_ENTRIES:
        if (found := _expressed(basis, equations, variables, degree)) is not None:
            return Ideal(list(map(_rule, basis, found)))
        degree += 1
    return None


def _rank(monomial: Monomial) -> tuple[int, Monomial]:
    """The highest monomial sorts first."""
    return -len(monomial), monomial


def _add(total: Polynomial, other: Polynomial, share: fmpq) -> None:
    for monomial, value in other.items():
        total[monomial] += share * value


def _times(polynomial: Polynomial, factor: Monomial) -> Polynomial:
    return {tuple(sorted(monomial + factor)): value for monomial, value in polynomial.items()}


def _rule(member: Polynomial, multipliers: Mapping[int, Polynomial]) -> Rule:
    leading = min(member, key=_rank)
    top = member[leading]
    return Rule(
        leading,
        {monomial: -value / top for monomial, value in member.items() if monomial != leading},
        {
            k: {m: value / top for m, value in multiplier.items()}
            for k, multiplier in multipliers.items()
        },
    )


def _groebner_basis(
    equations: Iterable[Polynomial], variables: Sequence[int]
) -> list[Polynomial] | None:
    context, whole = fmpz_mpoly_ctx.get(("x", len(variables)), "deglex"), []
    for h in equations:
        scale = lcm(*(int(value.q) for value in h.values()))
        terms = {tuple(map(m.count, variables)): (value * scale).p for m, value in h.items()}
        whole.append(context.from_dict(terms))
    basis, is_complete = fmpz_mpoly_vec(whole, context).buchberger_naive(limits=_LIMITS)
    if not is_complete:
        return None
    return [
        {
            tuple(
                k for k, power in zip(variables, powers, strict=True) for _ in range(power)
            ): fmpq(c)
            for powers, c in member.to_dict().items()
        }
        for member in basis.autoreduction(groebner=True)
    ]


def _expressed(
    members: Sequence[Polynomial],
    equations: Mapping[int, Polynomial],
    variables: Sequence[int],
    degree: int,
) -> list[dict[int, Polynomial]] | None:
    """The multipliers that give each member within this degree, which FLINT does not report."""
    monomials = [m for d in range(degree + 1) for m in combinations_with_replacement(variables, d)]
    place = {monomial: row for row, monomial in enumerate(monomials)}
    unknowns = [
        (k, m)
        for m in monomials
        for k, h in equations.items()
        if len(m) + max(map(len, h)) <= degree
    ]

    def columns(polynomials: Sequence[Polynomial]) -> fmpq_mat:
        table = fmpq_mat(len(monomials), len(polynomials))
        for col, polynomial in enumerate(polynomials):
            for monomial, value in polynomial.items():
                table[place[monomial], col] = value
        return table

    multiples = [_times(equations[k], m) for k, m in unknowns]
    shares = solve_exactly(columns(multiples), columns(members))
    if shares is None:
        return None
    found: list[dict[int, Polynomial]] = [defaultdict(dict) for _ in members]
    for (equation, monomial), row in zip(unknowns, shares, strict=True):
        for unknown, value in zip(found, row, strict=True):
            if value:
                unknown[equation][monomial] = value
    return found
