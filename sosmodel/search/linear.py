"""Meeting linear equations exactly, by small changes to a nearly right vector."""

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import linalg, sparse

from sosmodel.arrays import Objects
from sosmodel.sdp.exact import ExactMatrix, floats

MAX_COUPLED_EQUATIONS = 1200


def correct(matrix: ExactMatrix, rhs: Objects, x: Objects) -> Objects:
    """A vector near x with ``matrix @ x == rhs``, if this method finds one; the caller checks.

    Floats choose a well-conditioned square system in each independent group of equations, and
    rationals solve it.
    """
    residual = rhs - matrix.apply(x)
    wrong = residual.astype(bool)
    if not wrong.any():
        return x
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    numeric = sparse.csr_array((floats(matrix.value), (matrix.row, matrix.col)), shape=matrix.shape)
    graph = sparse.block_array([[None, numeric], [numeric.T, None]])
    group = connected_components(graph, directed=False)[1][: len(rhs)]
    x = x.copy()
    for label in np.unique(group[wrong]):
        rows = np.flatnonzero(group == label)
        cols = np.unique(numeric[rows].indices)
        if len(rows) > MAX_COUPLED_EQUATIONS or not len(cols):
            continue
        dense = numeric[rows][:, cols].toarray()
        dense /= np.maximum(np.abs(dense).max(axis=1, keepdims=True), np.finfo(float).tiny)
        upper, order = linalg.qr(dense, mode="r", pivoting=True)
        pivots = order[: int((np.abs(np.diag(upper)) > 1e-11).sum())]
        rows = rows[linalg.qr(dense[:, pivots].T, mode="r", pivoting=True)[1][: len(pivots)]]
        square = _submatrix(matrix, rows, cols[pivots])
        try:
            step = square.solve(fmpq_mat(len(rows), 1, residual[rows].tolist()))
        except ZeroDivisionError:
            continue
        x[cols[pivots]] += np.array(step.entries(), dtype=object)
    return x


def _submatrix(matrix: ExactMatrix, rows: Objects, cols: Objects) -> fmpq_mat:
    row_place, col_place = (np.full(size, -1) for size in matrix.shape)
    row_place[rows], col_place[cols] = np.arange(len(rows)), np.arange(len(cols))
    i, j = row_place[matrix.row], col_place[matrix.col]
    inside = (i >= 0) & (j >= 0)
    table = np.full((len(rows), len(cols)), fmpq(0), dtype=object)
    np.add.at(table, (i[inside], j[inside]), matrix.value[inside])
    return fmpq_mat(*table.shape, table.ravel().tolist())
