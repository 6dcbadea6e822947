"""A dual point strictly inside its cone, which a rigorous bound on the gap needs."""

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.solvers.matrix_free.newton import Subproblem
from sosmodel.solvers.matrix_free.scaled import ScaledForm
from sosmodel.solvers.matrix_free.settings import LAGRANGIAN


def inside_dual(scaled: ScaledForm, equations: int) -> Floats | None:
    """Multipliers whose slack is definite, with about as large a margin as there is; or None."""
    y = np.zeros(equations)
    for share in LAGRANGIAN.dual_margins:
        margin = share * float(np.abs(scaled.c).max())
        # In units of the margin, this minimises what the slack lacks of it.
        problem = Subproblem(scaled, scaled.blocks.identity - scaled.slack(y) / margin, 0 * y)
        for _ in range(LAGRANGIAN.dual_steps):
            problem.step(enough=0)
            if problem.highest < LAGRANGIAN.dual_lack:
                return y + margin * problem.move
        y = y + margin * problem.move
    return None


def towards(
    inside: Floats, y: Floats, scaled: ScaledForm, b: Floats, allowance: float
) -> tuple[Floats, float]:
    """A point inside the cone, on the way from y to one `inside`; and what it loses of ``b'y``.

    It loses at least the `allowance`, for room.
    """
    least, room = (scaled.blocks.least_eigenvalue(scaled.slack(point)) for point in (y, inside))
    lack, whole_loss = max(-least, 0), max(float(b @ (y - inside)), allowance)
    share = min(max(2 * lack / (room + lack), allowance / whole_loss), 1)
    return y + share * (inside - y), share * whole_loss
