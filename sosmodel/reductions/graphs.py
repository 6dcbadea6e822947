"""Cliques of a chordal extension, which all sparsity passes use."""

import heapq
from collections.abc import Collection, Iterable

import numpy as np

from sosmodel.arrays import Ints
from sosmodel.deadline import check_time


def chordal_cliques(nodes: Iterable[int], groups: Iterable[Collection[int]]) -> list[Ints]:
    """The maximal cliques of a small chordal graph in which every group of nodes is a clique.

    A graph that is chordal already gets no edge. networkx's own routines for this take quadratic
    time or more in the number of nodes, which a thousand indeterminates cannot afford.
    """
    graph: dict[int, set[int]] = {node: set() for node in nodes}

    def connect(group: Collection[int]) -> None:
        for node in group:
            graph[node].update(group)
            graph[node].remove(node)

    for group in groups:
        connect(group)
    cliques: list[set[int]] = []
    holding: dict[int, list[set[int]]] = {node: [] for node in graph}
    # Least degree first; but a node that would add edges waits for all that add none.
    queue = [(False, len(graph[node]), node) for node in graph]
    heapq.heapify(queue)
    while queue:
        check_time()
        has_waited, degree, node = heapq.heappop(queue)
        if node not in graph or degree != len(neighbours := graph[node]):
            continue
        is_new = not any(neighbours <= clique for clique in holding[node])
        if is_new and not has_waited and any(len(neighbours - graph[k]) > 1 for k in neighbours):
            heapq.heappush(queue, (True, degree, node))
            continue
        if is_new:
            cliques.append(neighbours | {node})
            connect(neighbours)
        for neighbour in graph.pop(node):
            graph[neighbour].remove(node)
            holding[neighbour] += cliques[-1:] * is_new
            heapq.heappush(queue, (False, len(graph[neighbour]), neighbour))
    return [np.array(sorted(clique), dtype=np.int64) for clique in cliques]
