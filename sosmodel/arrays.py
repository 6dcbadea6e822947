"""Array types, and the index tricks that the whole package shares."""

from collections.abc import Iterable
from functools import cache
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating]
Complexes: TypeAlias = NDArray[np.complexfloating]
Ints: TypeAlias = NDArray[np.integer]
Bools: TypeAlias = NDArray[np.bool_]
Objects: TypeAlias = np.ndarray  # of Python objects: long integers, rationals or expressions
_Size = TypeVar("_Size", int, Ints)


def object_array(items: Iterable[object]) -> Objects:
    """A flat array that holds the items as they are, such as integers of any length."""
    return np.fromiter(items, dtype=object)


def starts_of(counts: Ints) -> Ints:
    """Where each run begins when runs of these lengths are laid end to end."""
    return np.cumsum(counts) - counts


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The concatenation of ``range(start, start + count)`` over all pairs."""
    return np.repeat(starts - starts_of(counts), counts) + np.arange(counts.sum())


def join(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """All index pairs (i, j) with ``left[i] == right[j]``."""
    order = np.argsort(right, kind="stable")
    first = np.searchsorted(right[order], left, side="left")
    counts = np.searchsorted(right[order], left, side="right") - first
    return np.repeat(np.arange(len(left)), counts), order[ranges(first, counts)]


def positions(sorted_keys: Ints, keys: Ints) -> Ints:
    """The index of each key in ``sorted_keys``, or -1 where it is absent."""
    if not len(sorted_keys):
        return np.full(keys.shape, -1)
    found = np.minimum(np.searchsorted(sorted_keys, keys), len(sorted_keys) - 1)
    return np.where(sorted_keys[found] == keys, found, -1)


def unique_rows(rows: Ints) -> tuple[Ints, Ints]:
    """The distinct rows, and the index of each given row among them."""
    if not rows.size:
        return rows[:1], np.zeros(len(rows), dtype=np.int64)
    # Comparing whole rows as bytes is many times faster than np.unique(axis=0).
    packed = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, first, inverse = np.unique(packed, return_index=True, return_inverse=True)
    return rows[first], inverse


@cache
def triangle(size: int) -> tuple[Ints, Ints]:
    """Row and column indices of the upper triangle, in the order that packs symmetric matrices."""
    rows, cols = np.triu_indices(size)
    return rows, cols


def triangle_size(size: _Size) -> _Size:
    """The number of entries in the upper triangle, for one size or an array of them."""
    return size * (size + 1) // 2


@cache
def packing(size: int) -> Ints:
    """For each entry of a symmetric matrix, its place in the packed upper triangle."""
    rows, cols = triangle(size)
    places = np.empty((size, size), dtype=np.int64)
    places[rows, cols] = places[cols, rows] = np.arange(len(rows))
    return places


def mixed(keys: Ints) -> Ints:
    """A 64-bit hash of each integer, by the output function of SplitMix64."""
    bits = keys.astype(np.int64).view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(bits ^ (bits >> np.uint64(31))).view(np.int64)
