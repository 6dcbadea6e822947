"""Exact rays for SDPs that have none strictly inside the dual cone, or none at all.

A ray is a feasible point of another SDP, so the search for feasible points finds it. If the ray
gains nothing it still exposes a face, and the search goes on there (Borwein and Wolkowicz's
facial reduction).
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from flint import fmpq, fmpz_mat

from sosmodel.arrays import Objects
from sosmodel.check import NotProved
from sosmodel.deadline import check_time
from sosmodel.evidence.duality import exposed_face
from sosmodel.exact import exact_zeros, rationals
from sosmodel.sdp.problem import Cone
from sosmodel.sdp.pruning import impossible_equations, prune
from sosmodel.sdp.reduction import Reduction
from sosmodel.sdp.substitution import solve_linear
from sosmodel.search.effort import Effort
from sosmodel.search.residuals import violation
from sosmodel.search.rounding.linear import MAX_COUPLED_EQUATIONS
from sosmodel.search.rounding.precise_rounds import feasibility_rounds
from sosmodel.search.rounding.primal import NESTED_FACES, Candidate, corrected, inward, rounded
from sosmodel.solvers.native import NATIVE
from sosmodel.tolerances import TOLERANCES

_NONE = np.zeros(0, dtype=np.int64)


def evident_rays(reduction: Reduction) -> Iterator[tuple[int | None, Objects]]:
    """Rays of one impossible equation, with its index; then zero, if a margin has been pruned."""
    sdp = reduction.sdp
    for equation in impossible_equations(sdp)[:3].tolist():
        ray = exact_zeros(len(sdp.b))
        ray[equation] = fmpq(int(np.sign(sdp.b[equation])))
        yield equation, ray
    if not np.isin(reduction.source.margins, reduction.columns.row).all():
        yield None, exact_zeros(len(sdp.b))


def rays_on_faces(reduction: Reduction, effort: Effort) -> Iterator[tuple[Reduction, Objects]]:
    """Candidate rays, each with the face that it is about. Every such face is lossless."""
    while reduction.sdp.cone.dimension < MAX_COUPLED_EQUATIONS:
        check_time()
        for candidate in _feasible_points(_alternative(reduction), effort):
            y = candidate.x[: len(reduction.sdp.b)]
            yield reduction, y
            with suppress(NotProved):
                spans = exposed_face(reduction.exact, y)
                if any(span.shape[1] < len(span) for span in spans):
                    reduction = reduction.on_face(list(map(_shortened, spans)))
                    break
        else:
            return
        yield from ((reduction, ray) for _, ray in evident_rays(reduction))


def _shortened(span: Objects) -> Objects:
    """Short and nearly orthogonal columns with the same span."""
    return np.array(fmpz_mat(span.T.tolist()).lll().tolist(), dtype=object).T if span.size else span


def _alternative(reduction: Reduction) -> Reduction:
    """Find y, S and g >= 0 with ``A'y + S = 0``, ``b'y = g`` and ``trace(S) + g = 1``."""
    cone, count = reduction.sdp.cone, len(reduction.sdp.b)
    transposed = reduction.exact.matrix.take(np.arange(count)).T
    entries = np.arange(cone.free, cone.dimension + 1)  # g is one more block, in the row of b
    columns, height = count + entries - cone.free, cone.dimension + 1
    traced = np.append(columns[np.append(cone.diagonal[cone.free :], True)], columns[-1] + 1)
    values = np.concatenate([cone.multiplicity[cone.free :], np.ones(len(traced)), [-1.0]])
    table = replace(
        transposed,
        row=np.concatenate([transposed.row, entries, np.full(len(traced), height)]),
        col=np.concatenate([transposed.col, columns, traced]),
        value=np.append(transposed.value, rationals(values)),
        shape=(height + 2, int(traced[-1]) + 1),
    )
    alternative = prune(Reduction.of(table, Cone(count, np.append(cone.sizes, 1))), _NONE)
    return prune(solve_linear(alternative, _NONE), _NONE)


def _feasible_points(reduction: Reduction, effort: Effort) -> Iterator[Candidate]:
    solve = partial(effort.run, NATIVE)
    answer = solve(reduction.sdp)
    if answer.x is not None and violation(reduction.sdp, answer.x) < TOLERANCES.point_hint:
        yield from rounded(reduction, answer.x, 0.0)
        yield from inward(reduction, answer, solve, [0.0], faces=NESTED_FACES)
    for face, found in feasibility_rounds(reduction, effort):
        if found.x is not None and found.is_inside:
            yield from corrected(face, found.x)
