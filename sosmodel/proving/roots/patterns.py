"""Which products of facts an identity with roots has, and which roots the squares beside them hold.

The dense pattern lets every root meet every other, so its size doubles with each root. The
separate one bounds each term of the claim on its own, by a quotient of polynomials. It proves less
at one degree, and reaches much higher degrees in the same time.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

from flint import fmpq_mpoly

from sosmodel.deadline import check_time
from sosmodel.goals.goal import Goal, degree_of, exponents, short_products, support
from sosmodel.goals.modulo import Modulo

_MOST_PRODUCTS = 130  # of conditions and roots; all those of seven of them
_MOST_SEPARATE_PRODUCTS = 32  # of conditions alone, since each comes again for every term

Radical: TypeAlias = tuple[int, ...]
"""A product of roots: the power of each root of the goal, below its order."""


class Pattern(NamedTuple):
    """The product of some `facts`, times squares of sums of these `radicals` times polynomials.

    None stands for all radicals.
    """

    facts: tuple[int, ...]
    radicals: frozenset[Radical] | None = None

    def has(self, radical: Radical) -> bool:
        """Whether the squared sums may hold it."""
        return self.radicals is None or radical in self.radicals


def dense_patterns(goal: Goal, modulo: Modulo) -> list[Pattern]:
    """All products of inequalities. A radicand's sign follows from its root, and is left out."""
    radicands = [
        definition.argument for k, definition in goal.definitions.items() if k in goal.variables
    ]
    facts = _inequalities(goal, modulo, goal.usable, radicands)
    products = [(), *short_products(facts, _MOST_PRODUCTS)]
    return [*map(Pattern, products), *(Pattern((*which, goal.claim)) for which in products)]


def separate_patterns(goal: Goal, modulo: Modulo) -> list[Pattern]:
    """Each term's radical is compared with one other, the pivot, and meets no third.

    For ``a/t1 + b/t2 >= 1``, which is cleared to ``a t2 + b t1 >= t1 t2``, the pivot is ``t1 t2``.
    The first term differs from it by t1, so its squares hold only 1 and t1.
    """
    radicals = _Radicals(goal)
    remainder = modulo.remainder(goal.subject)
    terms = list(dict.fromkeys(powers[goal.free :] for powers in exponents(remainder)))
    pivot = radicals.pivot_of(remainder)
    stated = [k for k in goal.usable if k not in goal.implied]
    plain = [k for k in stated if k not in goal.provisos or degree_of(goal.facts[k].p) == 1]
    shared = _shared_roots(goal, plain)
    signs = [goal.nonnegative[k] for k in shared if k in goal.nonnegative]
    facts = _inequalities(goal, modulo, [*plain, *signs], [])
    products = [(), *short_products(facts, _MOST_SEPARATE_PRODUCTS)]
    common = [radicals.of_root(k) for k in shared]

    found = [Pattern((*which, goal.claim), radicals.generated(common)) for which in products]
    for term in terms:
        if term == pivot and len(terms) > 1:
            continue
        ratio = radicals.times(term, pivot, -1)
        group = radicals.generated([ratio, *common])
        for base in radicals.divisors(ratio):
            inside = frozenset(radicals.times(base, member) for member in group)
            for element in radicals.generated([ratio]):
                # This factor times a square of `inside` is the pivot times a member of the group.
                factor = radicals.times(radicals.times(pivot, element), base, -2)
                if (roots := radicals.as_facts(factor, without=shared)) is not None:
                    found += [Pattern((*which, *roots), inside) for which in products]
    return list(dict.fromkeys(found))


class _Radicals:
    """The products of a goal's roots. Up to polynomial factors they are a group."""

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self._orders = list(goal.roots.values())

    def of_root(self, variable: int) -> Radical:
        """One root alone."""
        return tuple(int(k == variable) for k in self._goal.definitions)

    def times(self, left: Radical, right: Radical, power: int = 1) -> Radical:
        """``left * right**power``."""
        check_time()  # All loops over radicals come here, and each root doubles their number.
        triples = zip(left, right, self._orders, strict=True)
        return tuple((a + power * b) % order for a, b, order in triples)

    def generated(self, factors: Iterable[Radical]) -> frozenset[Radical]:
        """All products of these."""
        found = {(0,) * len(self._orders)}
        for factor in factors:
            powers = range(math.lcm(*self._orders))
            found = {self.times(element, factor, power) for element in found for power in powers}
        return frozenset(found)

    def divisors(self, radical: Radical) -> Iterator[Radical]:
        """The products of some of its roots."""
        return product(*(range(min(power, 1) + 1) for power in radical))

    def as_facts(self, radical: Radical, without: Sequence[int]) -> list[int] | None:
        """The facts whose product it is, apart from some roots. None if a sign is not known."""
        powers = zip(self._goal.definitions, radical, strict=True)
        roots = [k for k, power in powers if k not in without for _ in range(power)]
        signs = self._goal.nonnegative
        return [signs[k] for k in roots] if signs.keys() >= set(roots) else None

    def pivot_of(self, p: fmpq_mpoly) -> Radical:
        """The radical of p that is alone on its side of the claim, or else nearest to the rest."""
        signs: dict[Radical, set[bool]] = {}
        for powers, value in zip(exponents(p), p.coeffs(), strict=True):
            signs.setdefault(powers[self._goal.free :], set()).add(value > 0)

        def cost(radical: Radical) -> tuple[int, int]:
            alike = sum(other == signs[radical] for other in signs.values())
            apart = sum(a != b for other in signs for a, b in zip(other, radical, strict=True))
            return alike, apart

        return min(signs, key=cost, default=(0,) * len(self._orders))


def _shared_roots(goal: Goal, conditions: Sequence[int]) -> list[int]:
    """The roots in a radicand or a condition. Any term may need them."""
    radicands = (definition.argument for definition in goal.definitions.values())
    holders = (*radicands, *(goal.facts[k].p for k in conditions))
    return sorted({k for p in holders for k in support(p)} & goal.definitions.keys())


def _inequalities(
    goal: Goal, modulo: Modulo, facts: Iterable[int], known: list[fmpq_mpoly]
) -> list[int]:
    """Select the inequalities that are no multiple of an earlier one, or of a `known` one."""
    seen, found = [q for q in map(modulo.remainder, known) if q], []
    for k in (k for k in facts if goal.facts[k].sense != "=="):
        if not (p := modulo.remainder(goal.facts[k].p)):
            continue
        scale = abs(p.leading_coefficient())
        if not any(p * abs(q.leading_coefficient()) == q * scale for q in seen):
            seen.append(p)
            found.append(k)
    return found
