"""The solver-neutral semidefinite program."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from sosmodel.arrays import Bools, Floats, Ints, packing, starts_of, triangle, triangle_size


@dataclass(frozen=True, eq=False)
class Cone:
    """A vector of `free` unrestricted numbers, then the packed upper triangles of PSD blocks."""

    free: int
    sizes: Ints

    @cached_property
    def starts(self) -> Ints:
        """Where each block begins."""
        return self.free + starts_of(triangle_size(self.sizes))

    @property
    def dimension(self) -> int:
        """The length of the vector."""
        return self.free + int(triangle_size(self.sizes).sum())

    @cached_property
    def batches(self) -> dict[int, Ints]:
        """For each block size n, the places of those blocks' entries, of shape (count, n, n)."""
        return {
            int(size): self.starts[self.sizes == size, None, None] + packing(int(size))
            for size in np.unique(self.sizes)
        }

    @cached_property
    def entry_rows(self) -> tuple[Ints, Ints]:
        """The two rows that each entry of a block joins, counted on through all blocks."""
        rows, cols = np.zeros((2, self.dimension - self.free), dtype=np.int64)
        first_row = starts_of(self.sizes)
        for size, places in self.batches.items():
            i, j = triangle(size)
            offsets = first_row[self.sizes == size, None]
            rows[places[:, i, j] - self.free] = offsets + i
            cols[places[:, i, j] - self.free] = offsets + j
        return rows, cols

    @cached_property
    def diagonal(self) -> Bools:
        """Which places are diagonal entries; as numbers, this is the cone's identity."""
        rows, cols = self.entry_rows
        return np.concatenate([np.zeros(self.free, dtype=bool), rows == cols])

    @cached_property
    def multiplicity(self) -> Floats:
        """How often each place stands in its symmetric matrix: 2 off the diagonal, else 1."""
        rows, cols = self.entry_rows
        return np.concatenate([np.ones(self.free), np.where(rows == cols, 1.0, 2.0)])

    def block(self, index: int) -> Ints:
        """The places of one block's entries, as a square array."""
        return np.asarray(self.starts[index] + packing(int(self.sizes[index])))

    def least_eigenvalue(self, vector: Floats) -> float:
        """The least eigenvalue over all blocks; infinite if there are none."""
        lows = (np.linalg.eigvalsh(vector[places])[:, 0].min() for places in self.batches.values())
        return float(min(lows, default=np.inf))


@dataclass(frozen=True, eq=False)
class SDP:
    """Minimise ``c'x + offset`` subject to ``A x = b``, with x in the cone."""

    A: sparse.csr_array
    b: Floats
    c: Floats
    cone: Cone
    offset: float = 0.0

    @classmethod
    def of(cls, table: sparse.csr_array, cone: Cone) -> Self:
        """The SDP with this `table`."""
        last_row, last_column = (np.arange(size) == size - 1 for size in table.shape)
        cost, rhs = table.T @ last_row, -(table @ last_column)[:-1]
        sdp = cls(table[:-1, :-1], rhs, cost[:-1], cone, float(cost[-1]))
        vars(sdp)["table"] = table
        return sdp

    @cached_property
    def table(self) -> sparse.csr_array:
        """``[[A, -b], [c', offset]]``."""
        equations = sparse.hstack([self.A, sparse.csr_array(-self.b[:, None])], format="csr")
        cost = sparse.csr_array(np.append(self.c, self.offset)[None])
        return sparse.csr_array(sparse.vstack([equations, cost]))

    def without_objective(self) -> Self:
        """The feasibility problem."""
        return replace(self, c=np.zeros_like(self.c), offset=0.0)


def diagonal_matrix(entries: Floats) -> sparse.csr_array:
    """The sparse matrix with this diagonal."""
    places = np.arange(len(entries) + 1)
    return sparse.csr_array((entries, places[:-1], places), shape=(len(entries), len(entries)))
