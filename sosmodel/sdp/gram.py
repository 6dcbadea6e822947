"""Gram parametrisation: matching the coefficients of a constraint with those of its certificate."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sosmodel.arrays import Floats, Ints, join, ranges, triangle_size
from sosmodel.reductions.layout import Block, Layout, Weights


def unknown_count(block: Block) -> int:
    """The number of scalar unknowns in a block."""
    return block.size if block.free else int(triangle_size(block.size))


def _joined(arrays: Iterable[Weights]) -> Weights:
    return np.concatenate([np.zeros(0, dtype=np.int64), *arrays])


class Products:
    """Every product of an unknown of some blocks with a term of that block's factor.

    Unknowns, basis elements and the factors' terms are each counted on through all blocks or
    factors. Product k is ``unknown[k]``, which pairs the elements `first` and `second`, times
    ``term[k]``, and it adds to the term of ``y' F y`` that has ``key[k]``.
    """

    def __init__(self, layout: Layout, blocks: Sequence[Block]) -> None:
        self._layout, self._blocks = layout, blocks
        sizes = np.array([block.size for block in blocks], dtype=np.int64)
        free = np.repeat([block.free for block in blocks], sizes).astype(bool)
        factor = np.repeat([block.factor for block in blocks], sizes).astype(np.int64)
        rows, slots = (
            _joined(getattr(b.basis, side) for b in blocks) for side in ("rows", "slots")
        )
        element = np.arange(len(rows))
        partners = np.where(free, 1, np.repeat(np.cumsum(sizes), sizes) - element)
        first, second = element.repeat(partners), ranges(element, partners)

        width = max(support.size for support in layout.factors)
        within = np.where(free, 0, slots)
        places = _joined((k * width + f.row) * width + f.col for k, f in enumerate(layout.factors))
        self.unknown, self.term = join(
            (factor[first] * width + within[first]) * width + within[second], places
        )
        self.first, self.second = first[self.unknown], second[self.unknown]
        self._paired = ~free[self.first]
        self.rows = np.column_stack([rows[self.first], np.where(free, slots, rows)[self.second]])
        monomials = self.measure(layout.keys.of_variable)
        self.key = monomials + layout.keys.of_row[self.rows].sum(axis=1)

    def measure(self, per_variable: Weights) -> Weights:
        """For each product, the sum over its monomial's factors of a value per indeterminate."""
        elements = _joined(block.measure(per_variable) for block in self._blocks)
        terms = _joined(f.measure(per_variable)[f.monomial] for f in self._layout.factors)
        return np.asarray(
            elements[self.first] + elements[self.second] * self._paired + terms[self.term]
        )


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
