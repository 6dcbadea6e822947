"""Sums of squares of functions with roots, matched modulo the roots' equations.

The identity is ``claim * (multiplier + sum of s g) = sum of s g``, where each g is a product of
conditions and roots, and each s a sum of squares. A tangent line to a root is such an identity, as
is each use of Cauchy-Schwarz or Hoelder, so the solver finds whichever bound is tight.
"""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, count
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly

from sosmodel import check
from sosmodel.arrays import Objects, packing, triangle, triangle_size
from sosmodel.deadline import Deadline, check_time
from sosmodel.polynomials.conversion import over_common_denominator
from sosmodel.polynomials.matrix import from_terms
from sosmodel.polynomials.terms import unknown_terms
from sosmodel.polynomials.variables import Declaration, declare
from sosmodel.proving.equality_cases import equality_cases, vanishing
from sosmodel.proving.goals import Goal, monomials, support
from sosmodel.proving.leaves import proved
from sosmodel.proving.modulo import Modulo, root_equations
from sosmodel.proving.rewriting import Rewriter
from sosmodel.statements.model import Model, zero_constraint

_log = logging.getLogger(__name__)
_MOST_PRODUCTS = 130  # of conditions and roots; all those of seven of them
_ENTRIES_IN_A_SECOND = 2500  # of Gram matrices, with the rounding and the check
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
        """Those that span."""
        rows = (zip(row, self.basis, strict=True) for row in self.span.tolist())
        return [sum(c * monomial for c, monomial in row if c) for row in rows]

    def in_monomials(self, packed: Objects) -> list[fmpq]:
        """The upper triangle of a Gram matrix for the functions, as that of one for the basis."""
        size = self.span.nrows()
        gram = self.span.transpose() * fmpq_mat(packed[packing(size)].tolist()) * self.span
        return [gram[int(i), int(j)] for i, j in zip(*triangle(len(self.basis)), strict=True)]


def by_roots(goal: Goal, deadline: Deadline, levels: slice) -> check.Proof | None:
    """Some of the identities, in the order of their degree."""
    goal = _without_idle_roots(goal)
    equations = [k for k in goal.usable if goal.facts[k].sense == "=="]
    modulo = Modulo(goal, list(dict.fromkeys([*root_equations(goal), *equations])))
    generators = _generators(goal, modulo)
    used = (goal.facts[k].p for k in (goal.claim, *equations, *generators))
    rewriter, multiplier = Rewriter(goal), None
    if all(len(modulo.weights_of(p)) <= 1 for p in used):
        multiplier = rewriter.away_from_origin()
    relaxation = _Relaxation(rewriter.goal, modulo, generators, multiplier)
    for power in range(_HIGHEST_EXCESS + 1)[levels]:
        positive, blocks = relaxation.level(power)
        entries = sum(triangle_size(block.span.nrows()) for block in blocks)
        if entries > _ENTRIES_IN_A_SECOND * deadline.left:
            break
        deadline.progress(f"roots, with {len(blocks)} products")
        _log.debug("roots: power %d, %d blocks, %d entries", power, len(blocks), entries)
        if proof := relaxation.solve(positive, blocks, deadline):
            return rewriter.finish(proof)
    return None


def _without_idle_roots(goal: Goal) -> Goal:
    """Without the facts about roots that neither the claim nor a stated condition holds."""
    stated = (k for k in goal.usable if k not in goal.implied | goal.provisos)
    held = (j for k in (goal.claim, *stated) for j in support(goal.facts[k].p))
    needed = goal.with_arguments([*range(goal.free), *held])
    return goal.without(k for k in goal.usable if not needed >= set(support(goal.facts[k].p)))


def _generators(goal: Goal, modulo: Modulo) -> list[int]:
    """The inequalities to multiply by. A radicand's sign follows from its root, and is left out."""
    seen = [own.argument for k, own in goal.definitions.items() if k in goal.variables]
    found = []
    for k in (k for k in goal.usable if goal.facts[k].sense != "=="):
        p = goal.facts[k].p
        scale = abs(p.leading_coefficient())
        if not any(p * abs(q.leading_coefficient()) == q * scale for q in seen):
            seen.append(p)
            found.append(k)
    return found


class _Relaxation:
    """With a `multiplier`, the fact that a sum of the variables is positive, all is homogeneous."""

    def __init__(
        self, goal: Goal, modulo: Modulo, generators: list[int], multiplier: int | None
    ) -> None:
        self._goal, self._modulo, self._multiplier = goal, modulo, multiplier
        self._products: list[tuple[int, ...]] = []
        for size in range(len(generators) + 1):
            if size > 1 and len(self._products) + math.comb(len(generators), size) > _MOST_PRODUCTS:
                break
            self._products += combinations(generators, size)
        self._weights = {k: self._weight(goal.facts[k].p) for k in (goal.claim, *generators)}
        self._tight = [
            (case, {k for k in self._weights if not case.sign(goal.facts[k].p)})
            for case in ([] if goal.is_strict else equality_cases(goal))
        ]

    def level(self, power: int) -> tuple[tuple[int, ...], list[Block]]:
        """The strict facts whose product is matched, and the blocks, at a higher degree."""
        goal, multiplier, own = self._goal, self._multiplier, self._weights[self._goal.claim]
        positive: tuple[int, ...] = () if goal.is_strict else (goal.claim,)
        total = own + power
        if multiplier is not None:
            step = self._weight(goal.facts[multiplier].p)
            times = power + (math.ceil(own / step) if goal.is_strict else 0)
            positive += (multiplier,) * times
            total = times * step + (0 if goal.is_strict else own)
        products = [*self._products, *((*which, goal.claim) for which in self._products)]
        rooms = [(total - sum(self._weights[k] for k in which)) / 2 for which in products]
        bases = {room: list(self._basis(room)) for room in set(rooms)}
        blocks = []
        for which, room in zip(products, rooms, strict=True):
            # Unless the product is itself 0 at a point where the claim is tight, the squares are.
            binding = [case for case, zeros in self._tight if zeros.isdisjoint(which)]
            if span := vanishing(bases[room], binding):
                blocks.append(Block(which, bases[room], fmpq_mat(span)))
        return positive, blocks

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
        places, unknowns, values = list[int](), list[int](), list[fmpq]()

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

    def _basis(self, room: Fraction) -> Iterator[fmpq_mpoly]:
        """The reduced monomials of this weight; or unless all is homogeneous, up to it."""
        goal, weights = self._goal, self._modulo.weights
        used = {k for own in (goal.claim, *goal.usable) for k in support(goal.facts[own].p)}

        def extended(powers: tuple[int, ...], left: Fraction) -> Iterator[tuple[int, ...]]:
            check_time()
            if (k := len(powers)) == len(weights):
                yield from [powers] if left == 0 or self._multiplier is None else []
                return
            for power in count() if k in used else [0]:
                padded = (*powers, power, *[0] * (len(weights) - k - 1))
                if power * weights[k] > left or not self._modulo.is_reduced(padded):
                    return
                yield from extended((*powers, power), left - power * weights[k])

        return (goal.ring.term(1, powers) for powers in extended((), room))


def _pairs(basis: Sequence[fmpq_mpoly]) -> Iterator[fmpq_mpoly]:
    """What each entry of a Gram matrix's upper triangle multiplies."""
    for i, j in zip(*triangle(len(basis)), strict=True):
        yield basis[i] * basis[j] * (1 if i == j else 2)
