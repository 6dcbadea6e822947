"""Solving the equations that hold only free unknowns, exactly. Lossless.

A proof must meet them with no error, and what they force to zero, pruning can then see. But a
long chain of them, as in a horizon of steps, would fill the SDP with long numbers. That stays with
the solver, which keeps it sparse.
"""

from collections import defaultdict

import numpy as np
from flint import fmpq

from sosmodel.arrays import Ints, object_array
from sosmodel.deadline import check_time
from sosmodel.exact import ExactMatrix
from sosmodel.sdp.problem import Cone
from sosmodel.sdp.reduction import Reduction

_MAX_WORK = 300_000  # in words of arithmetic, beyond reading the equations; a tenth of a second
_MOST_TERMS = 300  # in one unknown's image; they all meet in a dense part of the Schur complement
_READINGS = 4  # Without any fill, each entry is worked on about this often.
_Sum = dict[int, fmpq]


def solve_linear(reduction: Reduction, unsure: Ints) -> Reduction:
    """Replace one unknown for each such equation, other than the source's `unsure` ones."""
    sdp = reduction.sdp
    if not sdp.cone.free:
        return reduction
    cone, entries = sdp.cone, sdp.A.tocoo()
    linear = np.setdiff1d(entries.row, entries.row[entries.col >= cone.free])
    linear = linear[~np.isin(reduction.equations[linear], unsure)]
    if not len(linear):
        return reduction
    exact = reduction.exact.equations(linear).merged()
    equations: list[_Sum] = [{} for _ in linear]
    for row, col, value in zip(exact.row.tolist(), exact.col.tolist(), exact.value, strict=True):
        equations[row][col] = value
    equations.sort(key=len)
    images, is_complete = _solved(equations, cone.dimension)
    if not is_complete:  # An equation in two unknowns makes no fill.
        short = [equation for equation in equations if len(equation.keys() - {cone.dimension}) < 3]
        images, _ = _solved(short, cone.dimension)
    if not images:
        return reduction

    kept = np.setdiff1d(np.arange(cone.dimension + 1), list(images))
    triples = [(pivot, k, share) for pivot, image in images.items() for k, share in image.items()]
    change = ExactMatrix(
        np.append(kept, np.array([pivot for pivot, _, _ in triples], dtype=np.int64)),
        np.searchsorted(kept, np.append(kept, [k for _, k, _ in triples])),
        np.append(np.full(len(kept), fmpq(1), object), object_array(s for *_, s in triples)),
        (cone.dimension + 1, len(kept)),
    )
    return reduction.substituted(change, Cone(cone.free - len(images), cone.sizes))


def _solved(equations: list[_Sum], constant: int) -> tuple[dict[int, _Sum], bool]:
    """Gauss-Jordan elimination on the largest coefficients; and whether it came to its end."""
    images: dict[int, _Sum] = {}
    users: dict[int, set[int]] = defaultdict(set)
    work = -_READINGS * sum(map(len, equations))

    longest = 0

    def replaced(terms: _Sum) -> _Sum:
        nonlocal work
        total: _Sum = defaultdict(fmpq)
        for unknown, value in terms.items():
            for k, share in images.get(unknown, {unknown: 1}).items():
                total[k] += value * share
                work += 1 + value.height_bits() // 64
        return {k: value for k, value in total.items() if value}

    for equation in map(replaced, equations):
        check_time()
        if unknowns := [k for k in equation if k != constant]:
            pivot = max(unknowns, key=lambda k: abs(equation[k]))
            images[pivot] = {k: -v / equation[pivot] for k, v in equation.items() if k != pivot}
            for user in [pivot, *users.pop(pivot, ())]:
                images[user] = replaced(images[user])
                longest = max(longest, len(images[user]))
                for k in images[user]:
                    users[k].add(user)
        if work > _MAX_WORK or longest > _MOST_TERMS:
            return images, False
    return images, True
