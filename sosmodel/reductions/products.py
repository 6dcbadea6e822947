"""The terms that a certificate's blocks produce."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from sosmodel.arrays import join, ranges
from sosmodel.check import Monomial
from sosmodel.polynomials.powers import Weights
from sosmodel.reductions.layout import Block, Layout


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

    def factors(self, product: int) -> Monomial:
        """The monomial of one product."""
        elements, terms = self._factors
        second = elements[self.second[product]] if self._paired[product] else ()
        return tuple(sorted(elements[self.first[product]] + second + terms[self.term[product]]))

    @cached_property
    def _factors(self) -> tuple[list[Monomial], list[Monomial]]:
        elements = [monomial for block in self._blocks for monomial in block.factors]
        return elements, [f.factors[k] for f in self._layout.factors for k in f.monomial]
