"""Meeting linear equations exactly, by small changes to a nearly right vector."""

from collections.abc import Iterator

import numpy as np
from flint import fmpq_mat, nmod, nmod_mat
from scipy import linalg, sparse

from sosmodel.arrays import Floats, Ints, Objects
from sosmodel.deadline import check_time
from sosmodel.exact import ExactMatrix, floats

MAX_COUPLED_EQUATIONS = 1200  # an exact solve of more takes many seconds
_PEELED_FROM = 100  # equations; among fewer, one exact solve is quicker than peeling
_LEAST_PIVOT = 1e-2  # of its equation's largest coefficient, so that the correction stays small
_PRIME = 2**62 - 57  # the largest below 2**62, which FLINT holds in one word


def correct(matrix: ExactMatrix, x: Objects) -> Objects | None:
    """A vector near x, with the same last entry, that the matrix maps to zero; or None.

    In each independent group of equations, floats rank the unknowns by how well they serve,
    residues modulo a prime pick a regular square system, and rationals solve it. Among many
    equations, those with an unknown of their own are first peeled off.
    """
    residual = matrix.apply(x)
    wrong = residual.astype(bool)
    if not wrong.any():
        return x
    x, unknowns = x.copy(), matrix.T.take(np.arange(len(x) - 1)).T.merged()
    if matrix.shape[0] >= _PEELED_FROM and (layers := _exact_layers(unknowns)):
        rest = np.setdiff1d(np.arange(matrix.shape[0]), np.concatenate([k.row for k in layers]))
        if (solved := correct(matrix.take(rest), x)) is None:
            return None
        for layer in reversed(layers):
            solved[layer.col] -= matrix.take(layer.row).apply(solved) / layer.value
        return solved
    for rows, cols, group in _groups(unknowns, wrong):
        check_time()
        if len(rows) > MAX_COUPLED_EQUATIONS or not len(cols):
            return None
        dense = group.rounded.toarray()
        dense /= np.abs(dense).max(axis=1, keepdims=True)
        order = linalg.qr(dense, mode="r", pivoting=True)[1]
        rhs = ExactMatrix.of_dense(residual[rows, None])
        pivots = _pivots(group.T.take(order).T, rhs)
        if len(cols) in pivots:
            return None
        chosen = group.T.take(order[pivots])
        independent = _pivots(chosen)
        square = fmpq_mat(chosen.T.take(independent).dense().tolist())
        step = square.solve(fmpq_mat(len(pivots), 1, residual[rows[independent]].tolist()))
        x[cols[order[pivots]]] -= np.array(step.entries(), dtype=object)
    return x


def is_consistent(matrix: ExactMatrix) -> bool:
    """Whether ``matrix @ [x, 1] = 0`` has a solution, but for a chance near 1e-18."""
    return matrix.shape[1] - 1 not in _pivots(matrix.merged())


def coupled_equations(matrix: sparse.sparray) -> int:
    """How many of these equations `correct` could not peel off, and would solve together."""
    entries = matrix.tocoo()
    layers = _layers(entries.row, entries.col, np.abs(entries.data), entries.shape)
    return int(entries.shape[0] - sum(map(len, layers)))


def _exact_layers(matrix: ExactMatrix) -> list[ExactMatrix]:
    layers = _layers(matrix.row, matrix.col, np.abs(floats(matrix.value)), matrix.shape)
    return [matrix.only(np.sort(layer)) for layer in layers]


def _layers(row: Ints, col: Ints, sizes: Floats, shape: tuple[int, int]) -> Iterator[Ints]:
    """Sizeable pivots that are alone in their columns, once the earlier layers' rows are gone."""
    largest = np.zeros(shape[0])
    np.maximum.at(largest, row, sizes)
    is_sizeable = sizes >= _LEAST_PIVOT * largest[row]
    left, live = np.argsort(-sizes, kind="stable"), np.ones(shape[0], dtype=bool)
    while True:
        best = left[is_sizeable[left] & (np.bincount(col[left])[col[left]] == 1)]
        if not len(best):
            return
        best = best[np.unique(row[best], return_index=True)[1]]
        live[row[best]] = False
        left = left[live[row[left]]]
        yield best


def _groups(matrix: ExactMatrix, wrong: Objects) -> Iterator[tuple[Ints, Ints, ExactMatrix]]:
    """The rows, columns and entries of each connected part that has a wrong equation."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    count, nodes = matrix.shape[0], sum(matrix.shape)
    edges = np.ones(len(matrix.row)), (matrix.row, count + matrix.col)
    label = connected_components(sparse.csr_array(edges, (nodes, nodes)), directed=False)[1]
    order = np.argsort(label[matrix.row], kind="stable")
    labels = label[matrix.row[order]]
    for part in np.unique(label[:count][wrong]):
        members = order[slice(*np.searchsorted(labels, [part, part + 1]))]
        rows, row = np.unique(matrix.row[members], return_inverse=True)
        cols, col = np.unique(matrix.col[members], return_inverse=True)
        yield rows, cols, ExactMatrix(row, col, matrix.value[members], (len(rows), len(cols)))


def _pivots(*parts: ExactMatrix) -> Ints:
    """The first independent columns of the parts side by side, modulo the prime."""
    table, first = nmod_mat(parts[0].shape[0], sum(part.shape[1] for part in parts), _PRIME), 0
    for part in parts:
        for row, col, value in zip(part.row.tolist(), part.col.tolist(), part.value, strict=True):
            table[row, first + col] = nmod(value.p, _PRIME) / (value.q % _PRIME or 1)
        first += part.shape[1]
    echelon, rank = table.rref()
    pivots, col = [], 0
    for row in range(rank):
        while not echelon[row, col]:
            col += 1
        pivots.append(col)
    return np.array(pivots, dtype=np.int64)
