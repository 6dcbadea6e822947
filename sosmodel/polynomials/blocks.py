"""Assembling polynomial matrices from parts."""

from collections.abc import Sequence

import numpy as np

from sosmodel.arrays import join
from sosmodel.errors import ModelError
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix, built, from_terms, with_recipe
from sosmodel.polynomials.terms import all_pairs, concatenate, is_symmetric, products

_Grid = dict[tuple[int, int], PolyMatrix]
_ROUNDING = 1e-12  # relative; a float matrix that is symmetric up to this was meant to be symmetric


def eye(size: int) -> PolyMatrix:
    """Return the identity matrix with `size` rows.

    Examples
    --------
    >>> x * sm.eye(2)
    PolyMatrix([[x, 0], [0, x]])
    """
    return PolyMatrix(np.eye(size, dtype=int))


def zeros(rows: int | tuple[int, int], cols: int | None = None) -> PolyMatrix:
    """Return the zero matrix with a shape, or with so many `rows` and `cols`; or else square.

    Examples
    --------
    >>> sm.zeros((1, 2))
    PolyMatrix([[0, 0]])
    """
    return PolyMatrix(np.zeros(as_shape(rows, cols), dtype=int))


def as_shape(rows: int | tuple[int, int], cols: int | None = None) -> tuple[int, int]:
    """A shape, from a pair, from its two numbers, or from a square's one."""
    if not isinstance(rows, tuple | list):
        return rows, rows if cols is None else cols
    if len(rows) != 2 or cols is not None:
        raise ModelError(f"a shape is one pair (rows, columns), got {rows}")
    return rows[0], rows[1]


def _is_placeholder(block: PolyMatrix) -> bool:
    return block.is_scalar and not len(block.terms)


def _assemble(grid: _Grid, *, is_symmetric: bool = False) -> PolyMatrix:
    """Lay out the blocks. A plain 0 takes the size that its row and column give it, else 1."""
    if not grid:
        raise ModelError("a block matrix needs at least one block")
    offsets = []
    for axis, side in enumerate(("rows", "columns")):
        first: dict[int, tuple[int, int]] = {}
        for place, part in grid.items():
            if _is_placeholder(part):
                continue
            other = first.setdefault(place[axis], place)
            if grid[other].shape[axis] != part.shape[axis]:
                raise ModelError(
                    f"mismatched blocks: block {place} has {part.shape[axis]} {side}, "
                    f"but block {other} has {grid[other].shape[axis]}"
                )
        count = max(place[axis] for place in grid) + 1
        sizes = [grid[first[k]].shape[axis] if k in first else 1 for k in range(count)]
        offsets.append(np.cumsum([0, *sizes]))
    tops, lefts = offsets
    parts = [
        part.terms.moved(part.terms.row + tops[i], part.terms.col + lefts[j])
        for (i, j), part in grid.items()
    ]
    whole = from_terms(concatenate(parts), (int(tops[-1]), int(lefts[-1])))
    shown = {(i, j): part for (i, j), part in grid.items() if i <= j or not is_symmetric}
    return built(whole, "blocks", list(shown.values()), list(shown), is_symmetric)


def block(rows: Sequence[Sequence[MatrixLike]]) -> PolyMatrix:
    """Return the block matrix with these `rows` of blocks; 0 stands for a zero block of any size.

    Examples
    --------
    >>> sm.block([[sm.eye(2), 0], [0, x]])
    PolyMatrix([[1, 0, 0], [0, 1, 0], [0, 0, x]])
    """
    if len({len(row) for row in rows}) > 1:
        raise ModelError(f"mismatched blocks: the rows have {[len(row) for row in rows]} blocks")
    return _assemble(
        {(i, j): PolyMatrix(part) for i, row in enumerate(rows) for j, part in enumerate(row)}
    )


def hstack(*parts: MatrixLike) -> PolyMatrix:
    """Return the matrix with these `parts` side by side.

    Examples
    --------
    >>> sm.hstack(sm.eye(2), [x, y])
    PolyMatrix([[1, 0, x], [0, 1, y]])
    """
    return block([parts])


def vstack(*parts: MatrixLike) -> PolyMatrix:
    """Return the matrix with these `parts` on top of each other.

    Examples
    --------
    >>> sm.vstack([x, y], 1)
    PolyMatrix([[x], [y], [1]])
    """
    return block([[part] for part in parts])


def block_diag(*parts: MatrixLike) -> PolyMatrix:
    """Return the matrix with these `parts` along its diagonal, and zeros elsewhere.

    Examples
    --------
    >>> sm.block_diag(x, y)
    PolyMatrix([[x, 0], [0, y]])
    """
    return _assemble({(k, k): PolyMatrix(part) for k, part in enumerate(parts)})


def symmetric_blocks(upper: Sequence[Sequence[MatrixLike]]) -> PolyMatrix:
    """Return the symmetric block matrix with this `upper` triangle.

    Row i lists its blocks from the diagonal rightwards, and 0 stands for a zero block.

    Examples
    --------
    >>> sm.symmetric_blocks([[1, x], [y]])
    PolyMatrix([[1, x], [x, y]])
    """
    grid: _Grid = {}
    for i, row in enumerate(upper):
        if len(row) != len(upper) - i:
            raise ModelError(
                f"mismatched blocks: row {i} of the upper triangle needs {len(upper) - i} blocks, "
                f"from the diagonal rightwards, and has {len(row)}"
            )
        grid[i, i] = as_symmetric(row[0], f"diagonal block {i}")
        for j, part in enumerate(row[1:], start=i + 1):
            grid[i, j] = PolyMatrix(part)
            grid[j, i] = grid[i, j].T
    return _assemble(grid, is_symmetric=True)


def as_symmetric(value: MatrixLike, what: str) -> PolyMatrix:
    """The value as a symmetric matrix, or a ModelError that names an offending entry.

    A matrix of floats that is symmetric up to rounding gives its symmetric part, which has the
    same quadratic form.
    """
    matrix = PolyMatrix(value)
    if matrix.shape[0] != matrix.shape[1]:
        raise ModelError(f"{what} must be square and symmetric, got shape {matrix.shape}")
    if matrix.shape == (1, 1) or is_symmetric(matrix.terms):
        return matrix
    skew = matrix - matrix.T
    sizes = np.abs(skew.terms.floats)
    if skew.is_zero or (
        matrix.terms.inexact and sizes.max() <= _ROUNDING * np.abs(matrix.terms.floats).max()
    ):
        return with_recipe((matrix + matrix.T) / 2, matrix.recipe)
    i, j = sorted((int(skew.terms.row[sizes.argmax()]), int(skew.terms.col[sizes.argmax()])))
    raise ModelError(
        f"{what} is not symmetric: entry ({i}, {j}) minus entry ({j}, {i}) is "
        f"{str(skew[i, j].to_sympy())[:200]}"
    )


def kron(first: MatrixLike, second: MatrixLike) -> PolyMatrix:
    """Return the Kronecker product: each entry of `first`, times the whole of `second`.

    Examples
    --------
    >>> sm.kron([[1, x]], [[1, y]])
    PolyMatrix([[1, y, x, x*y]])
    """
    a, b = PolyMatrix(first), PolyMatrix(second)
    left, right = all_pairs(a.terms, b.terms)
    terms = products(left, right).moved(
        left.row * b.shape[0] + right.row, left.col * b.shape[1] + right.col
    )
    shape = (a.shape[0] * b.shape[0], a.shape[1] * b.shape[1])
    return built(from_terms(terms, shape), "kron", [a, b])


def weighted_sum(weights: MatrixLike, matrices: Sequence[MatrixLike] | np.ndarray) -> PolyMatrix:
    """Return the sum of ``weights[i] * matrices[i]``, for a vector and matrices of one size.

    It is much quicker than Python's `sum` if there are thousands.

    Examples
    --------
    >>> sm.weighted_sum([x, y], [np.eye(2, dtype=int), np.ones((2, 2), dtype=int)])
    PolyMatrix([[x + y, y], [y, x + y]])
    """
    column = vstack(*weights) if isinstance(weights, list | tuple) else PolyMatrix(weights)
    count = len(matrices)
    if 1 not in column.shape or column.shape[0] * column.shape[1] != count or not count:
        raise ModelError(f"weights of shape {column.shape} do not match {count} matrices")
    if isinstance(matrices, np.ndarray) and matrices.ndim == 3:
        stack = PolyMatrix(matrices.reshape(-1, matrices.shape[2]))
    else:
        parts = [PolyMatrix(matrix) for matrix in matrices]
        shapes = {part.shape for part in parts}
        if len(shapes) > 1:
            raise ModelError(f"mismatched blocks: the matrices have the shapes {sorted(shapes)}")
        stack = vstack(*parts)
    height = stack.shape[0] // count
    owner, row = np.divmod(stack.terms.row, height)
    left, right = join(owner, column.terms.row + column.terms.col)
    terms = products(stack.terms.moved(row, stack.terms.col).take(left), column.terms.take(right))
    total = from_terms(terms, (height, stack.shape[1]))
    return built(total, "sum", [column, stack.named(f"{count} matrices")])
