"""Vectors and sparse matrices of exact rationals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq, fmpq_mat, fmpz
from numpy.typing import ArrayLike
from scipy import sparse

from sosmodel import repeats
from sosmodel.arrays import Bools, Floats, Ints, Objects, join, object_array, packing, triangle_size
from sosmodel.deadline import check_time
from sosmodel.memory import require_memory

# One product of short rationals, with its share of adding up and rounding, takes this much.
_SECONDS, _BYTES, _SHORT_BITS = 1.5e-6, 120, 400
_FEW_PRODUCTS, _SAMPLES = 20_000, 50
# From so many on, it pays to look for repeats; they count if a number is in this many products.
_MANY_PRODUCTS, _REPEATS = 200_000, 5
_LONG_BITS = 2000  # From here on, a gcd costs a hundred times a product with a short number.
_ROOT_BITS = 64  # more than a float has


def rationals(values: ArrayLike) -> Objects:
    """Return the rational numbers that these float `values` are, in an array of the same shape.

    Raises OverflowError for NaN and infinity.

    >>> rationals([0.5, 3.0]).tolist()
    [1/2, 3]
    """
    array = np.asarray(values, dtype=float)
    if not np.isfinite(array).all():
        raise OverflowError("a number is not finite")
    distinct, index = np.unique(array.ravel(), return_inverse=True)
    exact = object_array(fmpq(*value.as_integer_ratio()) for value in distinct.tolist())
    return exact[index].reshape(array.shape)


def integers(values: Floats) -> tuple[Objects, int]:
    """Return float `values` exactly, as integers and their one denominator.

    Integers multiply much faster than fractions do.

    >>> numerators, denominator = integers(np.array([0.25, 3.0]))
    >>> numerators.tolist(), denominator
    ([1, 12], 4)
    """
    ratios = [value.as_integer_ratio() for value in values.ravel().tolist()]
    denominator = max((q for _, q in ratios), default=1)
    numerators = object_array(p * (denominator // q) for p, q in ratios)
    return numerators.reshape(values.shape), denominator


def root_above(square: fmpq) -> fmpq:
    """Return a rational that is at least the root of a `square`, and nearer to it than any float.

    >>> root = root_above(rationals(2).item())
    >>> root * root >= 2, float(root)
    (True, 1.4142135623730951)
    """
    if not square:
        return square
    root = (square.p * square.q * 4**_ROOT_BITS).isqrt() + 1
    return fmpq(root, square.q * 2**_ROOT_BITS)


def floats(values: Objects) -> Floats:
    """Exact numbers rounded to floats."""
    return np.fromiter(map(float, values.flat), float, values.size).reshape(values.shape)


def exact_zeros(shape: int | tuple[int, ...]) -> Objects:
    """An array of the rational number 0."""
    return np.full(shape, fmpq(0), dtype=object)


def solve_exactly(matrix: fmpq_mat, right: fmpq_mat) -> Objects | None:
    """Return one X with ``matrix * X == right``, or None if there is none.

    The matrix may have any shape and rank. Unknowns that the equations leave free are 0.
    """
    width = matrix.ncols()
    joined = [a + b for a, b in zip(matrix.tolist(), right.tolist(), strict=True)]
    echelon, rank = fmpq_mat(joined).rref()
    solution = exact_zeros((width, right.ncols()))
    for row in echelon.tolist()[:rank]:
        pivot = next(k for k, entry in enumerate(row) if entry)
        if pivot >= width:
            return None
        solution[pivot] = row[width:]
    return solution


def orthogonal_part(vectors: Objects, columns: Objects, weights: Objects) -> Objects:
    """Move exact vectors as little as possible, so that ``columns.T @ vectors == 0``.

    Entry k moves in proportion to ``weights[k] >= 0``. If zero weights forbid the move, the
    vectors come back as they are.

    >>> one, vector = rationals([[1], [1]]), rationals([[3], [1]])
    >>> orthogonal_part(vector, one, rationals([1, 1])).tolist()
    [[1], [-1]]
    """
    normals = fmpq_mat(columns.T.tolist())
    moves = fmpq_mat((columns * weights[:, None]).tolist())
    shares = solve_exactly(normals * moves, normals * fmpq_mat(vectors.tolist()))
    if shares is None:
        return vectors
    move = moves * fmpq_mat(shares.tolist())
    return np.asarray(vectors - np.array(move.tolist(), dtype=object))


@dataclass(frozen=True, eq=False)
class ExactMatrix:
    """A sparse matrix of rationals. Entries that share a position add up."""

    row: Ints
    col: Ints
    value: Objects
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: sparse.sparray) -> "ExactMatrix":
        """The exact form of a sparse matrix of floats."""
        entries = matrix.tocoo()
        row, col = entries.row.astype(np.int64), entries.col.astype(np.int64)
        exact = cls(row, col, rationals(entries.data), matrix.shape)
        vars(exact)["rounded"] = sparse.csr_array(matrix)
        return exact

    @classmethod
    def identity(cls, size: int) -> "ExactMatrix":
        """The identity."""
        return cls(np.arange(size), np.arange(size), np.full(size, fmpq(1), object), (size, size))

    @classmethod
    def of_dense(cls, entries: Objects) -> "ExactMatrix":
        """The sparse form of an array of exact numbers."""
        row, col = np.nonzero(entries.astype(bool))
        return cls(row, col, entries[row, col] * fmpq(1), (entries.shape[0], entries.shape[1]))

    @property
    def T(self) -> "ExactMatrix":
        """The transpose."""
        return ExactMatrix(self.col, self.row, self.value, (self.shape[1], self.shape[0]))

    def merged(self) -> "ExactMatrix":
        """Return the matrix with one entry for each position, none of them zero."""
        place = self.row * self.shape[1] + self.col
        if (place[1:] > place[:-1]).all() and self.value.astype(bool).all():
            return self
        order = np.argsort(place, kind="stable")
        first = np.flatnonzero(np.diff(place[order], prepend=-1))
        sums = np.add.reduceat(self.value[order], first) if len(first) else self.value
        nonzero = sums.astype(bool)
        kept = order[first[nonzero]]
        return ExactMatrix(self.row[kept], self.col[kept], sums[nonzero], self.shape)

    @cached_property
    def rounded(self) -> sparse.csr_array:
        """The matrix in floats, with the same zeros and the same signs."""
        whole = self.merged()
        objects, index = (
            repeats.distinct_objects(whole.value)
            if len(whole.value) > _MANY_PRODUCTS
            else (whole.value, slice(None))
        )
        values = floats(objects)[index]
        if not values.all():
            raise OverflowError("an entry is below the range of a float")
        return sparse.csr_array((values, (whole.row, whole.col)), self.shape)

    def dense(self) -> Objects:
        """All entries, in an array."""
        table = exact_zeros(self.shape)
        np.add.at(table, (self.row, self.col), self.value)
        return table

    def take(self, rows: Ints) -> "ExactMatrix":
        """The matrix of these distinct rows."""
        place = np.full(self.shape[0], -1)
        place[rows] = np.arange(len(rows))
        kept = np.flatnonzero(place[self.row] >= 0)
        shape = (len(rows), self.shape[1])
        return ExactMatrix(place[self.row[kept]], self.col[kept], self.value[kept], shape)

    def only(self, entries: Bools | Ints) -> "ExactMatrix":
        """Return the matrix with just these of its stored entries."""
        return ExactMatrix(self.row[entries], self.col[entries], self.value[entries], self.shape)

    def within(self, places: Ints, size: int) -> "ExactMatrix":
        """The identity of a larger size, with this square matrix in these rows and columns."""
        others = np.setdiff1d(np.arange(size), places)
        row, col = np.append(places[self.row], others), np.append(places[self.col], others)
        value = np.append(self.value, np.full(len(others), fmpq(1), dtype=object))
        return ExactMatrix(row, col, value, (size, size))

    def apply(self, vector: Objects) -> Objects:
        """The product with a vector of rationals."""
        is_long = np.bincount(self.col, minlength=len(vector)) > 0
        is_long[is_long], denominator = _long_fractions(vector[is_long])
        result = exact_zeros(self.shape[0])
        rest: Bools | slice = slice(None)
        if denominator != 1:
            # Each sum of such fractions would cancel by a long gcd. One for each row is enough.
            whole, long, rest = vector.copy(), is_long[self.col], ~is_long[self.col]
            whole[is_long] *= denominator
            np.add.at(result, self.row[long], self.value[long] * whole[self.col[long]])
            result /= denominator
        np.add.at(result, self.row[rest], self.value[rest] * vector[self.col[rest]])
        return result

    def __matmul__(self, other: "ExactMatrix") -> "ExactMatrix":
        pairs = np.bincount(other.row, minlength=other.shape[0])[self.col].sum()
        if pairs > _MANY_PRODUCTS and (result := self._by_repeats(other, int(pairs))) is not None:
            return result
        _require_room(int(pairs), self.value, other.value)
        left, right = join(self.col, other.row)
        value = self.value[left] * other.value[right]
        return ExactMatrix(self.row[left], other.col[right], value, (self.shape[0], other.shape[1]))

    def _by_repeats(self, other: "ExactMatrix", pairs: int) -> "ExactMatrix | None":
        """The product, if so few numbers occur in the two that most of its entries repeat."""
        sides = []
        for side in (self, other):
            objects, index = repeats.distinct_objects(side.value)
            if len(objects) * _REPEATS > pairs:
                return None
            numbers, code = repeats.distinct_numbers(objects, index)
            sides.append(repeats.Coded(side.row, side.col, code, numbers))
        require_memory(pairs * _BYTES, f"an exact product with {pairs:,} terms")
        check_time(pairs * _SECONDS / _REPEATS)
        row, col, code, numbers = repeats.product(sides[0], sides[1], (*self.shape, other.shape[1]))
        return ExactMatrix(row, col, numbers[code], (self.shape[0], other.shape[1]))

    def __abs__(self) -> "ExactMatrix":
        return replace(self, value=np.abs(self.value))


def _long_fractions(vector: Objects) -> tuple[Bools, fmpq]:
    """Which entries have a long denominator, and a common one; 1 if that would be far longer."""
    lengths = np.fromiter((v.denominator.bit_length() for v in vector), np.int64, len(vector))
    is_long, common = lengths > _LONG_BITS, fmpz(1)
    for value in vector[is_long]:
        if (common := common.lcm(value.denominator)).bit_length() > 2 * lengths.max():
            return is_long, fmpq(1)
    return is_long, fmpq(common)


def block_diagonal(parts: Sequence[ExactMatrix]) -> ExactMatrix:
    """The parts along a diagonal."""
    corners = np.cumsum([(0, 0), *(part.shape for part in parts)], axis=0)
    return ExactMatrix(
        np.concatenate([part.row + top for part, top in zip(parts, corners[:-1, 0], strict=True)]),
        np.concatenate([part.col + at for part, at in zip(parts, corners[:-1, 1], strict=True)]),
        np.concatenate([part.value for part in parts]),
        (int(corners[-1, 0]), int(corners[-1, 1])),
    )


def packed_congruence(span: ExactMatrix) -> ExactMatrix:
    """The map from X to ``V X V'``, between packed upper triangles."""
    _require_room(len(span.row) ** 2 // 2, span.value, span.value)
    (rows, cols), (first, second) = span.shape, np.nonzero(span.row[:, None] <= span.row)
    numbers, code = repeats.distinct_numbers(*repeats.distinct_objects(span.value))
    is_few = len(numbers) ** 2 < len(first)  # Equal products are then one object.
    return ExactMatrix(
        packing(rows)[span.row[first], span.row[second]],
        packing(cols)[span.col[first], span.col[second]],
        np.outer(numbers, numbers)[code[first], code[second]]
        if is_few
        else span.value[first] * span.value[second],
        (triangle_size(rows), triangle_size(cols)),
    )


def _require_room(products: int, left: Objects, right: Objects) -> None:
    """Size a batch of exact products first: it cannot be stopped, and GMP aborts without memory."""
    if products < _FEW_PRODUCTS:
        check_time()
        return
    samples = (side[:: len(side) // _SAMPLES + 1] for side in (left, right))
    bits = sum(np.mean([fmpq(value).height_bits() for value in sample]) for sample in samples)
    length = 1 + bits / _SHORT_BITS
    require_memory(products * length * _BYTES, f"an exact product with {products:,} terms")
    check_time(products * length * _SECONDS)
