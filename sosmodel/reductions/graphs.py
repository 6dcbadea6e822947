"""Cliques of a chordal extension, which all sparsity passes use."""

import heapq
from collections.abc import Collection, Iterable

import numpy as np

from sosmodel.arrays import Ints


def chordal_cliques(nodes: Iterable[int], groups: Iterable[Collection[int]]) -> list[Ints]:
    """The maximal cliques of a small chordal graph in which every group of nodes is a clique.

    Greedy least-degree elimination. networkx's own routines for this take quadratic time or more
    in the number of nodes, which a thousand indeterminates cannot afford.
    """
    graph: dict[int, set[int]] = {node: set() for node in nodes}

    def connect(group: Collection[int]) -> None:
        for node in group:
            graph[node].update(group)
            graph[node].remove(node)

    for group in groups:
        connect(group)
    queue = [(len(graph[node]), node) for node in graph]
    heapq.heapify(queue)
    cliques: list[set[int]] = []
    holding: dict[int, list[set[int]]] = {node: [] for node in graph}
    while queue:
        degree, node = heapq.heappop(queue)
        if node not in graph or degree != len(graph[node]):
            continue
        for neighbour in (neighbours := graph.pop(node)):
            graph[neighbour].remove(node)
        if not any(neighbours <= clique for clique in holding[node]):
            cliques.append(neighbours | {node})
            connect(neighbours)
            for neighbour in neighbours:
                holding[neighbour].append(cliques[-1])
        for neighbour in neighbours:
            heapq.heappush(queue, (len(graph[neighbour]), neighbour))
    return [np.array(sorted(clique), dtype=np.int64) for clique in cliques]
