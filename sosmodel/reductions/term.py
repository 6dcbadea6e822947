"""The term-sparsity pass (Wang, Magron and Lasserre, 2021). It can lose tightness."""

from functools import lru_cache

import numpy as np

from sosmodel.arrays import Bools, Ints, positions
from sosmodel.deadline import check_time
from sosmodel.reductions.graphs import chordal_cliques
from sosmodel.reductions.layout import Block, Layout
from sosmodel.reductions.products import Products


def term_sparsity(layout: Layout, sparse_order: int = 1) -> Layout:
    """Pair only the basis elements whose product meets a term that is already needed.

    At first the needed terms are those of the constraint and its set, and the squares of the
    basis. Each further sparse order adds the terms that the previous blocks produce.
    """
    layout.require_room()
    keys = layout.keys
    squares = 2 * keys.of_row[: layout.subject.size, None]
    needed = [layout.subject_keys()]
    needed += [(f.measure(keys.of_variable) + squares).ravel() for f in layout.factors]
    needed += [2 * layout.element_keys(block) for block in layout.blocks if block.factor == 0]
    blocks: list[Block] = []
    for _ in range(sparse_order):
        check_time()
        support = _KeySet(np.concatenate([*needed, Products(layout, blocks).key]))
        blocks = [part for block in layout.blocks for part in _split(layout, block, support)]
        needed = [support.keys]
    return layout.with_blocks(blocks)


class _KeySet:
    """A set of keys. Few that are asked for are in it, and their last bits rule out the rest."""

    def __init__(self, keys: Ints) -> None:
        self.keys, self._mask = np.unique(keys), (16 << len(keys).bit_length()) - 1
        self._endings = np.zeros(self._mask + 1, dtype=bool)
        self._endings[self.keys & self._mask] = True

    def holds(self, keys: Ints) -> Bools:
        found: Bools = self._endings[keys & self._mask]
        found[found] = positions(self.keys, keys[found]) >= 0
        return found


def _split(layout: Layout, block: Block, support: _KeySet) -> list[Block]:
    factor, elements = layout.factors[block.factor], layout.element_keys(block)
    terms = factor.measure(layout.keys.of_variable)[factor.monomial]
    if block.free:
        return [block.on(support.holds(elements[:, None] + terms).sum(axis=1) > 0)]
    meets, slots = np.zeros((block.size, block.size), dtype=bool), block.basis.slots
    for key, row, col in zip(terms, factor.row, factor.col, strict=True):
        check_time()
        left, right = slots == row, slots == col
        meets[np.ix_(left, right)] |= support.holds(elements[left, None] + (elements[right] + key))
    edges = np.flatnonzero(np.triu(meets, 1))
    return [block.on(clique) for clique in _cliques(block.size, tuple(edges.tolist()))]


@lru_cache(maxsize=32)
def _cliques(size: int, edges: tuple[int, ...]) -> list[Ints]:
    """Large sparse problems repeat a few graphs many times."""
    return chordal_cliques(range(size), (divmod(edge, size) for edge in edges))
