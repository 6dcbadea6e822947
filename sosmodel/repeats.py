"""Exact arithmetic on large sparse matrices in which a few numbers stand again and again.

Each distinct number gets a random word. SciPy multiplies the matrices of words modulo 2**64, and
two entries with one word are the same sum of products, but for a chance near 1e-18. So only one
of them is worked out. Equal numbers are then one object, which makes them quick to find again.
"""

from typing import NamedTuple

import numpy as np
from flint import fmpq
from scipy import sparse

from sosmodel.arrays import Ints, Objects, join, mixed
from sosmodel.deadline import check_time


class Coded(NamedTuple):
    """A sparse matrix whose entry k is ``numbers[code[k]]``."""

    row: Ints
    col: Ints
    code: Ints
    numbers: Objects


def distinct_objects(values: Objects) -> tuple[Objects, Ints]:
    """The objects that an array holds, once each; and the place of each entry among them."""
    first, index = _grouped(np.frombuffer(values.tobytes(), np.intp))  # It holds their addresses.
    return values[first], index


def distinct_numbers(objects: Objects, index: Ints) -> tuple[Objects, Ints]:
    """Merge the equal ones among what `distinct_objects` returns."""
    places: dict[tuple[int, int], int] = {}
    keys = ((int(value.numerator), int(value.denominator)) for value in objects)
    merged = np.fromiter((places.setdefault(key, len(places)) for key in keys), np.int64)
    return objects[np.unique(merged, return_index=True)[1]], merged[index]


def product(left: Coded, right: Coded, shape: tuple[int, int, int]) -> Coded:
    """The product of an m x k and a k x n matrix, with one entry for each place and no zero."""
    height, inner, width = shape
    words = mixed(np.arange(len(left.numbers) + len(right.numbers))) | 1
    first = sparse.csr_array((words[left.code], (left.row, left.col)), (height, inner))
    second = sparse.csr_array((words[-1 - right.code], (right.row, right.col)), (inner, width))
    sums = first @ second
    sums.sort_indices()
    row, col = np.arange(height).repeat(np.diff(sums.indptr)), sums.indices.astype(np.int64)
    chosen, index = _grouped(sums.data)
    check_time()
    values = _entries(left, right, row[chosen], col[chosen], inner)
    numbers, code = distinct_numbers(values, index)
    kept = numbers.astype(bool)[code]
    return Coded(row[kept], col[kept], code[kept], numbers)


def _entries(left: Coded, right: Coded, rows: Ints, cols: Ints, inner: int) -> Objects:
    """Some entries of the product. Each is summed along its row or its column, the shorter."""
    lengths = [
        np.bincount(lines, minlength=wanted.max(initial=0) + 1)[wanted]
        for lines, wanted in ((left.row, rows), (right.col, cols))
    ]
    turned = Coded(right.col, right.row, right.code, right.numbers)
    by_row, values = lengths[0] <= lengths[1], np.full(len(rows), fmpq(0), dtype=object)
    values[by_row] = _dots(left, turned, rows[by_row], cols[by_row], inner)
    values[~by_row] = _dots(turned, left, cols[~by_row], rows[~by_row], inner)
    return values


def _dots(first: Coded, second: Coded, rows: Ints, others: Ints, width: int) -> Objects:
    """The inner products of some rows of one matrix with as many of another."""
    sums = np.full(len(rows), fmpq(0), dtype=object)
    if not len(rows):
        return sums
    owner, entry = join(rows, first.row)
    used = np.flatnonzero(np.isin(second.row, others))
    places = second.row[used] * width + second.col[used]
    match, partner = join(others[owner] * width + first.col[entry], places)
    products = first.numbers[first.code[entry[match]]] * second.numbers[second.code[used[partner]]]
    np.add.at(sums, owner[match], products)
    return sums


def _grouped(words: Ints) -> tuple[Ints, Ints]:
    """A place of each distinct word, and the number of each word among those.

    NumPy sorts values many times faster than it sorts their places.
    """
    ordered = np.sort(words)
    distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])[: len(ordered)]]
    index, place = distinct.searchsorted(words), np.zeros(len(distinct), dtype=np.int64)
    place[index] = np.arange(len(words))
    return place, index
