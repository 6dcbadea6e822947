"""A multifrontal Cholesky factorisation of a sum of small dense matrices.

The blocks' shares of the Schur complement go straight into dense fronts, and LAPACK does the rest.
docs/performance.md compares it with the libraries, which first need the sum as a sparse matrix.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from sosmodel.arrays import Floats, Ints, starts_of
from sosmodel.solvers.native.merging import elimination_tree

# Shares of its diagonal that keep the pivots of dependent equations positive. Refinement removes
# their effect.
_SHIFTS = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-3)


class Fronts:
    """For a matrix of this `size` that is a sum of parts. Each row of `indices` is one part's.

    A front with p pivots and r other rows is stored as its first p columns and then the others.
    """

    def __init__(self, size: int, indices: Sequence[Ints]) -> None:
        self._size, unused = size, np.setdiff1d(np.arange(size), np.concatenate(indices, axis=None))
        indices = [*indices, unused[:, None]]
        counts = np.concatenate([np.full(*batch.shape) for batch in indices])
        entries = np.repeat(np.arange(len(counts)), counts), np.concatenate(indices, axis=None)
        sets = sparse.csr_array((np.ones(counts.sum(), dtype=bool), entries), (len(counts), size))
        tree = elimination_tree(sets.astype(float))

        self._order = np.concatenate(tree.pivots)
        self._pivots, others = (np.array(list(map(len, own))) for own in (tree.pivots, tree.rests))
        self._heights = self._pivots + others
        self._starts = starts_of(self._heights**2)
        self.entries = int((self._heights**2).sum())
        members = np.concatenate(
            [k for own in zip(tree.pivots, tree.rests, strict=True) for k in own]
        )
        owner = np.repeat(np.arange(len(others)), self._heights)
        self._sorter = np.argsort(keys := owner * size + members)
        self._keys = keys[self._sorter]
        self._diagonal = members, self._places(owner, members[:, None]).ravel()

        homes = np.split(tree.homes, np.cumsum([len(batch) for batch in indices[:-1]]))
        self._parts = [self._places(*pair) for pair in zip(homes[:-1], indices, strict=False)]
        self._rank = rank = np.argsort(self._order)
        self._steps = [
            (slice(start, start + len(pivots)), rank[rest], self._places(parent[None], rest[None]))
            for start, pivots, rest, parent in zip(
                starts_of(self._pivots), tree.pivots, tree.rests, tree.parents, strict=True
            )
        ]
        self._values = np.empty(self.entries)
        self._views = [
            (
                own[: p * p].reshape(p, p).T,
                own[p * p : p * f].reshape(f - p, p),
                own[2 * p * f - p * p :],
            )
            for start, p, f in zip(self._starts, self._pivots, self._heights, strict=True)
            for own in [self._values[start : start + f * f]]
        ]

    def _places(self, fronts: Ints, indices: Ints) -> Ints:
        """Where the entries of some parts go, each in its front."""
        found = np.searchsorted(self._keys, fronts[:, None] * self._size + indices)
        at = self._sorter[found] - starts_of(self._heights)[fronts, None]
        p, f = self._pivots[fronts, None], self._heights[fronts, None]
        columns = self._starts[fronts, None] + np.where(at < p, at, p * f + at - p)
        kind = np.int32 if self.entries < 2**31 else np.int64
        places = np.multiply(at[:, :, None], np.where(at < p, p, f - p)[:, None], dtype=kind)
        return np.asarray(np.add(places, columns[:, None], out=places).ravel())

    def factorise(self, parts: Iterable[Floats]) -> bool:
        """Take the parts' values, batch by batch. Returns whether their sum has a factor."""
        values = self._values
        values.fill(0)
        for places, part in zip(self._parts, parts, strict=True):
            np.add.at(values, places, part.ravel())
        members, places = self._diagonal
        diagonal = np.bincount(members, values[places])[self._order]
        diagonal = np.where(diagonal > 0, diagonal, 1 / _SHIFTS[0])
        for (own, _, places), (corner, below, rest) in zip(self._steps, self._views, strict=True):
            if not cholesky(corner, diagonal[own], _SHIFTS):
                return False
            if len(rest):
                blas.dtrsm(1.0, corner, below.T, lower=True, overwrite_b=True)
                np.add.at(values, places, rest - (below @ below.T).ravel())
        return True

    def solve(self, rhs: Floats) -> Floats:
        """With the last factor."""
        x, steps = rhs[self._order], list(zip(self._steps, self._views, strict=True))
        for (own, rest, _), (corner, below, _) in steps:
            x[rest] -= below @ blas.dtrsv(corner, x[own], lower=True, overwrite_x=True)
        for (own, rest, _), (corner, below, _) in reversed(steps):
            x[own] = blas.dtrsv(corner, x[own] - x[rest] @ below, lower=True, trans=True)
        return np.asarray(x[self._rank])


def cholesky(matrix: Floats, sizes: Floats, shifts: Sequence[float]) -> bool:
    """In place, by columns, with the first of these shares of `sizes` on the diagonal that works.

    The upper triangle keeps the matrix for the next try.
    """
    diagonal, potrf = matrix.diagonal().copy(), lapack.get_lapack_funcs("potrf", [matrix])
    for tries, shift in enumerate(shifts):
        for k in range(len(matrix) if tries else 0):
            matrix[k:, k] = matrix[k, k:]
        np.fill_diagonal(matrix, diagonal + shift * sizes)
        failed = potrf(matrix, lower=True, clean=False, overwrite_a=True)[1]
        if not failed and np.isfinite(matrix.diagonal()).all():
            return True
    return False
