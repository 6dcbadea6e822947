"""Whether a verdict would survive a change of the program's long floats within their rounding.

Exact evidence is about the floats as they are. A square that was multiplied out in floats may be
negative by 1e-17 somewhere, and that is no reason to call it infeasible. So each kind of evidence
has a margin, which is compared with what the floats' nudges do to it, to first order.
"""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import sympy as sp
from scipy import sparse

from sosmodel.arrays import Complexes, Floats
from sosmodel.evidence.points import Counterexample, Point, decide
from sosmodel.exact import floats
from sosmodel.polynomials.balls import coefficient_floats
from sosmodel.polynomials.blocks import eye
from sosmodel.polynomials.matrix import PolyMatrix, Relation
from sosmodel.polynomials.rounded import reading_of
from sosmodel.polynomials.terms import Terms
from sosmodel.sdp.instance import Instance
from sosmodel.sdp.reduction import Reduction
from sosmodel.search.findings import Combination, ProvedPoint
from sosmodel.search.state import SearchState

LongParameters = Mapping[sp.Symbol, sp.Float]
"""The parameters whose values were given as long floats."""

# A margin must be this many times its change: floats from a long computation are off by more than
# a few units, and the nudges of several floats partly cancel.
_SAFETY = 64
_LARGE_UNKNOWN = 16  # in its scaled unit; a ray must also rule out points of this size
# Of a point's size: how far a change of a set's condition may move it. At a double root that is the
# square root of the change.
_DRIFT = sp.Rational(1, 2**24)
_FEW_UNITS = 8 * np.finfo(float).eps  # A larger nudge comes of cancelling, and is met as dust.
_DRIFTS = 6  # directions in which the point is moved


def survives_rounding(state: SearchState, long: LongParameters) -> bool:
    """Whether the refutation, the ray of descent or the optimum outlasts the floats' rounding."""
    if (refutation := state.refutation) is not None:
        if refutation.counterexample is not None:
            return _is_clearly_false(state, refutation.counterexample, long)
        return refutation.combination is None or _clearly_contradicts(refutation.combination, long)
    if state.descent is not None:
        return _clearly_falls(state.descent.direction, long)
    return _keeps_its_optimum(state, long)


def _is_clearly_false(state: SearchState, evidence: Counterexample, long: LongParameters) -> bool:
    (constraint,) = (c for c in state.compiled.model.constraints if c.name == evidence.constraint)
    values = {**state.instance.parameters, **long}

    points = [evidence.point]
    conditions = constraint.domain.conditions
    if any(
        _is_rounded(c.expression, long) and not _is_inside(c, points[0], values) for c in conditions
    ):
        step = _DRIFT * max(map(abs, evidence.point.values()), default=0)
        signs = np.random.default_rng(0).choice((-1, 1), (_DRIFTS // 2, len(evidence.point)))
        for row in (*signs.tolist(), *(-signs).tolist()):
            pairs = zip(evidence.point.items(), row, strict=True)
            points.append({x: value + sign * step for (x, value), sign in pairs})
    return all(_fails_clearly(constraint.claim, {**point, **values}) for point in points)


def _fails_clearly(claim: Relation, values: Mapping[sp.Symbol, sp.Expr]) -> bool:
    """Whether a claim is false at some values, and stays so when its change is added to it."""
    there = claim.expression.subs(values)
    sides = [there, -there] if claim.sense == "==" else [there]
    sense: Literal[">", ">="] = ">" if claim.sense == ">" else ">="
    return any(decide(Relation(side + _margin(there), sense), {}, {}) is False for side in sides)


def _is_rounded(matrix: PolyMatrix, long: LongParameters) -> bool:
    symbols = matrix.terms.symbols
    return matrix.terms.nudges is not None or any(symbol.has(*long) for symbol in symbols)


def _is_inside(condition: Relation, point: Point, values: Mapping[sp.Symbol, sp.Expr]) -> bool:
    """Whether a condition holds at a point by more than its change there."""
    there = condition.expression.subs({**point, **values})
    if condition.sense == "==" or not len(there.terms):
        return False
    return decide(Relation(there - _margin(there), ">"), {}, {}) is True


def _margin(constant: PolyMatrix) -> PolyMatrix:
    """A multiple of the identity that outweighs the change of a matrix of numbers."""
    change = float(np.abs(_changes(constant.terms, {}, {})).sum())
    return eye(constant.shape[0]) * PolyMatrix(sp.Rational(_SAFETY * change))


def _clearly_contradicts(combination: Combination, long: LongParameters) -> bool:
    """The combined equation says that a sum of nonnegative terms is negative, by its `gain`."""
    instance, face, y = combination.instance, combination.face, combination.y
    weights = np.nan_to_num(instance.dual(y, ray=True, face=face)) * face.weight
    change = np.abs(_table_change(instance, long).T @ weights) @ _typical_sizes(face)
    slack = -(face.sdp.A.T @ y)
    margins = (slack[places].sum() for places in face.exact.margin_places())
    gain = max(face.sdp.b @ y, *margins, 0.0)
    return bool(not change or gain > _SAFETY * _LARGE_UNKNOWN * change)


def _clearly_falls(direction: ProvedPoint, long: LongParameters) -> bool:
    """The objective falls by 1 along the direction. A long one is all but level."""
    instance = direction.attempt.instance
    nudges = [_nudges(table, long) for table in instance.relaxation.entries.tables]
    largest = min(np.abs(np.concatenate(nudges)).max(initial=0), _FEW_UNITS)
    sizes = _typical_sizes(instance.unsolved)[:-1]
    length = (np.abs(floats(direction.x))[sizes > 0] / sizes[sizes > 0]).max(initial=0)
    return bool(
        _SAFETY * _LARGE_UNKNOWN * largest * length < np.abs(instance.unsolved.sdp.b).max(initial=1)
    )


def _keeps_its_optimum(state: SearchState, long: LongParameters) -> bool:
    """Whether, by the dual point, the optimum changes by less than its size or its data's."""
    dual, proof = state.dual, state.proof
    if dual is None or proof is None or proof.attempt.instance is not dual.instance:
        return True
    weights = np.nan_to_num(dual.instance.dual(dual.y, ray=False))
    weights[-1] = -1  # The last row is the objective.
    change = weights @ (_table_change(dual.instance, long) @ np.append(floats(proof.x), 1))
    return bool(abs(change) <= max(abs(float(proof.value)), state.data_size))


def _typical_sizes(reduction: Reduction) -> Floats:
    """The size of each unknown of the stated SDP, and of the constant, if the scaled ones are 1."""
    sizes = np.ones(reduction.columns.shape[1])
    for change in (reduction.columns, *reduction.primal_maps):
        sizes = abs(change.rounded) @ sizes
    return sizes


def _table_change(instance: Instance, long: LongParameters) -> sparse.csr_array:
    """What the nudges add to ``[[A, -b], [c', d]]`` of the stated SDP."""
    entries = instance.relaxation.entries
    changes = [_changes(table, instance.parameters, long) for table in entries.tables]
    data = np.concatenate([np.zeros(0), *changes])[entries.source] * entries.weight.astype(float)
    return sparse.csr_array((data, (entries.row, entries.col)), shape=entries.shape)


def _changes(terms: Terms, values: Mapping[sp.Symbol, sp.Expr], long: LongParameters) -> Complexes:
    nudges = _nudges(terms, long)
    return nudges * coefficient_floats(terms, values) if nudges.any() else nudges


def _nudges(terms: Terms, long: LongParameters) -> Complexes:
    """The relative change of each term, by its own floats and by those of its parameters."""
    nudges = np.zeros(len(terms), dtype=complex) if terms.nudges is None else terms.nudges
    if not long or not terms.symbols:
        return nudges
    of_symbols = [
        sum(reading_of(long[p]).nudge for p in symbol.free_symbols & long.keys())
        for symbol in terms.symbols
    ]
    return np.asarray(nudges + (terms.exponents(terms.symbols) @ of_symbols)[terms.monomial])
