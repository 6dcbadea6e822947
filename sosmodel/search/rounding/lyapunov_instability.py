"""Recognising Lyapunov's inequality behind a ray that does not round.

`evidence.lyapunov_instability` has the theorem, and checks what is found here.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import permutations, product
from math import isqrt

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly
from scipy import sparse

from sosmodel.arrays import Floats, Ints, Objects, object_array, packing, starts_of, triangle
from sosmodel.evidence.lyapunov_instability import Instability, Pencil, family_slack
from sosmodel.exact import exact_zeros, floats, rationals, solve_exactly
from sosmodel.sdp.problem import SDP, Cone
from sosmodel.sdp.reduction import Reduction
from sosmodel.search.effort import Effort
from sosmodel.search.rounding.linear import MAX_COUPLED_EQUATIONS
from sosmodel.solvers.native import NATIVE
from sosmodel.tolerances import TOLERANCES

_MAX_BLOCKS = 6  # every pair of them is tried
# Move the pencil off a tie of eigenvalues; primes make a new tie unlikely.
_SHIFTS = (fmpq(1, 37), fmpq(1, 2039), fmpq(1, 2**19 - 1), fmpq(1, 2**31 - 1))


def instabilities(
    reduction: Reduction, y: Floats, degrees: Ints, effort: Effort
) -> Iterator[Instability]:
    """Candidates for the checker, from a ray in floats and the degree of each line's monomial."""
    block_rows = _support(reduction.sdp, y, degrees)
    matrices = [block for block, rows in block_rows.items() if len(rows) > 1]
    sizes = {len(block_rows[block]) for block in matrices}
    if len(sizes) != 1 or len(matrices) > _MAX_BLOCKS or reduction.source.error_bound is not None:
        return
    (size,), cone = sizes, reduction.sdp.cone
    places = {
        k: cone.block(k)[np.ix_(rows, rows)][triangle(len(rows))] for k, rows in block_rows.items()
    }
    for base, image in permutations(matrices, 2):
        if effort.deadline.has_passed or (rays := _family(reduction, places, base, image)) is None:
            continue
        slack = family_slack(reduction.exact, rays)
        change, singles = slack[places[image]], [int(p[0]) for p in places.values() if len(p) == 1]
        for pencil in _pencils(change, size):
            weights = {
                k: _weight(slack[k], change, size, effort) for k in [*singles, cone.dimension]
            }
            for q in (pencil.q * (1 + shift) for shift in _SHIFTS):
                identity = np.eye(size)[triangle(size)]
                witness = np.linalg.lstsq(floats(pencil.packed(q)), identity)[0]
                yield Instability(
                    rays, block_rows, base, image, pencil, weights, rationals(witness), q
                )


def _support(sdp: SDP, y: Floats, degrees: Ints) -> dict[int, Ints]:
    """For each block that the ray uses, its rows of the lowest degree, if that is 0 or 1."""
    cone = sdp.cone
    block_rows: dict[int, Ints] = {}
    diagonal = -(sdp.A.T @ y)[cone.diagonal]
    for block, (first, size) in enumerate(zip(starts_of(cone.sizes), cone.sizes, strict=True)):
        of_block = degrees[first : first + size]
        lowest = np.flatnonzero(of_block == of_block.min())
        if (
            of_block.min() <= 1
            and diagonal[first + lowest].max() > TOLERANCES.vanishing[-1] * diagonal.max()
        ):
            block_rows[block] = lowest
    return block_rows


def _family(reduction: Reduction, places: dict[int, Ints], base: int, image: int) -> Objects | None:
    """For each packed entry of Z, a y whose slack is that on the base, and 0 off the places.

    None if there is no such family, or if floats show that its image is no pencil.
    """
    sdp, used = reduction.sdp, np.concatenate(list(places.values()))
    fixed = np.append(places[base], np.setdiff1d(np.arange(sdp.cone.dimension), used))
    table = reduction.exact.matrix.take(np.arange(len(sdp.b))).T.take(fixed)
    # An unknown that meets one equation alone puts that equation's y at zero.
    lone = (np.bincount(table.row, minlength=len(fixed)) == 1) & (
        np.arange(len(fixed)) >= len(places[base])
    )
    live = np.setdiff1d(np.arange(len(sdp.b)), table.col[lone[table.row]])
    if len(live) > MAX_COUPLED_EQUATIONS:
        return None
    table = table.T.take(live).T
    count = len(places[base])
    rows = np.union1d(table.row, np.arange(count))
    wanted = exact_zeros((len(rows), count))
    wanted[range(count), range(count)] = -rationals(sdp.cone.multiplicity[places[base]])
    system, size = table.take(rows), isqrt(2 * count)
    r = np.random.default_rng(0).normal(size=size)
    y = np.linalg.lstsq(system.rounded.toarray(), floats(wanted) @ np.outer(r, r)[triangle(size)])[
        0
    ]
    slack = ((sdp.A[live].T @ y) / sdp.cone.multiplicity)[places[image]]
    spectrum = np.sort(np.abs(np.linalg.eigvalsh(slack[packing(size)])))
    if spectrum[:-2].sum() > TOLERANCES.kernel * spectrum[-1]:
        return None
    if (solved := _solution(system.dense(), wanted)) is None:
        return None
    rays = exact_zeros((len(sdp.b), count))
    rays[live] = solved
    return rays


def _solution(matrix: Objects, wanted: Objects) -> Objects | None:
    return solve_exactly(fmpq_mat(matrix.tolist()), fmpq_mat(wanted.tolist()))


def _pencils(change: Objects, size: int) -> Iterator[Pencil]:
    """The ways to write a map as a pencil, found one column at a time.

    For a generic r, ``T(r r') = p u u' - q v v'`` has rank 2 and fixes ``u = U r``, ``v = V r``.
    Then ``T(r e' + e r')`` gives ``U e`` and ``V e`` up to one number, which ``T(e e')`` settles.
    """

    def image(a: Objects, b: Objects) -> Objects:
        return np.asarray(change @ _paired(a, b))

    units = np.eye(size, dtype=object) * fmpq(1)
    r = object_array(map(fmpq, [1, *np.random.default_rng(0).integers(2, 100, size - 1).tolist()]))
    rest, squares = (image(r, r) / 2)[packing(size)], []
    for probe in (r, r * r + 1):
        if not (pivot := probe @ rest @ probe):
            return
        squares.append((1 / pivot, rest @ probe))
        rest = rest - np.outer(squares[-1][1], squares[-1][1]) / pivot
    (q, v), (p, u) = sorted(squares, key=lambda square: square[0])
    if rest.astype(bool).any() or not q < 0 < p:
        return
    linear = np.column_stack([w * _paired(side, e) for w, side in ((p, u), (q, v)) for e in units])
    halves = _solution(linear, np.column_stack([image(r, e) for e in units[1:]]))
    if halves is None:
        return
    slide, choices = np.append(v / p, -u / q), []

    def form(a: Objects, b: Objects) -> Objects:
        return np.asarray(_paired(a[:size], b[:size]) * p + _paired(a[size:], b[size:]) * q)

    for half, e in zip(halves.T, units[1:], strict=True):
        quadratics = form(half, half) - image(e, e), 2 * form(half, slide), form(slide, slide)
        common = reduce(fmpq_poly.gcd, (fmpq_poly(list(c)) for c in zip(*quadratics, strict=True)))
        choices.append([half + slide * root for root, _ in common.roots()] if common else [half])
    for _, columns in zip(range(4), product(*choices), strict=False):
        later = np.column_stack(columns)
        both = np.column_stack([np.append(u, v) - later @ r[1:], later])
        yield Pencil(p, both[:size], -q, both[size:])


def _paired(a: Objects, b: Objects) -> Objects:
    """``a b' + b a'``, packed."""
    i, j = triangle(len(a))
    return np.asarray(a[i] * b[j] + a[j] * b[i])


def _weight(function: Objects, change: Objects, size: int, effort: Effort) -> Objects:
    """A PSD D, as a function of packed matrices, with ``function(Z) > <D, T(Z)>`` for Z >= 0."""
    cone, count = Cone(0, np.array([size, size])), len(function)
    if not function.astype(bool).any():
        return exact_zeros(count)
    multiplicity, rhs = cone.multiplicity[:count], floats(function)
    matrix = sparse.csr_array(np.hstack([floats(change).T * multiplicity, np.diag(multiplicity)]))
    found = effort.run(NATIVE, SDP(matrix, rhs / np.abs(rhs).max(), np.zeros(2 * count), cone)).x
    return (
        exact_zeros(count)
        if found is None
        else rationals(found[:count] * multiplicity * np.abs(rhs).max())
    )
