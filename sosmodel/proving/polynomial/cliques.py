"""The blocks of a sparse certificate in which each group of variables has an order of its own.

Quadratic terms need only order 1, on the cliques of the graph that they form. A higher order goes
just to the few variables that call for it (Josz and Molzahn, Lasserre hierarchy for large scale
polynomial optimization in real and complex variables, 2018).
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import combinations_with_replacement
from typing import NamedTuple

from sosmodel.check import Monomial
from sosmodel.deadline import check_time
from sosmodel.polynomials.bases import monomial_count
from sosmodel.polynomials.parity import ParitySpan
from sosmodel.reductions.graphs import chordal_cliques

Facts = tuple[int, ...]
_MOST_MONOMIALS = 70  # in the basis of one group


class Piece(NamedTuple):
    """A product of facts times a sum of squares in this basis, or if `is_free` a combination."""

    facts: Facts
    basis: tuple[Monomial, ...]
    is_free: bool = False


def pieces(
    subject: Collection[Monomial],
    conditions: Mapping[Facts, Collection[Monomial]],
    equations: Collection[Facts],
    widest: int,
) -> list[Piece]:
    """For polynomials with these terms. A condition in at most `widest` variables gets order 2."""
    everything = [subject, *conditions.values()]
    orders: dict[frozenset[int], int] = defaultdict(int)
    for terms in everything:
        for group, order in _groups(terms, widest if terms is not subject else 0):
            orders[group] = max(order, orders[group])
    holding: dict[int, list[frozenset[int]]] = defaultdict(list)
    for group in sorted(orders, key=len, reverse=True):
        if not any(group <= g and orders[group] <= orders[g] for g in holding[min(group)]):
            for k in group:
                holding[k].append(group)
    groups = list(dict.fromkeys(group for of_variable in holding.values() for group in of_variable))

    monomials = {m for terms in everything for m in terms}
    signs = ParitySpan(set(map(_parity, monomials)))
    edges = sorted({*(tuple(sorted(set(m))) for m in monomials), *map(tuple, map(sorted, groups))})
    found = [Piece(facts, ((),), facts in equations) for facts in conditions]

    def add(facts: Facts, variables: Iterable[int], degree: int) -> None:
        """Monomials that some change of signs tells apart never pair."""
        classes = defaultdict(list)
        for m in _basis(sorted(variables), degree):
            classes[signs.remainder(_parity(m))].append(m)
        if facts in equations:
            found.extend(Piece(facts, (m,), True) for m in classes[0])
        else:
            found.extend(Piece(facts, tuple(basis)) for basis in classes.values())

    for clique in chordal_cliques(sorted({k for m in monomials for k in m}), edges):
        add((), clique.tolist(), 1)
    for group in groups:
        check_time()
        add((), group, orders[group])
    for facts, terms in conditions.items():
        check_time()
        occurring = {k for m in terms for k in m}
        for group in (group for group in holding[min(occurring)] if occurring <= group):
            spare = 2 * orders[group] - max(map(len, terms))
            add(facts, group, spare if facts in equations else spare // 2)
    return list(dict.fromkeys(found))


def _groups(terms: Collection[Monomial], widest: int) -> Iterator[tuple[frozenset[int], int]]:
    """The variables of the terms above degree 2, together if they are few; and their order."""
    high = [m for m in terms if len(m) > 2]
    order = max((max(map(len, terms), default=0) + 1) // 2, 2)
    whole = frozenset(k for m in terms for k in m)
    if 1 < len(whole) <= widest and monomial_count(len(whole), order) <= _MOST_MONOMIALS:
        yield whole, order
    together = frozenset(k for m in high for k in m)
    if high and monomial_count(len(together), order) <= _MOST_MONOMIALS / 2:
        yield together, order
    else:
        needs = ((frozenset(m), (len(m) + 1) // 2) for m in high)  # A larger one is only charged.
        yield from (p for p in needs if monomial_count(len(p[0]), p[1]) <= _MOST_MONOMIALS)


def _basis(variables: list[int], degree: int) -> Iterator[Monomial]:
    return (m for k in range(degree + 1) for m in combinations_with_replacement(variables, k))


def _parity(monomial: Monomial) -> int:
    mask = 0
    for k in monomial:
        mask ^= 1 << k
    return mask
