"""The correlative-sparsity pass (Waki, Kim, Kojima and Muramatsu, 2006). It can lose tightness."""

from collections import defaultdict
from dataclasses import replace

from sosmodel.reductions.graphs import chordal_cliques
from sosmodel.reductions.layout import Layout


def correlative_sparsity(layout: Layout) -> Layout:
    """Give each block only a clique of indeterminates that occur together in a term or a factor."""
    subject = layout.subject
    groups = {tuple(dict.fromkeys(monomial)) for monomial in subject.factors}
    # A product of conditions gets a multiplier only where one clique holds it anyway.
    conditions = layout.factors[: len(layout.factors) - layout.products]
    groups |= {tuple(factor.variables.tolist()) for factor in conditions}
    cliques = chordal_cliques(sorted({node for group in groups for node in group}), sorted(groups))
    if not cliques:
        return layout
    holding = defaultdict(set)
    for index, clique in enumerate(cliques):
        for node in clique.tolist():
            holding[node].add(index)

    blocks = []
    for block in layout.blocks:
        needed = layout.factors[block.factor].variables.tolist()
        homes = set.intersection(*(holding[n] for n in needed)) if needed else range(len(cliques))
        blocks += [replace(block, variables=cliques[index]) for index in sorted(homes)]
    return layout.with_blocks(blocks)
