"""Sorting the unknowns into two sides, such that fixing either one leaves an ordinary program."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from sosmodel.polynomials.terms import Terms, expand_families
from sosmodel.polynomials.variables import declaration_of, is_product, split_products
from sosmodel.statements.model import Constraint, Model


class Sides(NamedTuple):
    """Two sets of scalar unknowns, each of which has a factor of every product.

    The `leading` side has what the user is after, such as a Lyapunov function and its level, and
    all unknowns in sets. The `following` side has the likes of multipliers and controllers.
    """

    leading: frozenset[int]
    following: frozenset[int]


def sides_of(model: Model, started: Collection[int]) -> Sides:
    """Colour the graph of products. The objective, the sets and the `started` unknowns lead."""
    import networkx as nx  # slow to import

    graph = nx.Graph(sorted(_products(model)))
    in_sets = set(map(_node, unknowns_in_sets(model)))
    objective = () if model.objective is None else unknowns_in(model.objective.expression.terms)
    preferences = [in_sets, set(map(_node, objective)), set(map(_node, started))]

    def merit(nodes: set[int]) -> list[int]:
        cones = sum(declaration_of(node).cone for node in nodes)
        return [*(bool(nodes & wanted) for wanted in preferences), -cones, len(nodes)]

    leading, following = set(in_sets), set[int]()
    for component in nx.connected_components(graph):
        depths = nx.shortest_path_length(graph, min(component))
        even = {node for node, depth in depths.items() if depth % 2 == 0}
        first, second = sorted([even, component - even], key=merit, reverse=True)
        leading |= first
        following |= second
    for edge in graph.edges:  # An odd cycle, as a square is, leaves some product on one side.
        for side in (leading, following):
            if side.isdisjoint(edge):
                side.add(max(edge))
    return Sides(_members(leading), _members(following))


def unknowns_in(terms: Terms) -> set[int]:
    """The scalar unknowns of some terms, those in products included."""
    return set(
        np.concatenate(split_products(np.unique(expand_families(terms).variable))).tolist()
    ) - {0}


def unknowns_of(constraint: Constraint) -> set[int]:
    """The scalar unknowns of a constraint and of its set."""
    parts = (constraint.matrix, *constraint.domain.factors)
    return {number for part in parts for number in unknowns_in(part.terms)}


def unknowns_in_sets(model: Model) -> set[int]:
    """The scalar unknowns that the sets of the constraints depend on."""
    conditions = (g for constraint in model.constraints for g in constraint.domain.conditions)
    return {number for g in conditions for number in unknowns_in(g.expression.terms)}


def _products(model: Model) -> Iterator[tuple[int, int]]:
    numbers = np.unique(np.concatenate([matrix.terms.variable for matrix in model.matrices]))
    first, second = split_products(numbers[is_product(numbers)])
    nodes = {number: _node(number) for number in np.union1d(first, second).tolist()}
    yield from {(nodes[a], nodes[b]) for a, b in zip(first.tolist(), second.tolist(), strict=True)}


def _node(number: int) -> int:
    """A semidefinite matrix can only be fixed whole, so its first entry stands for all."""
    declaration = declaration_of(number)
    return declaration.start if declaration.cone else number


def _members(nodes: set[int]) -> frozenset[int]:
    members = set(nodes)
    for declaration in map(declaration_of, nodes):
        if declaration.cone:
            members.update(declaration.numbers.tolist())
    return frozenset(members)
