"""A solver for large Gram blocks that never forms the Schur complement.

Its time grows with the cube of a block's size and not of the number of equations, and its memory
with the square. It needs points strictly inside the cone, and it finds no rays.
"""

import math
from dataclasses import dataclass

from sosmodel.sdp.problem import SDP
from sosmodel.solvers.matrix_free.lagrangian import minimise
from sosmodel.solvers.native import prepared
from sosmodel.solvers.protocol import Answer, Settings

_BYTES_PER_ENTRY = 400.0  # of the cone: about twenty full copies of each block, and the equations
_BYTES_PER_FREE_ENTRY = 40.0  # Free variables are eliminated densely, with a few copies.
# One projection takes about this long for each entry of a block, and twice that at this size.
_SECONDS_PER_ENTRY, _LARGE_BLOCK = 1e-7, 1000
_SECONDS_PER_SIZE = 1e-4  # for the calls, which the blocks of one size share
_PROJECTIONS_IN_A_ROUND = 10  # with their products


@dataclass(frozen=True)
class MatrixFreeBackend:
    """An augmented Lagrangian method, with semismooth Newton steps by conjugate gradients.

    It gives up after work that is predicted to take `most_seconds`, whatever the clock says.
    """

    most_seconds: float = math.inf
    name = "matrix-free"

    def memory(self, sdp: SDP) -> float:
        """Copies of the blocks, and the columns of the free variables."""
        free = sdp.cone.free
        touched = min(sdp.A[:, :free].nnz, len(sdp.b))
        return (
            self.block_memory(sdp.cone.dimension + sdp.A.nnz // 2)
            + _BYTES_PER_FREE_ENTRY * free * touched
        )

    def block_memory(self, entries: int) -> float:
        """For blocks with so many entries in their upper triangles."""
        return _BYTES_PER_ENTRY * entries

    def step_seconds(self, sdp: SDP) -> float:
        """One round."""
        return _PROJECTIONS_IN_A_ROUND * projection_seconds(sdp)

    def solve(self, sdp: SDP, settings: Settings) -> Answer:
        """Solve, or end with the last point."""
        with prepared(sdp, independent=False) as form:
            if ray := form.evident_ray():
                return ray
            if not (form.blocks.order and len(form.b)):
                return Answer("it needs a block, and an equation that no free variable meets")
            return minimise(form, settings, self.most_seconds / projection_seconds(sdp))


MATRIX_FREE = MatrixFreeBackend()


def projection_seconds(sdp: SDP) -> float:
    """Roughly how long one eigendecomposition of every block takes on one core."""
    sizes = sdp.cone.sizes.astype(float)
    arithmetic = _SECONDS_PER_ENTRY * float((sizes**2 * (1 + sizes / _LARGE_BLOCK)).sum())
    return arithmetic + _SECONDS_PER_SIZE * len(sdp.cone.batches)
