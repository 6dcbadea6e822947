"""Linear algebra on arrays of FLINT's long floats. Doubles choose each step, and FLINT takes it."""

import numpy as np
from flint import arb, arb_mat, fmpq
from scipy import linalg

from sosmodel.arrays import Floats, Objects, object_array, triangle
from sosmodel.deadline import check_time
from sosmodel.exact import floats
from sosmodel.polynomials.balls import exact, precise

BITS = 1024  # room for several rounds, each of which gains what doubles have
_CLEAR = 1e-7  # A row that keeps this share of its length is independent, as doubles can tell.
_BITS_OF_A_STEP = 48  # what one refinement in doubles gains at best


def of(values: Objects | Floats) -> Objects:
    """Rationals or doubles as long floats."""
    result, used = np.full(values.shape, arb(0), dtype=object), values.astype(bool)
    with precise(BITS):
        result[used] = object_array(arb(value).mid() for value in values[used].tolist())
    return result


def rational(values: Objects, bits: int, *, relative: bool = False) -> Objects:
    """The values rounded to multiples of 2**-bits; if `relative`, of the largest of them."""
    exacts = object_array(map(exact, values))
    if relative and (top := max(np.abs(exacts), default=fmpq(0))):
        bits -= top.p.bit_length() - top.q.bit_length()
    unit = fmpq(2) ** -bits
    return object_array((value / unit + fmpq(1, 2)).floor() * unit for value in exacts)


def product(left: Objects | Floats, right: Objects | Floats) -> Objects:
    """The matrix product."""
    check_time()
    if not left.size or not right.size:
        return np.full((len(left), right.shape[1]), arb(0), dtype=object)
    first, second = (arb_mat(*side.shape, side.ravel().tolist()) for side in (left, right))
    with precise(BITS):
        return object_array((first * second).mid().entries()).reshape(len(left), -1)


def inverse(matrix: Objects) -> Objects:
    """The inverse of a regular matrix."""
    with precise(BITS):
        identity = arb_mat(np.eye(len(matrix), dtype=int).tolist())
        solved = arb_mat(matrix.tolist()).solve(identity, algorithm="approx")
    return object_array(solved.entries()).reshape(matrix.shape)


def congruent(blocks: Objects, step: Floats) -> Objects:
    """Rows of coefficients of packed X, given as square arrays, for those of ``X = S Y S'``."""
    count, size, (i, j) = len(blocks), len(step), triangle(len(step))
    with precise(BITS):
        blocks[:, range(size), range(size)] *= 2
    half = product(blocks.reshape(-1, size), step).reshape(count, size, size)
    whole = product(half.mT.reshape(-1, size), step).reshape(count, size, size)
    with precise(BITS):
        whole[:, range(size), range(size)] /= 2
    return whole[:, i, j]


def orthonormalised(rows: Objects, columns: slice, floor: float) -> tuple[Objects, Objects, int]:
    """Sums of the rows that are orthonormal on these columns, and the others, which vanish there.

    A row vanishes if it is shorter there than `floor` times its whole length. The number is how
    many bits cancelled on the way.
    """
    basis, vanishing, lost = rows[:0], rows[:0], 0
    while len(rows):
        rough = floats(rows if floor else rows[:, columns])
        whole, rough = np.linalg.norm(rough, axis=1), rough[:, columns] if floor else rough
        lengths = np.linalg.norm(rough, axis=1)
        gone = lengths <= floor * whole
        if gone.any():
            vanishing, rows = np.vstack([vanishing, rows[gone]]), rows[~gone]
            continue
        upper, order = linalg.qr((rough / lengths[:, None]).T, mode="r", pivoting=True)
        rank = int((np.abs(upper.diagonal()) > _CLEAR).sum())
        clear, corner = order[:rank], upper[:rank, :rank]
        whiten = linalg.solve_triangular(corner, np.eye(rank)).T / lengths[clear]
        lost = max(lost, int(np.log2((whole / lengths)[clear].max() / abs(corner[-1, -1]))))
        basis = np.vstack([basis, product(whiten, rows[clear])])
        rows = without(rows[order[rank:]], basis, columns)
    return basis, vanishing, lost


def without(rows: Objects, basis: Objects, columns: slice) -> Objects:
    """The rows less their parts along a basis on these columns, to full precision."""
    if not len(rows) or not len(basis):
        return rows
    known = basis[:, columns]
    shares = product(product(rows[:, columns], known.T), inverse(product(known, known.T)))
    along = product(shares, basis)
    with precise(BITS):
        return np.asarray(rows - along)


def nearly_without(row: Objects, basis: Objects, columns: slice) -> Objects:
    """Project an orthonormal basis out of one row, only until what is left is most of it."""
    known, rough = floats(basis[:, columns]), floats(row[columns])
    while length := np.linalg.norm(rough):
        row = product(np.append(-known @ rough, 1.0)[None], np.vstack([basis, row]))[0]
        rough = floats(row[columns])
        if not np.linalg.norm(rough) <= length / 2:
            break
    return row


def nearest_solution(rows: Objects, x: Objects, movable: int) -> Objects:
    """x with ``rows @ [x, 1] = 0``, by moving the entries on which the rows are orthonormal."""
    if not len(rows):
        return x
    solve, point = np.linalg.pinv(floats(rows[:, :movable])), np.append(x, arb(1))
    table = arb_mat(*rows.shape, rows.ravel().tolist())
    for _ in range(BITS // _BITS_OF_A_STEP):
        with precise(BITS):
            residual = object_array((table * arb_mat(len(point), 1, point.tolist())).entries())
            point[:movable] = object_array(
                v.mid() for v in point[:movable] - solve @ floats(residual)
            )
    return point[:-1]
