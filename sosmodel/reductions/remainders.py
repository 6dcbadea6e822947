"""Leaving out the monomials that a set's equations reduce. Lossless.

Dividing a square's root by an equation moves a multiple of it to the equation's multiplier, and
raises no degree. What is left has no multiple of the equation's leading monomial. The dual then
has no forced kernel, which matters where that kernel is irrational.
"""

import numpy as np

from sosmodel.polynomials.bases import graded
from sosmodel.polynomials.variables import is_coefficient
from sosmodel.reductions.layout import Block, Layout


def remainders(layout: Layout) -> Layout:
    """Reduce each block by the equations before it. The layout must be the full one."""
    leading = {}
    for block in (block for block in layout.blocks if block.free):
        factor = layout.factors[block.factor]
        exponents = factor.monomials.dense(len(factor.variables))
        top = graded(exponents[factor.degrees == factor.degree])[0]
        (own,) = np.flatnonzero((exponents == top).all(axis=1))
        terms = factor.terms.take(factor.source[factor.monomial == own])
        unsure = [s for s in terms.symbols if is_coefficient(s) and not s.is_nonzero]
        if len(terms) == 1 and not terms.exponents(unsure)[terms.monomial].any():  # surely not 0
            leading[block.factor] = np.zeros(len(block.variables), dtype=top.dtype)
            leading[block.factor][np.searchsorted(block.variables, factor.variables)] = top

    def reduced(block: Block) -> Block:
        kept = np.ones(block.size, dtype=bool)
        for factor, top in leading.items():
            if not block.free or factor < block.factor:
                kept &= (block.basis.exponents < top).any(axis=1)
        return block.on(kept)

    return layout.with_blocks(list(map(reduced, layout.blocks))) if leading else layout
