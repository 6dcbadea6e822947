"""The quotient-ring pass. Lossless, and it may be stronger than the stated order.

Coefficients are matched modulo the set's equations. The bases then need only irreducible
monomials, and the equations no multipliers: those are found afterwards, by division.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq

from sosmodel.arrays import Ints, object_array
from sosmodel.check import Matrix
from sosmodel.evidence.certificate import Element, Part
from sosmodel.polynomials.ideals import Ideal, Polynomial, ideal_of
from sosmodel.polynomials.variables import is_coefficient
from sosmodel.reductions.layout import Block, Layout, Support


def quotient_ring(layout: Layout, *, completing: bool, keeping: Sequence[Ints] = ()) -> Layout:
    """Unchanged for inexact data, or if the bases would lose one of the permutations to keep."""
    equalities = sorted({block.factor for block in layout.blocks if block.free})
    symbols = (s for part in (layout.subject, *layout.factors) for s in part.terms.symbols)
    if not equalities or any(map(is_coefficient, symbols)):
        return layout
    equations = {k: _polynomial(layout.factors[k]) for k in equalities}
    if (ideal := ideal_of(equations, completing=completing)) is None:
        return layout
    leading = {rule.leading for rule in ideal.rules}
    if any(tuple(sorted(p[list(m)].tolist())) not in leading for p in keeping for m in leading):
        return layout
    blocks = [_reduced(block, ideal) for block in layout.blocks if not block.free]
    return replace(layout, ideal=ideal).with_blocks(blocks)


def multiplier_parts(ideal: Ideal, rest: Matrix) -> tuple[Part, ...]:
    """The multipliers that leave only irreducible monomials of what a certificate left over."""
    entries: dict[tuple[int, int], Polynomial] = defaultdict(dict)
    for (row, col, monomial), value in rest.items():
        entries[row, col][monomial] = value
    found: dict[int, dict[Element, fmpq]] = defaultdict(dict)
    for place, polynomial in entries.items():
        for factor, own in ideal.multipliers(polynomial).items():
            found[factor] |= {Element(*place, m): value for m, value in own.items() if value}
    return tuple(Part(k, tuple(own), object_array(own.values())) for k, own in found.items() if own)


def _polynomial(factor: Support) -> Polynomial:
    terms = factor.terms
    values = (fmpq(numerator, terms.denominator) for numerator in terms.numerator[factor.source])
    return {factor.factors[k]: value for k, value in zip(factor.monomial, values, strict=True)}


def _reduced(block: Block, ideal: Ideal) -> Block:
    """A rule counts only if it stays within the block's indeterminates."""
    own, kept = set(block.variables.tolist()), np.ones(block.size, dtype=bool)
    for rule in ideal.rules:
        if all(map(own.issuperset, (rule.leading, *rule.rest))):
            top = np.bincount(np.searchsorted(block.variables, rule.leading), minlength=len(own))
            kept &= (block.basis.exponents < top).any(axis=1)
    return block.on(kept)
