"""Assembly of the Schur complement ``M[k, l] = <A_k, W A_l W>``, by the structure of each block."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Protocol

import numpy as np
from scipy import sparse

from sosmodel.arrays import Floats, Ints, ranges, starts_of
from sosmodel.deadline import check_time
from sosmodel.sdp.image import touched
from sosmodel.sdp.problem import Cone
from sosmodel.solvers.native.blocks import Blocks
from sosmodel.solvers.native.indefinite import Coupling
from sosmodel.solvers.native.multifrontal import Fronts

_CHUNK_DOUBLES = 120_000  # what stays in a core's cache
# Operations; below this, a call costs more than its arithmetic, so blocks go together.
_SMALL_WORK = 20_000
_ENTRIES_A_CROSS = 3  # One row and column of an A_k cost as much as this many single entries.
# With more entries than this for each of a block's, reading them outweighs transposing the images.
_MANY_READS = 2
_DENSE_READS = 0.08  # of the entries of all A_k; with more, a dense product is the quicker
_FAMILY_SIZE = 4  # blocks; fewer do not repay a shared product

# (rows, columns or None for all, values); with a leading axis, one such part for each block.
_Share = tuple[Ints, Ints | None, Floats]
_ALIKE = 1e-12  # relative; signatures that differ by less differ by rounding


class _Kernel(Protocol):
    rows: Ints

    def shares(self, weights: Floats) -> Iterator[_Share]:
        """Some blocks' parts of M, given W for all blocks of their size, in W's precision."""


def coupled_pairs(matrix: sparse.csr_array, cone: Cone) -> float:
    """A bound on the nonzeros of M: two equations meet only if they share a block."""
    return float((np.diff(touched(matrix, cone).indptr).astype(float) ** 2).sum())


class SchurComplement:
    """Sorts the blocks into kernels once, and then assembles for any scaling."""

    def __init__(self, matrix: sparse.csr_array, blocks: Blocks, is_sparse: bool) -> None:
        self._size = matrix.shape[0]
        self._buffer: Floats = np.empty(0)
        self._fronts: Fronts | None = None
        self._kernels: list[list[_Kernel]] = []
        columns, start = matrix.tocsc(), 0
        for count, size, _ in blocks.shapes:
            batch = columns[:, start : start + count * size**2].tocoo()
            start += count * size**2
            self._kernels.append(_kernels(_Slices(batch, size), count, self._size, is_sparse))

    def _shares(self, weights: list[Floats]) -> Iterator[_Share]:
        for kernels, batch in zip(self._kernels, weights, strict=True):
            for share in (share for kernel in kernels for share in kernel.shares(batch)):
                check_time()
                yield share

    def _places(self, rows: Ints, cols: Ints | None) -> Ints:
        cols = np.arange(self._size) if cols is None else cols
        return np.asarray(rows[..., :, None] * self._size + cols[..., None, :]).ravel()

    def full(self, weights: list[Floats], precision: type[np.floating]) -> Floats:
        """The whole symmetric matrix, in a buffer that the next call overwrites."""
        if self._buffer.dtype != precision or self._buffer.ndim == 1:
            self._buffer = np.empty((self._size, self._size), dtype=precision)
        self._buffer.fill(0)
        for rows, cols, share in self._shares([batch.astype(precision) for batch in weights]):
            if cols is None:
                self._buffer[rows] += share
            else:
                np.add.at(self._buffer.ravel(), self._places(rows, cols), share.ravel())
        return self._buffer

    def factorised(self, weights: list[Floats], coupling: Coupling | None) -> Fronts | None:
        """The sparse factor, which the next call overwrites; None if there is none."""
        pairs = [
            (k, batch)
            for kernels, batch in zip(self._kernels, weights, strict=True)
            for k in kernels
        ]
        if self._fronts is None:
            indices = [np.atleast_2d(kernel.rows) for kernel, _ in pairs]
            self._fronts = Fronts(self._size, indices, coupling)

        def batch_of(number: int) -> Floats:
            kernel, batch = pairs[number]
            ((*_, share),) = kernel.shares(batch)  # Only families and whole rows come in pieces.
            return share.reshape(-1, *share.shape[-2:])

        return self._fronts if self._fronts.factorise(batch_of) else None


class _Slices:
    """The nonzero parts A_k of a batch: slice j is equation ``row[j]`` within ``block[j]``."""

    def __init__(self, batch: sparse.coo_array, size: int) -> None:
        height = max(batch.shape[0], 1)
        block, entry = np.divmod(batch.col.astype(np.int64), size * size)
        distinct, index = np.unique(block * height + batch.row, return_inverse=True)
        self.block, self.row = np.divmod(distinct, height)
        self.size = size
        self.entries = sparse.csr_array((batch.data, (index, entry)), (len(distinct), size * size))

    def of_block(self, block: int) -> Ints:
        return np.arange(*np.searchsorted(self.block, [block, block + 1]))

    def dense(self, which: Ints) -> Floats:
        return np.asarray(self.entries[which].toarray()).reshape(len(which), self.size, self.size)


def _kernels(slices: _Slices, count: int, equations: int, is_sparse: bool) -> list[_Kernel]:
    kernels: list[_Kernel] = []
    left = np.bincount(slices.block, minlength=count)
    while not is_sparse and np.count_nonzero(left) >= _FAMILY_SIZE:
        family = _Family(slices, left, equations)
        if len(family.members) < _FAMILY_SIZE:
            break
        kernels.append(family)
        left[family.members] = 0
    entries = np.bincount(slices.block, np.diff(slices.entries.indptr), count)
    is_dense = entries > left * slices.size**2 / 2
    small = (left > 0) & ((left * (left + slices.size**2) <= _SMALL_WORK) | is_dense)
    # Padding to a common number of equations at most doubles the work.
    bucket = np.ceil(np.log2(np.maximum(left, 1)))
    kernels += [_Small(slices, np.flatnonzero(small & (bucket == b))) for b in set(bucket[small])]
    # Writing whole rows of M is much faster than scattering, unless few columns are touched.
    kernels += [
        _Large(slices, int(b), None if is_sparse or 4 * left[b] < equations else equations)
        for b in np.flatnonzero((left > 0) & ~small)
    ]
    return kernels


def _congruences(patterns: Floats, weights: Floats) -> Floats:
    """``<P_k, W P_l W>`` for every W; `patterns` is (k, n, n), or one such stack for each W."""
    count, size = patterns.shape[-3:-1]
    if size == 1:
        scaled = patterns[..., 0] * weights
        return np.asarray(scaled * scaled.mT)
    halves = (patterns.reshape(-1, count * size, size) @ weights).reshape(-1, count, size, size)
    flat = (len(halves), count, size * size)
    return np.asarray(halves.reshape(flat) @ halves.mT.reshape(flat).mT)


class _Family:
    """Blocks whose A_k are multiples of a few shared patterns, as in ``sum of tau_i(x) N_i``.

    Hundreds of equations then meet only a handful of patterns, so each block needs one tiny
    matrix, and the sum over blocks is a dense product.
    """

    def __init__(self, slices: _Slices, left: Ints, equations: int) -> None:
        entries = slices.entries
        leading = entries.data[entries.indptr[:-1]]
        probe = np.random.default_rng(0).uniform(1, 2, entries.shape[1])
        signature = entries @ probe / leading
        model = slices.of_block(int(left.argmax()))
        expected = np.full(equations, np.nan)
        expected[slices.row[model]] = signature[model]
        misfit = ~np.isclose(signature, expected[slices.row], rtol=_ALIKE, atol=0)
        self.members = np.setdiff1d(np.flatnonzero(left), slices.block[misfit])
        if len(self.members) < _FAMILY_SIZE:
            return
        model = model[np.argsort(signature[model])]
        is_new = np.append(
            True, ~np.isclose(signature[model][1:], signature[model][:-1], rtol=_ALIKE, atol=0)
        )
        self.rows, self.pattern = slices.row[model], np.cumsum(is_new) - 1
        self.patterns = slices.dense(model[is_new]) / leading[model[is_new], None, None]
        is_member = np.isin(slices.block, self.members)
        table = np.zeros((len(left), equations))
        table[slices.block[is_member], slices.row[is_member]] = leading[is_member]
        self.multiples = table[np.ix_(self.members, self.rows)]

    def shares(self, weights: Floats) -> Iterator[_Share]:
        inner = _congruences(self.patterns.astype(weights.dtype), weights[self.members])
        multiples, counts = self.multiples.astype(weights.dtype), np.bincount(self.pattern)
        for k, start in enumerate(starts_of(counts)):
            entries = slice(start, start + counts[k])
            weighted = multiples * inner[:, k].repeat(counts, axis=1)
            yield self.rows[entries], self.rows, multiples[:, entries].T @ weighted


class _Small:
    """Dense blocks, and small ones with few equations each, all at once."""

    def __init__(self, slices: _Slices, members: Ints) -> None:
        first = np.searchsorted(slices.block, members)
        counts = np.searchsorted(slices.block, members, side="right") - first
        filled = np.arange(counts.max()) < counts[:, None]
        self.members = members
        self.rows = slices.row[first, None].repeat(filled.shape[1], axis=1)
        self.rows[filled] = slices.row[ranges(first, counts)]
        self.patterns = np.zeros((*filled.shape, slices.size, slices.size))
        self.patterns[filled] = slices.dense(ranges(first, counts))

    def shares(self, weights: Floats) -> Iterator[_Share]:
        patterns = self.patterns.astype(weights.dtype, copy=False)
        yield self.rows, self.rows, _congruences(patterns, weights[self.members])


class _Large:
    """One large block, whose ``W A_k W`` are products of thin factors.

    In a Gram block, an A_k has few entries. In a matrix inequality such as A'P + PA, it has all of
    its entries in a few rows and their columns.
    """

    def __init__(self, slices: _Slices, block: int, equations: int | None) -> None:
        """Given the number of `equations`, its shares are whole rows of M."""
        which, size = slices.of_block(block), slices.size
        which = which[np.argsort(np.diff(slices.entries.indptr)[which], kind="stable")]
        rows, entries = slices.row[which], slices.entries[which]
        self.block = block
        self.rows = rows
        self.is_whole = bool(equations)
        counts = np.diff(entries.indptr)
        step = math.ceil(len(rows) / math.ceil(len(rows) / max(_CHUNK_DOUBLES // size**2, 1)))
        self.chunks, self.crossed_chunks = [], []
        for start in range(0, len(rows), step):  # The last one is filled up with zeros.
            chunk_counts = counts[start : start + step]
            own_rows = slice(start, start + len(chunk_counts))
            if chunk_counts.max() > size:
                lines, halves = _crosses(entries[own_rows], size, step)
                if _ENTRIES_A_CROSS * lines.shape[1] < chunk_counts.max():
                    self.crossed_chunks.append((own_rows, lines, halves))
                    continue
            width = max(chunk_counts.max(), 2)  # With just one, NumPy would not call BLAS.
            filled = (
                np.arange(width)
                < np.append(chunk_counts, np.zeros(step - len(chunk_counts)))[:, None]
            )
            stored = slice(entries.indptr[start], entries.indptr[start + len(chunk_counts)])
            place, value = np.zeros(filled.shape, dtype=np.int64), np.zeros(filled.shape)
            place[filled], value[filled] = entries.indices[stored], entries.data[stored]
            self.chunks.append((own_rows, place // size, place % size, value[:, :, None]))

        listed = entries.tocoo()
        i, j = np.divmod(listed.col, size)
        row = (rows[listed.row] if equations else listed.row)[i <= j]
        values, places = (listed.data * np.where(i == j, 1, 2))[i <= j], listed.col[i <= j]
        one = sparse.csr_array((values, (row, places)), (equations or len(rows), size**2))
        self.read = _reader(one, step, has_all_rows=not equations)

    def shares(self, weights: Floats) -> Iterator[_Share]:
        strips = self._strips(weights[self.block])
        if self.is_whole:
            yield from ((rows, None, strip) for rows, strip in strips)
        else:
            parts = [strip for _, strip in strips]
            yield self.rows, self.rows, np.vstack(parts) if parts[1:] else parts[0]

    def _strips(self, weight: Floats) -> Iterator[tuple[Ints, Floats]]:
        for chunk, images in self._images(weight):
            check_time()
            strip = self.read(images.reshape(len(images), -1))
            yield self.rows[chunk], strip[: chunk.stop - chunk.start]

    def _images(self, weight: Floats) -> Iterator[tuple[slice, Floats]]:
        """``W A_k W`` for the equations of each chunk."""
        for chunk, first, second, value in self.chunks:
            yield chunk, (weight[first] * value.astype(weight.dtype)).mT @ weight[second]
        for chunk, lines, halves in self.crossed_chunks:
            sides = weight[lines], halves.astype(weight.dtype) @ weight
            yield chunk, np.hstack(sides).mT @ np.hstack(sides[::-1])


def _crosses(matrices: sparse.csr_array, size: int, count: int) -> tuple[Ints, Floats]:
    """Write each flat matrix as U + U' with few rows in U: their numbers, and those rows.

    Both are filled up with zeros, to `count` matrices and to a common number of rows.
    """
    entries = matrices.tocoo()
    i, j = np.divmod(entries.col, size)
    lengths = np.bincount(entries.row * size + i, minlength=count * size).reshape(count, size)
    own, other = lengths[entries.row, i], lengths[entries.row, j]
    taken = (own > other) | ((own == other) & (i <= j))  # An entry goes to its longer line.
    which, i, j, values = entries.row[taken], i[taken], j[taken], entries.data[taken]
    is_used = np.zeros((count, size), dtype=bool)
    is_used[which, i] = True
    place = (is_used.cumsum(axis=1) - 1)[which, i]
    lines = np.zeros((count, place.max() + 1), dtype=np.int64)
    halves = np.zeros((*lines.shape, size))
    lines[which, place], halves[which, place, j] = i, np.where(i == j, values / 2, values)
    return lines, halves


def _reader(
    patterns: sparse.csr_array, count: int, *, has_all_rows: bool
) -> Callable[[Floats], Floats]:
    """The quickest way to multiply `count` images, one a row, by the transpose of `patterns`."""
    if has_all_rows and patterns.nnz == patterns.shape[0]:
        return lambda images: (
            images.take(patterns.indices, axis=1) * patterns.data.astype(images.dtype)
        )
    if patterns.nnz <= _MANY_READS * patterns.shape[1]:
        # One product with a vector reads them all, and nothing is transposed for it.
        repeated = cache(_repeated(patterns, count).astype)
        return lambda images: (repeated(images.dtype) @ images.ravel()).reshape(count, -1)
    used = np.flatnonzero(np.bincount(patterns.indices))
    packed = patterns[:, used]
    is_dense = packed.nnz > _DENSE_READS * math.prod(packed.shape)
    typed = cache((packed.toarray() if is_dense else packed).astype)
    return lambda images: (typed(images.dtype) @ images.T[used]).T


def _repeated(matrix: sparse.csr_array, count: int) -> sparse.csr_array:
    """This many copies along a diagonal."""
    copies, (height, width) = np.arange(count, dtype=np.int32)[:, None], matrix.shape
    indices = (matrix.indices.astype(np.int32) + copies * width).ravel()
    starts = np.append(np.int32(0), matrix.indptr[1:].astype(np.int32) + copies * matrix.nnz)
    shape = (count * height, count * width)
    return sparse.csr_array((np.tile(matrix.data, count), indices, starts), shape)
