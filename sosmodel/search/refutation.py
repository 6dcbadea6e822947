"""Turning a numerical ray into an exact proof of infeasibility."""

import numpy as np
from flint import fmpq

from sosmodel.arrays import Floats
from sosmodel.checker.psd import is_psd
from sosmodel.sdp.exact import ExactEquations, ExactMatrix, rationals
from sosmodel.sdp.problem import Reduction, selection
from sosmodel.search.linear import correct

_VANISHING = 1e-9


def refutes_exactly(equations: ExactEquations, reduction: Reduction, y: Floats) -> bool:
    """Whether a rational vector near y has ``b'y > 0`` and ``-A'y`` in the dual cone, exactly."""
    sdp, cone = reduction.sdp, reduction.sdp.cone
    y = y / np.abs(y).max()
    slack = -(sdp.A.T @ y) / cone.multiplicity
    if not equations.faithful or cone.least_eigenvalue(slack) < -_VANISHING:
        return False
    rows, columns = ExactMatrix.of(reduction.rows), ExactMatrix.of(reduction.columns)
    # The ray must vanish on the free variables, and may have to on some lines of the blocks.
    must_vanish = np.arange(cone.dimension) < cone.free
    if cone.least_eigenvalue(slack) <= 1e-14:
        flat = slack[cone.diagonal] < _VANISHING
        must_vanish[cone.free :] = flat[cone.lines[0]] | flat[cone.lines[1]]
    chosen = ExactMatrix.of(selection(must_vanish))
    conditions = chosen @ columns.T @ equations.A.T @ rows.T
    ray = correct(conditions, np.full(chosen.shape[0], fmpq(0), dtype=object), rationals(y))

    original = rows.T.apply(ray)
    exact = -columns.T.apply(equations.A.T.apply(original)) / rationals(cone.multiplicity)
    return (
        bool(equations.b @ original > 0)
        and not exact[: cone.free].astype(bool).any()
        and all(is_psd(block) for places in cone.batches.values() for block in exact[places])
    )
