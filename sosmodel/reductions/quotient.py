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
from sosmodel.check import Matrix, Monomial
from sosmodel.evidence.certificate import Element, Part
from sosmodel.polynomials.bases import graded
from sosmodel.polynomials.ideals import Ideal, Polynomial, ideal_of
from sosmodel.polynomials.variables import is_coefficient
from sosmodel.reductions.layout import Block, Layout, Support


def quotient_ring(layout: Layout, *, completing: bool, keeping: Sequence[Ints] = ()) -> Layout:
    """Match coefficients modulo the ideal of the set's equations.

    The layout stays as it is for inexact data, or if the bases would lose one of the permutations
    in `keeping`. With `completing`, the equations may be completed to a Groebner basis.
    """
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


def remainders(layout: Layout) -> Layout:
    """Leave out the monomials that the set's equations reduce, but keep their multipliers.

    This form of the pass also takes irrational data. Dividing a square's root by an equation
    moves a multiple of it to the equation's multiplier, and raises no degree. The dual then has no
    forced kernel, which matters where that kernel is irrational. It serves the search for rays
    alone, since it removes the Gram entries that would absorb rounding.

    Each multiplier is reduced by the equations before its own. The layout must be the full one.
    """
    equalities = {block.factor for block in layout.blocks if block.free}
    leading = {k: _sure_leading_monomial(layout.factors[k]) for k in sorted(equalities)}
    if not any(leading.values()):
        return layout
    blocks = []
    for block in layout.blocks:
        tops = [top for k, top in leading.items() if top and (not block.free or k < block.factor)]
        blocks.append(_without_multiples(block, tops))
    return layout.with_blocks(blocks)


def multiplier_parts(ideal: Ideal, rest: Matrix) -> tuple[Part, ...]:
    """The multipliers that leave only irreducible monomials of what a certificate left over."""
    entries: dict[tuple[int, int], Polynomial] = defaultdict(dict)
    for (row, col, monomial), value in rest.items():
        entries[row, col][monomial] = value
    found: dict[int, dict[Element, fmpq]] = defaultdict(dict)
    for place, polynomial in entries.items():
        for factor, multiplier in ideal.multipliers(polynomial).items():
            found[factor] |= {Element(*place, m): value for m, value in multiplier.items() if value}
    return tuple(
        Part(k, tuple(entries), object_array(entries.values()))
        for k, entries in found.items()
        if entries
    )


def _polynomial(factor: Support) -> Polynomial:
    terms = factor.terms
    values = (fmpq(numerator, terms.denominator) for numerator in terms.numerator[factor.source])
    return {factor.factors[k]: value for k, value in zip(factor.monomial, values, strict=True)}


def _sure_leading_monomial(factor: Support) -> Monomial | None:
    """The highest monomial of an equation; None if its coefficient might be 0."""
    exponents = factor.monomials.dense(len(factor.variables))
    top = graded(exponents[factor.degrees == factor.degree])[0]
    (place,) = np.flatnonzero((exponents == top).all(axis=1))
    terms = factor.terms.take(factor.source[factor.monomial == place])
    unsure = [s for s in terms.symbols if is_coefficient(s) and not s.is_nonzero]
    if len(terms) > 1 or terms.exponents(unsure)[terms.monomial].any():
        return None
    return tuple(np.repeat(factor.variables, top).tolist())


def _reduced(block: Block, ideal: Ideal) -> Block:
    """Reduce a block's basis by those rules of the ideal that stay within its indeterminates."""
    variables = set(block.variables.tolist())
    within = [
        rule for rule in ideal.rules if all(map(variables.issuperset, (rule.leading, *rule.rest)))
    ]
    return _without_multiples(block, [rule.leading for rule in within])


def _without_multiples(block: Block, monomials: Sequence[Monomial]) -> Block:
    """Drop the basis elements that one of these monomials, in the block's own symbols, divides."""
    kept = np.ones(block.size, dtype=bool)
    for monomial in monomials:
        places = np.searchsorted(block.variables, monomial)
        exponents = np.bincount(places, minlength=len(block.variables))
        kept &= (block.basis.exponents < exponents).any(axis=1)
    return block.on(kept)
