"""Multipliers that refute linear matrix inequalities, checked against the statement itself."""

from collections.abc import Mapping

import numpy as np
from flint import fmpq

from sosmodel.arrays import Ints, Objects, packing, positions, triangle
from sosmodel.check import require
from sosmodel.evidence.duality import ExactSDP, require_refuted
from sosmodel.exact import ExactMatrix, exact_zeros, orthogonal_part
from sosmodel.polynomials.balls import coefficient_values
from sosmodel.polynomials.terms import expand_families
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Constraint, Model


def require_refuted_by(
    model: Model, multipliers: Mapping[str, Objects], parameters: Parameters
) -> None:
    """Raise NotProved unless the sum of ``<X, constraint>`` shows that not all of them hold."""
    constraints = [c for c in model.constraints if c.name in multipliers]
    require(bool(constraints), "there is no multiplier")
    y, weights = [], []
    for constraint in constraints:
        X = multipliers[constraint.name]
        i, j = triangle(len(X))
        y.append(np.where(i == j, X[i, j], X[i, j] + X[j, i]))
        weights.append(np.abs(X[i, i] * X[j, j]))
    sdp = _with_slacks(model, constraints, parameters)
    require_refuted(sdp, _cancelling(sdp, np.concatenate(y), np.concatenate(weights)))


def _cancelling(sdp: ExactSDP, y: Objects, weights: Objects) -> Objects:
    """The nearest y under which the free unknowns drop out. The weights make that free of units."""
    if not sdp.free:
        return y
    free = sdp.coefficients(np.arange(sdp.free)).dense()[:-1]
    return orthogonal_part(y[:, None], free, weights).ravel()


def _with_slacks(model: Model, constraints: list[Constraint], parameters: Parameters) -> ExactSDP:
    """One equation for each entry: the constraint, less a slack matrix unless it is an identity."""
    cones = [d for d in model.declarations if d.cone]
    ordered = [d for d in model.declarations if not d.cone] + cones
    numbers = np.concatenate([*(d.numbers for d in ordered), [0]]).astype(np.int64)
    sizes = [d.symmetric for d in cones for _ in range(int(np.prod(d.shape)))]
    free, order = sum(d.count for d in ordered if not d.cone), np.argsort(numbers)
    counts = [len(triangle(c.matrix.shape[0])[0]) for c in constraints]
    height, slack = 0, len(numbers) - 1
    last = slack + sum(n for c, n in zip(constraints, counts, strict=True) if c.kind != "zero")
    places = np.append(np.arange(slack), last)

    def columns(variables: Ints) -> Ints:
        return np.asarray(places[order[positions(numbers[order], variables)]])

    parts = []
    for constraint, count in zip(constraints, counts, strict=True):
        terms, size = expand_families(constraint.upper), constraint.matrix.shape[0]
        values, errors = coefficient_values(terms, parameters)
        require(all(e is not None for e in errors), "an irrational number cannot be bounded")
        rows = height + packing(size)[terms.row, terms.col]
        parts.append((rows, columns(terms.variable), values, errors * fmpq(1)))
        if constraint.kind != "zero":
            added = np.arange(count)
            parts.append(
                (height + added, slack + added, exact_zeros(count) - 1, exact_zeros(count))
            )
            sizes, slack = [*sizes, size], slack + count
        height += count
    row, col, value, error = map(np.concatenate, zip(*parts, strict=True))
    shape, unsure = (height + 1, last + 1), error.astype(bool)
    margins = [c.margin.start for c in constraints if c.margin is not None]
    return ExactSDP(
        ExactMatrix.identity(shape[0]),
        ExactMatrix(row, col, value, shape),
        ExactMatrix.identity(shape[1]),
        ExactMatrix(row[unsure], col[unsure], error[unsure], shape) if unsure.any() else None,
        columns(np.array(margins, dtype=np.int64)),
        free,
        np.array(sizes, dtype=np.int64),
    )
