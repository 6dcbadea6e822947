"""The sign-symmetry pass. Lossless.

If flipping the signs of some indeterminates and matrix rows leaves a constraint and its set as
they are, averaging a certificate over those flips gives one whose Gram matrices only pair basis
elements that change sign alike (Löfberg, 2009).
"""

from collections import defaultdict

import numpy as np

from sosmodel.arrays import Bools, Ints
from sosmodel.polynomials.parity import ParitySpan, parities
from sosmodel.polynomials.powers import Powers
from sosmodel.reductions.layout import Layout


def sign_symmetry(layout: Layout) -> Layout:
    """Split each Gram block by the way its elements change sign."""
    layout.require_room()
    span, shift = _invariants(layout), len(layout.keys.of_variable)
    blocks = []
    for block in layout.blocks:
        if block.is_number:
            blocks.append(block)
            continue
        basis = block.basis
        classes = defaultdict(list)
        for k, parity in enumerate(parities(Powers.of(basis.exponents), block.variables)):
            partner = 1 << shift + int(basis.slots[k]) if block.free else 0
            classes[span.remainder(parity ^ (1 << shift + int(basis.rows[k])) ^ partner)].append(k)
        groups = [classes[0]] if block.free else classes.values()
        blocks += [block.on(np.array(group, dtype=np.int64)) for group in groups]
    return layout.with_blocks(blocks)


def changes_sign(layout: Layout, variables: Ints, exponents: Ints) -> Bools:
    """For each monomial and each entry of the matrix, whether some symmetry negates that term."""
    span, shift = _invariants(layout), len(layout.keys.of_variable)
    rows = np.array([span.remainder(1 << shift + k) for k in range(layout.subject.size)], object)
    of_rows = np.array(
        [span.remainder(parity) for parity in parities(Powers.of(exponents), variables)], object
    )
    return np.asarray(of_rows[:, None, None] ^ rows[:, None] ^ rows).astype(bool)


def _invariants(layout: Layout) -> ParitySpan:
    subject, shift = layout.subject, len(layout.keys.of_variable)
    of_subject = parities(subject.monomials, subject.variables)
    invariant = {
        of_subject[monomial] ^ (1 << shift + row) ^ (1 << shift + col)
        for monomial, row, col in subject.pattern.tolist()
    }
    for factor in layout.factors:
        invariant.update(parities(factor.monomials, factor.variables))
    return ParitySpan(invariant)
