"""From a solver's floats to rational points for the verifier. Nothing here is trusted."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from sosmodel.arrays import Bools, Floats, Objects
from sosmodel.sdp.exact import ExactEquations, ExactMatrix, rationals
from sosmodel.sdp.problem import SDP, Cone, Reduction
from sosmodel.search.faces import rational_faces
from sosmodel.search.linear import MAX_COUPLED_EQUATIONS, correct
from sosmodel.search.numerical import violation
from sosmodel.solvers.protocol import Answer

_READABLE_DIMENSION = 400
_FACE_DEPTH = 3


class Rounding:
    """Yields exact points of the original SDP, the cheapest to find first.

    A point strictly inside the cone survives rounding. The solver's own is tried first, then one
    moved towards a well-centred point, and last the same on a face of the cone.
    """

    def __init__(
        self,
        equations: Callable[[], ExactEquations],
        absorbing: Bools,
        solve: Callable[[SDP], Answer],
        budget: float,
    ) -> None:
        """`absorbing` marks equations that may be inexact; the objective may lose `budget`."""
        self._equations, self._absorbing = equations, absorbing
        self._solve, self._budget = solve, budget

    def candidates(
        self, reduction: Reduction, x: Floats, centred: bool, depth: int = 0
    ) -> Iterator[Objects]:
        """Exact points near x, a nearly feasible point of the reduced SDP."""
        sdp, on_face = reduction.sdp, depth > 0
        yield from self._rounded(reduction, x, on_face)
        centre = x
        if sdp.c.any() or not centred:
            found = self._centre(sdp, x, centred)
            if found is None:
                return
            centre, loss = found, float(sdp.c @ (found - x))
            share = min(1.0, self._budget / loss) if loss > 0 else 1.0
            yield from self._rounded(reduction, x + share * (centre - x), on_face)
        if depth < _FACE_DEPTH and len(sdp.b) <= MAX_COUPLED_EQUATIONS:
            for face in rational_faces(reduction, centre):
                point = self._solve(face.sdp).x
                if point is not None and violation(face.sdp, point) < 1e-7:
                    yield from self.candidates(face, point, centred, depth + 1)

    def nearby(self, reduction: Reduction, x: Floats) -> Iterator[Objects]:
        """Exact points that differ from x by about as much as x is infeasible."""
        yield from self._rounded(reduction, x, coarsen=False)
        if (centre := self._solve(reduction.sdp).x) is not None:
            for share in max(violation(reduction.sdp, x), 1e-12) * np.array([10, 100, 1000]):
                yield from self._rounded(
                    reduction, x + min(share, 1e-3) * (centre - x), coarsen=False
                )

    def _rounded(
        self, reduction: Reduction, x: Floats, on_face: bool = False, coarsen: bool = True
    ) -> Iterator[Objects]:
        sdp = reduction.sdp
        if sdp.cone.least_eigenvalue(x) < -1e-9:
            return
        # A face's Gram matrices are singular, so they can absorb nothing.
        hard = np.flatnonzero(on_face | (abs(reduction.rows) @ self._absorbing == 0))
        equations = self._equations().reduced(reduction, hard) if len(hard) else None
        columns = ExactMatrix.of(reduction.columns)
        for point in _coarsenings(sdp, x, self._budget) if coarsen else [x]:
            exact = rationals(point)
            yield columns.apply(
                exact if equations is None else correct(equations.A, equations.b, exact)
            )

    def _centre(self, sdp: SDP, x: Floats, centred: bool) -> Floats | None:
        """A point deep in the cone whose objective is a little worse than that of x.

        Path following finds one unasked. Other methods are asked to maximise a margin t, with the
        point written as ``x + t * identity``.
        """
        size, identity = sdp.cone.dimension, sdp.cone.diagonal.astype(float)
        value = float(sdp.c @ x)
        ceiling = value + max(1e-2 * max(abs(value + sdp.offset), 0.1), self._budget)
        rows = sparse.vstack([sdp.A, sparse.csr_array(sdp.c[None])])
        rhs = np.append(sdp.b, ceiling)
        slack = sparse.csr_array(([1.0], ([len(sdp.b)], [0])), shape=(len(rhs), 1))
        matrix, cost = sparse.hstack([rows, slack]), np.zeros(size + 1)
        if not centred:
            margin = sparse.csr_array((rows @ identity)[:, None])
            matrix = sparse.block_array(
                [[matrix, margin, None], [None, np.ones((1, 1)), np.ones((1, 1))]]
            )
            rhs, cost = np.append(rhs, 1.0), np.append(cost, [-1.0, 0.0])
        cone = Cone(sdp.cone.free, np.append(sdp.cone.sizes, [1] * (len(cost) - size)))
        point = self._solve(SDP(sparse.csr_array(matrix), rhs, cost, cone)).x
        if point is None:
            return None
        return point[:size] if centred else point[:size] + point[size + 1] * identity


def _coarsenings(sdp: SDP, x: Floats, budget: float) -> Iterator[Floats]:
    """For a small program, x with few digits, which reads better; then x itself."""
    if len(x) <= _READABLE_DIMENSION:
        for bits in (3, 8, 16):
            coarse = np.round(x * 2.0**bits) / 2.0**bits
            error = np.abs(sdp.A @ coarse - sdp.b).max(initial=0)
            if sdp.c @ (coarse - x) <= budget and error <= max(
                sdp.cone.least_eigenvalue(coarse), 1e-14
            ):
                yield coarse
                break
    yield x
