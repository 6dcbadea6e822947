"""The numerical check, on the scaled SDP, where right-hand side and objective have size 1."""

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.sdp.problem import SDP
from sosmodel.sdp.reduction import Reduction
from sosmodel.tolerances import TOLERANCES


def _size(vector: Floats) -> float:
    return float(np.abs(vector).max(initial=0))


def is_vector(candidate: Floats | None, length: int) -> bool:
    """Whether a solver returned finite numbers, and as many as it should."""
    return (
        candidate is not None
        and candidate.shape == (length,)
        and bool(np.isfinite(candidate).all())
    )


def violation(sdp: SDP, x: Floats) -> float:
    """How far x is from feasible. A huge x earns only limited slack, or it could hide anything."""
    error = max(_size(sdp.A @ x - sdp.b), -sdp.cone.least_eigenvalue(x))
    return error / float(np.clip(_size(x), 1, TOLERANCES.growth))


def is_inside(sdp: SDP, x: Floats) -> bool:
    """Whether x is so far inside the cone that meeting the equations would not take it out."""
    error = np.linalg.norm(sdp.A @ x - sdp.b) + np.finfo(float).eps * _size(x)
    return bool(sdp.cone.least_eigenvalue(x) > TOLERANCES.clearance * error)


def has_margins(reduction: Reduction, x: Floats) -> bool:
    """Whether every strict constraint has a margin that is not mere error."""
    columns, least = reduction.columns, TOLERANCES.strict_margin * max(_size(x), 1.0)
    return all(x[columns.col[columns.row == k]].sum() > least for k in reduction.source.margins)


def coefficient_error(sdp: SDP, x: Floats) -> float:
    """The worst relative error in a nonzero coefficient, once x is projected onto the cone.

    `violation` cannot see coefficients that are tiny after scaling, yet far from the origin those
    may decide the sign. This measure compares each with its own terms alone.
    """
    cone, inside = sdp.cone, x.copy()
    for places in cone.batches.values():
        inside[places] = _projected(x[places])
    roots = np.sqrt(np.maximum(inside[cone.diagonal], 0))
    reach = np.append(np.abs(x[: cone.free]), roots[cone.entry_rows[0]] * roots[cone.entry_rows[1]])
    given = sdp.b != 0
    return _size((sdp.A @ inside - sdp.b)[given] / (np.abs(sdp.b) + abs(sdp.A) @ reach)[given])


def _projected(matrices: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(matrices - (vectors * np.minimum(values, 0)[:, None, :]) @ vectors.mT)


def dual_violation(sdp: SDP, slack: Floats) -> float:
    """How far a dual slack vector is from the dual cone."""
    cone = sdp.cone
    return max(_size(slack[: cone.free]), -cone.least_eigenvalue(slack / cone.multiplicity))


def objective_error(sdp: SDP, x: Floats, y: Floats) -> float:
    """An estimate of the distance of ``c'x`` from the optimum: the gap, and what residuals hide."""
    cone, slack = sdp.cone, sdp.c - sdp.A.T @ y
    error = abs(sdp.c @ x - sdp.b @ y) + abs(y @ (sdp.A @ x - sdp.b))
    error += np.abs(slack[: cone.free]) @ np.abs(x[: cone.free])
    for places in cone.batches.values():
        primal, dual = x[places], (slack / cone.multiplicity)[places]
        for matrix, partner in ((primal, dual), (dual, primal)):
            values, vectors = np.linalg.eigh(matrix)
            reach = np.abs((vectors * (partner @ vectors)).sum(axis=1))
            error += (np.maximum(-values, 0) * reach).sum()
    return float(error)


def farkas_error(sdp: SDP, y: Floats) -> float:
    """The e such that y rules out every solution with a norm below about 1 / e."""
    gain = float(sdp.b @ y)
    rounding = np.finfo(float).eps * _size(y)
    return (dual_violation(sdp, -(sdp.A.T @ y)) + rounding) / gain if gain > 0 else np.inf


def descent_error(sdp: SDP, ray: Floats) -> float:
    """How far the ray leaves the feasible set for each unit by which the objective falls."""
    fall = -float(sdp.c @ ray)
    return max(_size(sdp.A @ ray), -sdp.cone.least_eigenvalue(ray)) / fall if fall > 0 else np.inf
