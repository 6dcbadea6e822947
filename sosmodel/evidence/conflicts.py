"""Constraints that conflict at a few points, whatever their certificates' degrees."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq

from sosmodel.arrays import Objects, triangle, triangle_size
from sosmodel.evidence.points import Point
from sosmodel.exact import exact_zeros
from sosmodel.polynomials.terms import expand_families
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Model


class Weight(NamedTuple):
    """A matrix X for a constraint at a point of its set. Unless that is an identity, X is PSD."""

    constraint: str
    point: Point
    X: Objects


Conflict = Sequence[Weight]
"""The sum of ``<X, constraint at the point>`` is negative for all values of the unknowns."""


def cone_weights(model: Model, conflict: Conflict, parameters: Parameters) -> Iterator[Objects]:
    """For each semidefinite unknown in turn, the X that takes it out of a conflict's sum."""
    constraints = {constraint.name: constraint for constraint in model.constraints}
    sums: dict[int, fmpq] = {}
    for name, point, X in conflict:
        terms = expand_families(
            constraints[name].claim.expression.subs({**point, **parameters}).terms
        )
        shares = terms.numerator * X[terms.row, terms.col] / fmpq(terms.denominator)
        for number, share in zip(terms.variable.tolist(), shares, strict=True):
            sums[number] = sums.get(number, 0) + share
    margins = {constraint.margin for constraint in model.constraints}
    for d in (d for d in model.declarations if d.cone and d not in margins):
        for start in range(d.start, d.start + d.count, triangle_size(d.symmetric)):
            half = exact_zeros((d.symmetric,) * 2)
            half[triangle(d.symmetric)] = [
                -sums.get(start + k, fmpq(0)) / 2 for k in range(triangle_size(d.symmetric))
            ]
            yield np.asarray(half + half.T)
