"""The term-sparsity pass (Wang, Magron and Lasserre, 2021). It can lose tightness."""

from functools import lru_cache

import numpy as np

from sosmodel.arrays import Ints, positions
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
        support = np.unique(np.concatenate([*needed, Products(layout, blocks).key]))
        blocks = [part for block in layout.blocks for part in _split(layout, block, support)]
        needed = [support]
    return layout.with_blocks(blocks)


def _split(layout: Layout, block: Block, support: Ints) -> list[Block]:
    products = Products(layout, [block])
    meets = positions(support, products.key) >= 0
    if block.free:
        return [block.on(np.unique(products.first[meets]))]
    meets &= products.first != products.second
    edges = np.unique(products.first[meets] * block.size + products.second[meets])
    return [block.on(clique) for clique in _cliques(block.size, tuple(edges.tolist()))]


@lru_cache(maxsize=32)
def _cliques(size: int, edges: tuple[int, ...]) -> list[Ints]:
    """Large sparse problems repeat a few graphs many times."""
    return chordal_cliques(range(size), (divmod(edge, size) for edge in edges))
