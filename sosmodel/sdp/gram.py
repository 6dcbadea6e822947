"""Gram parametrisation: matching the coefficients of a constraint with those of its certificate."""

from dataclasses import dataclass

import numpy as np

from sosmodel.arrays import Floats, Ints, triangle_size
from sosmodel.reductions.layout import Block, Layout
from sosmodel.reductions.products import Products


def unknown_count(block: Block) -> int:
    """The number of scalar unknowns in a block."""
    return block.size if block.free else int(triangle_size(block.size))


@dataclass(frozen=True, eq=False)
class Matching:
    """The equations ``certificate - constraint = 0``, one for each monomial of ``y' F y``.

    Entry k adds ``weight[k]`` times a coefficient to ``equation[k]``. The entries for the
    subject's terms come first, in their order, and those of the blocks follow.
    """

    keys: Ints
    rows: Ints
    equation: Ints
    weight: Ints
    products: Products
    layout: Layout

    def levels(self, sizes: Floats) -> Floats:
        """log2 of the size of each equation's monomial, from that of each indeterminate."""
        subject, levels = self.layout.subject, np.zeros(len(self.keys))
        if sizes.any():
            stated = subject.measure(sizes)[subject.monomial]
            levels[self.equation] = np.append(stated, self.products.measure(sizes))
        return levels


def match(layout: Layout) -> Matching:
    """Write the equations of a layout. The result's `rows` has the place of each in F."""
    subject, products = layout.subject, Products(layout, layout.blocks)
    keys = layout.subject_keys()
    distinct, equation = np.unique(np.append(keys, products.key), return_inverse=True)
    stated, produced = equation[: len(keys)], equation[len(keys) :]
    rows = np.zeros((len(distinct), 2), dtype=np.int64)
    rows[stated, 0], rows[stated, 1], rows[produced] = subject.row, subject.col, products.rows
    weight = np.append(
        -subject.weight * np.where(subject.row == subject.col, 1, 2),
        np.where(products.first == products.second, 1, 2),
    )
    return Matching(distinct, rows, equation, weight, products, layout)
