"""A multifrontal Cholesky factorisation of a sum of small dense matrices.

The blocks' shares of the Schur complement go straight into dense fronts, and LAPACK does the rest.
docs/performance.md compares it with the libraries, which first need the sum as a sparse matrix.
A sum with a `Coupling` is indefinite, and its fronts are eliminated with pivoting.
"""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from sosmodel.arrays import Floats, Ints, starts_of
from sosmodel.solvers.native.cholesky import SHIFTS, cholesky
from sosmodel.solvers.native.indefinite import Coupling, pivoted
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
        return self.entry_places(indices[:, :, None], indices[:, None]).ravel()

    def entry_places(self, rows: Ints, cols: Ints) -> Ints:
        """Where the entries in these rows and columns go."""
        p = len(self.corner)
        size = len(self.members)
        order = np.argsort(self.members)
        row, col = (order[np.searchsorted(self.members, k, sorter=order)] for k in (rows, cols))
        kind = np.int32 if size * size < 2**31 else np.int64
        places = np.multiply(row, np.where(col < p, p, size - p), dtype=kind)
        np.add(places, np.where(col < p, col, p * size + col - p), out=places)
        return np.asarray(places)

    def eliminate(self, sizes: Floats) -> bool:
        """Factorise the corner, whose diagonal was `sizes` at first, and update the others."""
        sizes = np.maximum(sizes, self.corner.diagonal())  # Eliminating unknowns adds to it.
        if not cholesky(self.corner, np.where(sizes > 0, sizes, 1 / SHIFTS[0]), SHIFTS):
            return False
        if len(self.below):
            blas.dtrsm(1.0, self.corner, self.below.T, lower=True, overwrite_b=True)
            self.update -= (self.below @ self.below.T).ravel()
        return True

    def forward(self, x: Floats) -> None:
        """This front's step of the forward substitution, in place."""
        x[self.pivots] = solved = blas.dtrsv(self.corner, x[self.pivots], lower=True)
        x[self.others] -= self.below @ solved

    def backward(self, x: Floats) -> None:
        """This front's step of the backward substitution, in place."""
        solved = x[self.pivots] - x[self.others] @ self.below
        x[self.pivots] = blas.dtrsv(self.corner, solved, lower=True, trans=True)


class _SignedFront(_Front):
    """A front of an indefinite matrix. The diagonal of its corner has these `signs`."""

    def __init__(self, start: int, pivots: Ints, rest: Ints, rank: Ints, signs: Floats) -> None:
        super().__init__(start, pivots, rest, rank)
        self._signs = signs

    def eliminate(self, sizes: Floats) -> bool:
        if (solve := pivoted(self.corner, sizes, self._signs)) is None:
            return False
        self._solve = solve
        if len(self.below):
            solved = solve(self.below.T)
            self.update -= (self.below @ solved).ravel()
            self.below[:] = solved.T
        return True

    def forward(self, x: Floats) -> None:
        x[self.others] -= self.below @ x[self.pivots]

    def backward(self, x: Floats) -> None:
        x[self.pivots] = self._solve(x[self.pivots]) - x[self.others] @ self.below


class Fronts:
    """For a matrix of this `size` that is a sum of parts. Each row of `indices` is one part's.

    With a `coupling`, it is the symmetric matrix that the rows' signs make of that sum.
    """

    def __init__(
        self, size: int, indices: Sequence[Ints], coupling: Coupling | None = None
    ) -> None:
        sets = _sets(size, indices)
        sets = sets if coupling is None else coupling.widened(sets)
        unused = np.flatnonzero(np.bincount(sets.indices, minlength=size) == 0)
        tree = elimination_tree(
            sparse.csr_array(sparse.vstack([sets, _sets(size, [unused[:, None]])]))
        )

        self._order = np.concatenate(tree.pivots)
        self._rank = np.argsort(self._order)
        self._signs = np.ones(size) if coupling is None else coupling.signs
        self._part_signs = [self._signs[batch[:, :1, None]] for batch in indices]
        starts = starts_of(np.array(list(map(len, tree.pivots))))
        self._fronts = [
            _Front(start, pivots, rest, self._rank)
            if (self._signs[pivots] > 0).all()
            else _SignedFront(start, pivots, rest, self._rank, self._signs[pivots])
            for start, pivots, rest in zip(starts.tolist(), tree.pivots, tree.rests, strict=True)
        ]
        if coupling is not None:
            self._place(coupling.symmetric, starts)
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

    def _place(self, constant: sparse.coo_array, starts: Ints) -> None:
        """Add each entry to the front that eliminates its row or its column first."""
        first = np.minimum(self._rank[constant.row], self._rank[constant.col])
        order = np.argsort(first)
        groups = np.split(order, np.searchsorted(first[order], starts[1:]))
        for front, entries in zip(self._fronts, groups, strict=True):
            places = front.entry_places(constant.row[entries], constant.col[entries])
            front.children.append((constant.data[entries], places))

    def factorise(self, batch_of: Callable[[int], Floats]) -> bool:
        """Take the parts' values, each batch when it is needed. Returns whether there is a factor.

        One front after another is summed and factorised, while it is in the cache.
        """
        batches: dict[int, Floats] = {}
        uses, sizes = self._uses.copy(), np.zeros(len(self._order))
        for front in self._fronts:
            front.values.fill(0)
            for number, rows, places in front.parts:
                batch = batches.pop(number) if number in batches else self._signed(batch_of, number)
                np.add.at(front.values, places, batch[rows].ravel())
                uses[number] -= 1
                batches |= {number: batch} if uses[number] else {}
            sizes[front.pivots] += front.corner.diagonal()
            sizes[front.others] += front.update[:: len(front.others) + 1]
            for update, places in front.children:
                np.add.at(front.values, places, update)
            if not front.eliminate(sizes[front.pivots]):
                return False
        return True

    def _signed(self, batch_of: Callable[[int], Floats], number: int) -> Floats:
        signs = self._part_signs[number]
        return batch_of(number) if (signs > 0).all() else batch_of(number) * signs

    def solve(self, rhs: Floats) -> Floats:
        """Solve the system with the factor from the last call of `factorise`."""
        x = (rhs * self._signs)[self._order]
        for front in self._fronts:
            front.forward(x)
        for front in reversed(self._fronts):
            front.backward(x)
        return np.asarray(x[self._rank])


def _sets(size: int, indices: Sequence[Ints]) -> sparse.csr_array:
    """A row of ones for each part."""
    counts = np.concatenate([np.full(*batch.shape) for batch in indices])
    entries = np.repeat(np.arange(len(counts)), counts), np.concatenate(indices, axis=None)
    sets = sparse.csr_array((np.ones(counts.sum(), dtype=bool), entries), (len(counts), size))
    return sparse.csr_array(sets.astype(float))
