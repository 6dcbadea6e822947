"""Gram parametrisation: matching the coefficients of a constraint with those of its certificate."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sosmodel.arrays import Ints, join, ranges, triangle_size
from sosmodel.reductions.layout import Block, Layout


def unknown_count(block: Block) -> int:
    """The number of scalar unknowns in a block."""
    return block.size if block.free else int(triangle_size(block.size))


def _joined(arrays: Iterable[Ints], *width: int) -> Ints:
    return np.concatenate([np.zeros((0, *width), dtype=np.int64), *arrays])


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
        monomials = self.measure(layout.keys.of_variable[:, None])[:, 0]
        self.key = monomials + layout.keys.of_row[self.rows].sum(axis=1)

    def measure(self, per_variable: Ints) -> Ints:
        """For each product, the sum over its monomial's factors of a row for each indeterminate."""
        width = per_variable.shape[1]
        elements = _joined((block.measure(per_variable) for block in self._blocks), width)
        terms = _joined((f.measure(per_variable)[f.monomial] for f in self._layout.factors), width)
        return np.asarray(
            elements[self.first] + elements[self.second] * self._paired[:, None] + terms[self.term]
        )


@dataclass(frozen=True, eq=False)
class Matching:
    """The equations ``certificate - constraint = 0``, one for each monomial of ``y' F y``.

    Entry k adds ``weight[k]`` times a coefficient to ``equation[k]``. The entries for the
    subject's terms come first, in their order, and those of the blocks follow.
    """

    keys: Ints
    rows: Ints
    levels: Ints
    equation: Ints
    weight: Ints
    products: Products


def match(layout: Layout, scales: Ints) -> Matching:
    """Write the equations of a layout.

    Each column of `scales` gives log2 of a typical size for each indeterminate. The result's
    `levels` has the matching size of each equation's monomial, and `rows` its place in F.
    """
    subject, products = layout.subject, Products(layout, layout.blocks)
    keys = layout.subject_keys()
    distinct, equation = np.unique(np.append(keys, products.key), return_inverse=True)
    stated, produced = equation[: len(keys)], equation[len(keys) :]
    rows = np.zeros((len(distinct), 2), dtype=np.int64)
    rows[stated, 0], rows[stated, 1], rows[produced] = subject.row, subject.col, products.rows
    levels = np.zeros((len(distinct), scales.shape[1]), dtype=np.int64)
    levels[stated], levels[produced] = (
        subject.measure(scales)[subject.monomial],
        products.measure(scales),
    )
    weight = np.append(
        -subject.weight * np.where(subject.row == subject.col, 1, 2),
        np.where(products.first == products.second, 1, 2),
    )
    return Matching(distinct, rows, levels, equation, weight, products)
