"""A multifrontal Cholesky factorisation of a sum of small dense matrices.

The blocks' shares of the Schur complement go straight into dense fronts, and LAPACK does the rest.
docs/performance.md compares it with the libraries, which first need the sum as a sparse matrix.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import repeat

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from sosmodel.arrays import Floats, Ints, starts_of
from sosmodel.solvers.native.cholesky import SHIFTS, cholesky
from sosmodel.solvers.native.ordering import elimination_tree


class _Front:
    """The `pivots`, as a slice of the whole order, and the `others` that they are coupled to.

    `values` has the pivots' columns and then the others', so that LAPACK needs no copy of either.
    """

    def __init__(self, start: int, pivots: Ints, rest: Ints, rank: Ints) -> None:
        p, size = len(pivots), len(pivots) + len(rest)
        self.pivots, self.others = slice(start, start + p), rank[rest]
        self.members = np.append(pivots, rest)
        self.values = np.empty(size * size)
        self.corner = self.values[: p * p].reshape(p, p).T
        self.below = self.values[p * p : p * size].reshape(size - p, p)
        self.update = self.values[2 * p * size - p * p :]
        # What is added to it: some rows of a batch of parts, or another front's update.
        self.parts: list[tuple[int, Ints | slice, Ints]] = []
        self.children: list[tuple[Floats, Ints]] = []

    def places(self, indices: Ints) -> Ints:
        """Where the entries of some parts go. Each row of `indices` is one part's."""
        p = len(self.corner)
        size = len(self.members)
        order = np.argsort(self.members)
        at = order[np.searchsorted(self.members, indices, sorter=order)]
        kind = np.int32 if size * size < 2**31 else np.int64
        places = np.multiply(at[:, :, None], np.where(at < p, p, size - p)[:, None], dtype=kind)
        np.add(places, np.where(at < p, at, p * size + at - p)[:, None], out=places)
        return np.asarray(places.ravel())


class Fronts:
    """For a matrix of this `size` that is a sum of parts. Each row of `indices` is one part's."""

    def __init__(self, size: int, indices: Sequence[Ints]) -> None:
        unused = np.setdiff1d(np.arange(size), np.concatenate(indices, axis=None))
        batches = [*indices, unused[:, None]]
        counts = np.concatenate([np.full(*batch.shape) for batch in batches])
        entries = np.repeat(np.arange(len(counts)), counts), np.concatenate(batches, axis=None)
        sets = sparse.csr_array((np.ones(counts.sum(), dtype=bool), entries), (len(counts), size))
        tree = elimination_tree(sets.astype(float))

        self._order = np.concatenate(tree.pivots)
        self._rank = np.argsort(self._order)
        starts = starts_of(np.array(list(map(len, tree.pivots)))).tolist()
        self._fronts = list(map(_Front, starts, tree.pivots, tree.rests, repeat(self._rank)))
        for front, rest, parent in zip(self._fronts, tree.rests, tree.parents, strict=True):
            if len(rest):
                home = self._fronts[parent]
                home.children.append((front.update, home.places(rest[None])))
        first = 0
        for number, batch in enumerate(indices):
            homes = tree.homes[first : first + len(batch)]
            first += len(batch)
            order = np.argsort(homes, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(homes[order])) + 1):
                home = self._fronts[homes[rows[0]]]
                low = rows[0]
                high = rows[-1] + 1
                chosen = slice(low, high) if high - low == len(rows) else rows
                home.parts.append((number, chosen, home.places(batch[rows])))
        self._uses = Counter(number for front in self._fronts for number, *_ in front.parts)

    def factorise(self, batch_of: Callable[[int], Floats]) -> bool:
        """Take the parts' values, each batch when it is needed. Returns whether there is a factor.

        One front after another is summed and factorised, while it is in the cache.
        """
        batches: dict[int, Floats] = {}
        uses, sizes = self._uses.copy(), np.zeros(len(self._order))
        for front in self._fronts:
            front.values.fill(0)
            for number, rows, places in front.parts:
                batch = batches.pop(number) if number in batches else batch_of(number)
                np.add.at(front.values, places, batch[rows].ravel())
                uses[number] -= 1
                batches |= {number: batch} if uses[number] else {}
            sizes[front.pivots] += front.corner.diagonal()
            sizes[front.others] += front.update[:: len(front.others) + 1]
            for update, places in front.children:
                np.add.at(front.values, places, update)
            diagonal = sizes[front.pivots]
            if not cholesky(front.corner, np.where(diagonal > 0, diagonal, 1 / SHIFTS[0]), SHIFTS):
                return False
            below = front.below
            if len(below):
                blas.dtrsm(1.0, front.corner, below.T, lower=True, overwrite_b=True)
                front.update -= (below @ below.T).ravel()
        return True

    def solve(self, rhs: Floats) -> Floats:
        """Solve M x = rhs with the factor from the last call of `factorise`."""
        x = rhs[self._order]
        for front in self._fronts:
            x[front.pivots] = solved = blas.dtrsv(front.corner, x[front.pivots], lower=True)
            x[front.others] -= front.below @ solved
        for front in reversed(self._fronts):
            solved = x[front.pivots] - x[front.others] @ front.below
            x[front.pivots] = blas.dtrsv(front.corner, solved, lower=True, trans=True)
        return np.asarray(x[self._rank])
