"""Sums of squares of functions with roots, matched modulo the roots' equations.

The identity is ``claim * (multiplier + sum of s g) = sum of s g``, where each g is a product of
conditions and roots, and each s a sum of squares. A tangent line to a root is such an identity, as
is each use of Cauchy-Schwarz or Hoelder, so the solver finds whichever bound is tight.
"""

import heapq
import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import count, cycle, islice
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly

from sosmodel import check
from sosmodel.arrays import Objects, packing, triangle, triangle_size
from sosmodel.deadline import Deadline, check_time
from sosmodel.goals.goal import Goal, monomials, support
from sosmodel.goals.modulo import Modulo
from sosmodel.goals.rewriting import Rewriter
from sosmodel.polynomials.conversion import over_common_denominator
from sosmodel.polynomials.matrix import from_terms
from sosmodel.polynomials.terms import unknown_terms
from sosmodel.polynomials.variables import Declaration, declare
from sosmodel.proving.polynomial.putinar import proved
from sosmodel.proving.roots.equality_cases import equality_cases, vanishing
from sosmodel.proving.roots.patterns import Pattern, dense_patterns, separate_patterns
from sosmodel.statements.model import Model, zero_constraint

_log = logging.getLogger(__name__)
_ENTRIES_IN_A_SECOND = 3000  # of Gram matrices, with the rounding and the check
_HIGHEST_EXCESS = 8  # of an identity's degree over the claim's


class Block(NamedTuple):
    """The product of some facts, times a sum of squares of functions in a span.

    Each row of `span` holds one function's coefficients of the monomials in `basis`.
    """

    facts: tuple[int, ...]
    basis: list[fmpq_mpoly]
    span: fmpq_mat

    @property
    def functions(self) -> list[fmpq_mpoly]:
        """The polynomials whose combinations this block squares."""
        rows = (zip(row, self.basis, strict=True) for row in self.span.tolist())
        return [sum(c * monomial for c, monomial in row if c) for row in rows]

    def in_monomials(self, packed: Objects) -> list[fmpq]:
        """The upper triangle of a Gram matrix for the functions, as that of one for the basis."""
        size = self.span.nrows()
        gram = self.span.transpose() * fmpq_mat(packed[packing(size)].tolist()) * self.span
        return [gram[int(i), int(j)] for i, j in zip(*triangle(len(self.basis)), strict=True)]


class IdentityShape(NamedTuple):
    """One identity to look for.

    It matches the product of the strict facts `positive`, with a block for each of the `products`
    of facts. Their `bases` hold the powers of monomials.
    """

    positive: tuple[int, ...]
    products: list[tuple[int, ...]]
    bases: list[list[tuple[int, ...]]]

    @property
    def entries(self) -> int:
        """The most that its Gram matrices have. The time grows with them."""
        return sum(triangle_size(len(basis)) for basis in self.bases)


def by_roots(goal: Goal, deadline: Deadline, levels: slice) -> check.Proof | None:
    """Some of the identities, the smallest first. `levels` are their degrees above the claim's."""
    goal = _without_idle_roots(goal)
    modulo = Modulo.of(goal)
    families = [dense_patterns(goal, modulo)]
    if len(goal.roots.keys() & goal.variables) > 1:
        families.append(separate_patterns(goal, modulo))
    equations = (k for k in goal.usable if goal.facts[k].sense == "==")
    used = {*equations, *(k for pattern in families[0] for k in pattern.facts)}
    is_homogeneous = all(len(modulo.weights_of(goal.facts[k].p)) <= 1 for k in used)

    rewriter = Rewriter(goal)
    factors = [fact for k, fact in goal.positive.items() if k < goal.free]
    if is_homogeneous and not factors and (total := rewriter.away_from_origin()) is not None:
        factors = [total]
    relaxation = _Relaxation(rewriter.goal, modulo, factors, is_homogeneous and bool(factors))
    powers = range(_HIGHEST_EXCESS + 1)[levels]
    ladders = [map(partial(relaxation.level, patterns), powers) for patterns in families]
    for level in heapq.merge(*ladders, key=lambda shape: shape.entries):
        if level.entries > _ENTRIES_IN_A_SECOND * deadline.left:
            break
        deadline.progress(f"roots, with {len(level.products)} products")
        _log.debug("roots: %d products, %d entries", len(level.products), level.entries)
        if proof := relaxation.solve(level.positive, relaxation.blocks(level), deadline):
            return rewriter.finish(proof)
    return None


def _without_idle_roots(goal: Goal) -> Goal:
    """Drop the facts about roots that neither the claim nor a stated condition holds."""
    stated = (k for k in goal.usable if k not in goal.implied | goal.provisos)
    held = (j for k in (goal.claim, *stated) for j in support(goal.facts[k].p))
    needed = goal.with_arguments([*range(goal.free), *held])
    return goal.without(k for k in goal.usable if not needed >= set(support(goal.facts[k].p)))


class _Relaxation:
    """The claim's multiplier exceeds a product of strict `factors`, which are taken in turn.

    That is the weakest demand which keeps it from being 0 anywhere in the set.
    """

    def __init__(
        self, goal: Goal, modulo: Modulo, factors: list[int], is_homogeneous: bool
    ) -> None:
        self._goal, self._modulo = goal, modulo
        self._factors, self._is_homogeneous = factors, is_homogeneous
        self._weights = {k: self._weight(goal.facts[k].p) for k in (goal.claim, *goal.usable)}
        self._tight = [
            (case, {k for k in self._weights if not case.sign(goal.facts[k].p)})
            for case in ([] if goal.is_strict else equality_cases(goal))
        ]

    def level(self, patterns: Sequence[Pattern], power: int) -> IdentityShape:
        """The identity with these patterns, at so many factors above the claim's degree."""
        goal, of_claim = self._goal, self._weights[self._goal.claim]
        times, total = power, of_claim + power
        if self._is_homogeneous:
            step = self._weight(goal.facts[self._factors[0]].p)
            times += math.ceil(of_claim / step) if goal.is_strict else 0
            total = times * step + (0 if goal.is_strict else of_claim)
        positive = tuple(islice(cycle(self._factors), times))
        if not goal.is_strict:
            positive += (goal.claim,)
        rooms = [(total - sum(self._weights[k] for k in pattern.facts)) / 2 for pattern in patterns]
        fitting = {room: list(self._basis(room)) for room in set(rooms)}
        bases = []
        for pattern, room in zip(patterns, rooms, strict=True):
            check_time()
            bases.append([powers for powers in fitting[room] if pattern.has(powers[goal.free :])])
        return IdentityShape(positive, [pattern.facts for pattern in patterns], bases)

    def blocks(self, level: IdentityShape) -> list[Block]:
        """List the blocks. Where the claim is tight, a product or else its squares are 0."""
        found = []
        for which, monomial_powers in zip(level.products, level.bases, strict=True):
            basis = [self._goal.ring.term(1, powers) for powers in monomial_powers]
            binding = [case for case, zeros in self._tight if zeros.isdisjoint(which)]
            if span := vanishing(basis, binding):
                found.append(Block(which, basis, fmpq_mat(span)))
        return found

    def solve(
        self, positive: tuple[int, ...], blocks: list[Block], deadline: Deadline
    ) -> check.Identity | None:
        """The identity, if Gram matrices are found with which the terms cancel the product."""
        if not blocks:
            return None
        grams = [
            declare(f"gram {k}", symmetric=block.span.nrows(), cone=True)
            for k, block in enumerate(blocks)
        ]
        model = self._model(positive, blocks, grams)
        # The next degree is cheaper than more digits for this one, and succeeds more often.
        state = proved(model, None, deadline, to_doubles=True)
        if state is None or state.proof is None:
            return None
        total, terms = self._product(positive), []
        for block, gram in zip(blocks, grams, strict=True):
            entries = block.in_monomials(state.proof.certificate.values[gram.name])
            if any(entries):
                pairs = zip(entries, _pairs(block.basis), strict=True)
                total += self._product(block.facts) * sum(entry * pair for entry, pair in pairs)
                basis = [(0, 0, monomials(element)[0]) for element in block.basis]
                terms.append(check.Term(block.facts, basis, entries))
        return check.Identity(positive, fmpq(1), {}, [*terms, *self._modulo.excess(total)])

    def _model(
        self, positive: tuple[int, ...], blocks: list[Block], grams: Sequence[Declaration]
    ) -> Model:
        """One equation for each monomial of the remainder."""
        rows: dict[tuple[int, ...], int] = {}
        places = list[int]()
        unknowns = list[int]()
        values = list[fmpq]()

        def add(p: fmpq_mpoly, unknown: int) -> None:
            places.extend(rows.setdefault(powers, len(rows)) for powers in p.monoms())
            unknowns.extend([unknown] * len(p))
            values.extend(p.coeffs())

        add(self._modulo.remainder(self._product(positive)), 0)
        for block, gram in zip(blocks, grams, strict=True):
            factor = self._modulo.remainder(self._product(block.facts))
            for unknown, pair in zip(gram.numbers.tolist(), _pairs(block.functions), strict=True):
                add(self._modulo.remainder(factor * pair), unknown)
        row = np.array(places, dtype=np.int64)
        numerator, denominator = over_common_denominator(values)
        terms = unknown_terms(row, 0 * row, np.array(unknowns, dtype=np.int64))
        terms = replace(terms, numerator=numerator, denominator=denominator)
        matching = zero_constraint("matching", from_terms(terms, (max(len(rows), 1), 1)))
        return Model((), tuple(grams), (matching,), None)

    def _product(self, facts: Sequence[int]) -> fmpq_mpoly:
        goal = self._goal
        return math.prod((goal.facts[k].p for k in facts), start=goal.ring.constant(1))

    def _weight(self, p: fmpq_mpoly) -> Fraction:
        return max(self._modulo.weights_of(p), default=Fraction(0))

    def _basis(self, room: Fraction) -> Iterator[tuple[int, ...]]:
        """The reduced monomials of this weight; or unless all is homogeneous, up to it."""
        goal, weights = self._goal, self._modulo.weights
        used = {k for fact in (goal.claim, *goal.usable) for k in support(goal.facts[fact].p)}

        def extended(powers: tuple[int, ...], left: Fraction) -> Iterator[tuple[int, ...]]:
            check_time()
            k = len(powers)
            if k == len(weights):
                yield from [powers] if left == 0 or not self._is_homogeneous else []
                return
            for power in count() if k in used else [0]:
                padded = (*powers, power, *[0] * (len(weights) - k - 1))
                if power * weights[k] > left or not self._modulo.is_reduced(padded):
                    return
                yield from extended((*powers, power), left - power * weights[k])

        return extended((), room)


def _pairs(basis: Sequence[fmpq_mpoly]) -> Iterator[fmpq_mpoly]:
    """What each entry of a Gram matrix's upper triangle multiplies."""
    for i, j in zip(*triangle(len(basis)), strict=True):
        yield basis[i] * basis[j] * (1 if i == j else 2)
