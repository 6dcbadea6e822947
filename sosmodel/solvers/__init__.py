"""The back ends, and the choice among them."""

import logging

from sosmodel.arrays import Floats, triangle_size
from sosmodel.errors import ModelError
from sosmodel.memory import REMEDIES, available_bytes, require_memory
from sosmodel.sdp.problem import SDP
from sosmodel.solvers.clarabel_backend import CLARABEL
from sosmodel.solvers.cvxpy_backend import SCS
from sosmodel.solvers.matrix_free import MATRIX_FREE, MatrixFreeBackend, projection_seconds
from sosmodel.solvers.mosek_backend import MOSEK
from sosmodel.solvers.native import NATIVE, clear_dual
from sosmodel.solvers.native.plan import dense_plan, plan_for
from sosmodel.solvers.protocol import Backend

BACKENDS: dict[str, Backend] = {
    "native": NATIVE,
    "matrix-free": MATRIX_FREE,
    "clarabel": CLARABEL,
    "scs": SCS,
    "mosek": MOSEK,
}
_log = logging.getLogger(__name__)
_SLOW_MINUTES = 10  # A user who waits longer should have been told.
_HOPELESS = 50  # times the memory; pruning does not save so much
_FACTORISES_NOTHING = ("scs", "matrix-free")
# When the matrix-free solver goes first.
_TYPICAL_PROJECTIONS = 200  # the work of a solve that goes well
_WORTH_A_TRY = 0.4  # of an interior-point solve's time, for such a solve
_HEAD_START = 0.7  # of that time; then it hands over
_MOST_ENTRIES_A_COLUMN = 2.0  # of A, on average; with more, A A' is far from diagonal
_MOST_FREE_A_ROW = 0.25  # unknowns; eliminating more mixes the equations, with the same effect


def solver_name(solver: str) -> str:
    """The name in lower case, or a ModelError that lists the choices."""
    if not isinstance(solver, str) or solver.lower() not in ("auto", *BACKENDS):
        raise ModelError(f"unknown solver {solver!r}; choose from auto, {', '.join(BACKENDS)}")
    return solver.lower()


def choose_backends(solver: str, sdp: SDP) -> list[Backend]:
    """The back ends to try, in order. Raises ModelError if none has the memory it needs."""
    backends: list[Backend] = [NATIVE, CLARABEL] if solver == "auto" else [BACKENDS[solver]]
    needs = [backend.memory(sdp) for backend in backends]
    if solver == "auto" and min(needs) > available_bytes():
        backends, needs = [MATRIX_FREE], [MATRIX_FREE.memory(sdp)]
    require_memory(min(needs), _sizes(sdp))
    return [b for b, need in zip(backends, needs, strict=True) if need <= available_bytes()]


def head_start(solver: str, sdp: SDP) -> Backend | None:
    """The matrix-free solver with a limit on its work, if that may well beat the first back end."""
    if solver != "auto" or sdp.A.nnz > _MOST_ENTRIES_A_COLUMN * sdp.cone.dimension:
        return None
    if sdp.cone.free > _MOST_FREE_A_ROW * len(sdp.b):
        return None
    needed = _TYPICAL_PROJECTIONS * projection_seconds(sdp) / _WORTH_A_TRY
    # Even a dense factorisation is quicker for most SDPs, and that is cheap to see.
    if dense_plan(len(sdp.b)).seconds < needed:
        return None
    plan = plan_for(sdp)
    seconds = plan.factoring + plan.summing
    # It takes every block in kernel form, and is slow where that form does not suit.
    if seconds < needed or (plan.images is not None and plan.images.any()):
        return None
    if MATRIX_FREE in choose_backends(solver, sdp) or MATRIX_FREE.memory(sdp) > available_bytes():
        return None
    return MatrixFreeBackend(_HEAD_START * seconds)


def dual_to_check(solver: str, sdp: SDP, y: Floats) -> Floats:
    """A back end's dual point, moved into its cone unless that would cost far more than it did."""
    return y if solver == MATRIX_FREE.name else clear_dual(sdp, y)


def refuse_hopeless(solver: str, equations: int, size: int) -> None:
    """Raise ModelError for a block that would not fit even if pruning took most of it."""
    if solver in ("auto", *_FACTORISES_NOTHING):
        needed = MATRIX_FREE.block_memory(triangle_size(size))
    else:
        needed = 8.0 * equations**2
    if needed > _HOPELESS * available_bytes():
        require_memory(
            needed, f"an SDP with over {equations:,} equations and a block of size {size:,}"
        )


def announce_if_slow(backend: Backend, sdp: SDP) -> None:
    """Log a warning if the factorisations are going to take long."""
    if backend.name in _FACTORISES_NOTHING:
        return
    if (minutes := plan_for(sdp).factoring / 60) > _SLOW_MINUTES:
        _log.warning("%s may take %.0f minutes on one core. %s", _sizes(sdp), minutes, REMEDIES)


def _sizes(sdp: SDP) -> str:
    largest = sdp.cone.sizes.max(initial=0)
    return f"an SDP with {len(sdp.b):,} equations and a block of size {largest:,}"
