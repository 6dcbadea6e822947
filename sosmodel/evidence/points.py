"""Points: whether one is in a set, and whether a constraint fails there."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp
from flint import fmpq

from sosmodel import check
from sosmodel.evidence.feasibility import as_matrix
from sosmodel.polynomials.matrix import Relation
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.assumptions import admits
from sosmodel.statements.domains import Domain
from sosmodel.statements.model import Model

Point = Mapping[sp.Symbol, sp.Rational]
_NUMBERS = Model((), (), (), None)


@dataclass(frozen=True)
class Counterexample:
    """A point of a constraint's set at which it fails, whatever the unknowns are."""

    constraint: str
    point: Point


def refutes(model: Model, evidence: Counterexample, parameters: Parameters) -> bool:
    """True only if the point is in the constraint's set, and the constraint is false there."""
    (constraint,) = (c for c in model.constraints if c.name == evidence.constraint)
    fails = decide(constraint.claim, evidence.point, parameters) is False
    return (
        fails and admits(evidence.point) and contains(constraint.domain, evidence.point, parameters)
    )


def contains(domain: Domain, point: Point, parameters: Parameters) -> bool:
    """True only if the point is in the set."""
    return all(decide(condition, point, parameters) for condition in domain.conditions)


def decide(relation: Relation, point: Point, parameters: Parameters) -> bool | None:
    """The truth of a relation at a point; None if it is open, or too close to call."""
    there = relation.expression.subs({**point, **parameters})
    sense = relation.sense.replace(">>", ">=")
    if there.terms.variable.any() or there.indeterminates:
        return None
    try:
        values, error_bounds = as_matrix(there.terms, _NUMBERS, {})
    except check.NotProved:
        return None
    error_bound, size = sum(error_bounds.values(), fmpq(0)), there.shape[0]
    if sense == "==" and error_bound:
        return False if any(abs(value) > error_bound for value in values.values()) else None
    verdicts, places = set(), [(i, j, ()) for i in range(size) for j in range(size)]
    for move in {error_bound, -error_bound}:  # The true matrix lies between these two.
        moved: check.Matrix = {p: values.get(p, 0) + move * int(p[0] == p[1]) for p in places}
        verdicts.add(check.Relation(moved, size, sense).holds())
    return verdicts.pop() if len(verdicts) == 1 else None
