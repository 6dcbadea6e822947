"""The linear model with the least worst-case weighted error, a second-order cone program."""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from koopman_app.lab.data.lifted import whiten
from koopman_app.paper.samples import norms
from sosmodel.support import Floats, Ints

_BATCH = 150  # the samples that join the cone program in one round; few of them decide the optimum
_VIOLATED = 1 + 1e-7  # the solver's accuracy


@dataclass(frozen=True, eq=False)
class Minimax:
    """The best `model`. `duals` has a row for each sample in `active`."""

    model: Floats
    active: Ints
    duals: Floats


def minimax(regressors: Floats, targets: Floats) -> Minimax:
    """Minimise the largest ``|target - model @ regressor|``. Samples join as they are violated."""
    fit = whiten(regressors, targets)
    white, residuals = regressors @ fit.rows.T, targets - regressors @ fit.model.T
    errors = norms(residuals)
    unit = float(errors.max()) or 1.0
    active = np.union1d(
        np.argsort(-errors)[:_BATCH], np.argsort(-np.linalg.norm(white, axis=1))[:_BATCH]
    )
    while True:
        change, duals = _solve(white[active], residuals[active] / unit)
        model = fit.model + unit * change @ fit.rows
        errors = norms(targets - regressors @ model.T)
        violated = np.flatnonzero(errors > errors[active].max() * _VIOLATED)
        if not len(violated):
            return Minimax(model, active, duals)
        active = np.union1d(active, violated[np.argsort(-errors[violated])[:_BATCH]])


def _solve(white: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """Clarabel is called directly, as importing CVXPY would take longer than most designs."""
    (count, rank), rows = white.shape, residuals.shape[1]
    matrix = np.zeros((count, 1 + rows, 1 + rows * rank))
    matrix[:, 0, 0] = -1
    matrix[:, 1:, 1:] = np.einsum("ab,ik->iabk", np.eye(rows), white).reshape(
        count, rows, rows * rank
    )
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    size = matrix.shape[2]
    answer = clarabel.DefaultSolver(
        sparse.csc_matrix((size, size)),
        np.eye(size)[0],
        sparse.csc_matrix(matrix.reshape(-1, size)),
        np.column_stack([np.zeros(count), residuals]).ravel(),
        [clarabel.SecondOrderConeT(1 + rows)] * count,
        settings,
    ).solve()
    change, duals = np.nan_to_num(answer.x)[1:], np.nan_to_num(answer.z).reshape(count, -1)
    return change.reshape(rows, rank), -duals[:, 1:]
