"""Chordal decomposition of a sparse matrix. Lossless for an LMI, and otherwise lossy."""

from dataclasses import replace

from sosmodel.reductions.graphs import chordal_cliques
from sosmodel.reductions.layout import Layout


def chordal_decomposition(layout: Layout) -> Layout:
    """Write the matrix as a sum of smaller ones, each on a clique of its sparsity pattern."""
    subject = layout.subject
    edges = {(row, col) for _, row, col in subject.pattern.tolist() if row != col}
    cliques = chordal_cliques(range(subject.size), sorted(edges))
    return layout.with_blocks([replace(b, rows=rows) for b in layout.blocks for rows in cliques])
