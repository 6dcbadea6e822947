"""Confining a certificate to the monomials that the user listed. It can lose tightness."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from sosmodel.arrays import Bools, Ints, positions, triangle, unique_rows
from sosmodel.polynomials.bases import graded
from sosmodel.reductions.layout import Basis, Block, Layout, Support


def listed_basis(layout: Layout, bases: Sequence[Ints]) -> Layout:
    """Give each row its own exponents, which are over all the program's indeterminates.

    A multiplier keeps the monomials whose products with its condition the plain block can match.
    """
    weights = layout.keys.of_variable

    @cache
    def products(first: int, second: int) -> Ints:
        left, right = bases[first], bases[second]
        return unique_rows((left[:, None] + right).reshape(len(left) * len(right), len(weights)))[0]

    def matched(exponents: Ints, factor: Support, first: int, second: int) -> Bools:
        known = np.unique(products(first, second) @ weights)
        wanted = (exponents @ weights)[:, None] + factor.measure(weights)
        return np.asarray((positions(known, wanted) >= 0).all(axis=1))

    def confined(block: Block) -> Block:
        factor = layout.factors[block.factor]
        parts: list[tuple[Ints, int, int]] = []
        term = np.zeros(len(weights), dtype=np.int64)
        term[factor.variables] = factor.monomials.dense(len(factor.variables))[0]
        if block.free:
            for row, slot in zip(*triangle(len(bases)), strict=True):
                quotients = products(row, slot) - term
                kept = (quotients >= 0).all(axis=1) & matched(quotients, factor, row, slot)
                parts.append((quotients[kept], row, slot))
        else:
            for row, basis in enumerate(bases):
                if block.factor:
                    squares = products(row, row) - term
                    basis = graded(squares[((squares >= 0) & (squares % 2 == 0)).all(axis=1)] // 2)
                kept = matched(2 * basis, factor, row, row)
                parts += [(basis[kept], row, slot) for slot in range(block.slots)]
        tables, rows, slots = zip(*parts, strict=True)
        counts = list(map(len, tables))
        chosen = Basis(np.vstack(tables), np.repeat(rows, counts), np.repeat(slots, counts))
        degree = int(chosen.exponents.sum(axis=1).max(initial=0))
        return replace(block, variables=np.arange(len(weights)), degree=degree, chosen=chosen)

    return layout.with_blocks([confined(block) for block in layout.blocks])
