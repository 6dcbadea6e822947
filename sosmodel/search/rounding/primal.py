"""From a solver's floats to rational points for the checker."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq
from scipy import sparse

from sosmodel.arrays import Floats, Objects
from sosmodel.exact import rationals
from sosmodel.sdp.problem import SDP, Cone
from sosmodel.sdp.reduction import Reduction
from sosmodel.search.residuals import violation
from sosmodel.search.rounding.faces import rational_faces
from sosmodel.search.rounding.linear import MAX_COUPLED_EQUATIONS, correct
from sosmodel.solvers.protocol import Answer
from sosmodel.tolerances import TOLERANCES

Solve = Callable[[SDP], Answer]
NESTED_FACES = 3  # how many faces, one within the other, are guessed from doubles
_READABLE_DIMENSION = 400  # Nobody reads a larger certificate, so its digits do not matter.
# Coarse roundings come first for a small certificate, which people will read.
_READABLE_BITS = (3, 8, 16)
_LEAST_VALUE = 0.1  # of the scaled objective; below it, the back-off is absolute


@dataclass(frozen=True, eq=False)
class Candidate:
    """An exact point `x` of the unreduced SDP, which lies on the `face` that it was found on."""

    x: Objects
    face: Reduction


def corrected(reduction: Reduction, x: Objects) -> Iterator[Candidate]:
    """The point, after it is made to meet the equations that nothing absorbs; if it can be."""
    hard = np.flatnonzero(~reduction.absorbing)
    if len(hard):
        if (exact := correct(reduction.exact.equations(hard), np.append(x, fmpq(1)))) is None:
            return
        x = exact[:-1]
    yield Candidate(reduction.original(x), reduction)


def rounded(reduction: Reduction, x: Floats, budget: float) -> Iterator[Candidate]:
    """For a small SDP, x with few digits, which reads better; then x itself.

    The objective may lose `budget`.
    """
    sdp = reduction.sdp
    if sdp.cone.least_eigenvalue(x) < -TOLERANCES.eigenvalue_hint:
        return
    coarse_bits = _READABLE_BITS if len(x) <= _READABLE_DIMENSION else ()
    for bits in coarse_bits:
        coarse = np.round(x * 2.0**bits) / 2.0**bits
        room = max(sdp.cone.least_eigenvalue(coarse), TOLERANCES.rounding)
        if sdp.c @ (coarse - x) <= budget and np.abs(sdp.A @ coarse - sdp.b).max(initial=0) <= room:
            yield from corrected(reduction, rationals(coarse))
            break
    yield from corrected(reduction, rationals(x))


def inward(
    reduction: Reduction, answer: Answer, solve: Solve, budgets: Sequence[float], faces: int
) -> Iterator[Candidate]:
    """Points ever further from the answer's towards a well-centred one; then the same on a face.

    Only a point strictly inside the cone survives rounding. Each may lose the next of `budgets`.
    Up to this many `faces` are tried, one within the other.
    """
    sdp, x, centre = reduction.sdp, answer.x, answer.x
    assert x is not None
    if sdp.c.any() or not answer.centred:
        centre = _centre(sdp, x, answer.centred, solve, budgets[-1])
    if centre is None:
        return
    loss = float(sdp.c @ (centre - x))
    shares = {min(1.0, budget / loss) if loss > 0 else 1.0 for budget in budgets}
    if centre is x:  # There is nowhere to move to.
        shares.clear()
    for k, share in enumerate(sorted(shares)):
        point = x + share * (centre - x)
        if not k or sdp.cone.least_eigenvalue(point) > np.abs(sdp.A @ point - sdp.b).max(initial=0):
            yield from rounded(reduction, point, budgets[0])
    if faces and len(sdp.b) <= MAX_COUPLED_EQUATIONS:
        for face in rational_faces(reduction, centre):
            found = solve(face.sdp)
            if found.x is not None and violation(face.sdp, found.x) < TOLERANCES.face_hint:
                yield from rounded(face, found.x, budgets[0])
                yield from inward(face, found, solve, budgets, faces - 1)


def nearby(reduction: Reduction, x: Floats, solve: Solve) -> Iterator[Candidate]:
    """Exact points that differ from x by about as much as x is infeasible."""
    yield from corrected(reduction, rationals(x))
    if (centre := solve(reduction.sdp).x) is not None:
        error = max(violation(reduction.sdp, x), 100 * TOLERANCES.rounding)
        for share in np.minimum(error * np.array([10, 100, 1000]), 10 * TOLERANCES.point_hint):
            yield from corrected(reduction, rationals(x + share * (centre - x)))


def _centre(sdp: SDP, x: Floats, centred: bool, solve: Solve, budget: float) -> Floats | None:
    """A point deep in the cone whose objective is a little worse than that of x.

    Path following finds one unasked. Other methods are asked to maximise a margin t, with the
    point written as ``x + t * identity``.
    """
    size, identity = sdp.cone.dimension, sdp.cone.diagonal.astype(float)
    value = float(sdp.c @ x)
    ceiling = value + max(TOLERANCES.back_off * max(abs(value + sdp.offset), _LEAST_VALUE), budget)
    rows = sparse.vstack([sdp.A, sparse.csr_array(sdp.c[None])])
    rhs = np.append(sdp.b, ceiling)
    slack = sparse.csr_array(([1.0], ([len(sdp.b)], [0])), shape=(len(rhs), 1))
    matrix, cost = sparse.hstack([rows, slack]), np.zeros(size + 1)
    if not centred:
        margin = sparse.csr_array((rows @ identity)[:, None])
        one = np.ones((1, 1))
        matrix = sparse.block_array([[matrix, margin, None], [None, one, one]])
        rhs, cost = np.append(rhs, 1.0), np.append(cost, [-1.0, 0.0])
    cone = Cone(sdp.cone.free, np.append(sdp.cone.sizes, [1] * (len(cost) - size)))
    point = solve(SDP(sparse.csr_array(matrix), rhs, cost, cone)).x
    if point is None:
        return None
    return point[:size] if centred else point[:size] + point[size + 1] * identity
