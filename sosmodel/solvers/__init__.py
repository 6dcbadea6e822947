"""The back ends, and the choice among them."""

import logging

from sosmodel.errors import ModelError
from sosmodel.memory import REMEDIES, available_bytes, require_memory
from sosmodel.sdp.problem import SDP
from sosmodel.solvers.clarabel_backend import CLARABEL
from sosmodel.solvers.cvxpy_backend import SCS
from sosmodel.solvers.mosek_backend import MOSEK
from sosmodel.solvers.native import NATIVE, dense_seconds
from sosmodel.solvers.native.standard_form import has_sparse_schur
from sosmodel.solvers.protocol import Backend

BACKENDS: dict[str, Backend] = {
    "native": NATIVE,
    "clarabel": CLARABEL,
    "scs": SCS,
    "mosek": MOSEK,
}
_log = logging.getLogger(__name__)
_MANY_FREE = 1000  # unknowns; the native solver eliminates them densely, and Clarabel does not
_HOPELESS = 50  # times the memory; pruning does not save so much


def solver_name(solver: str) -> str:
    """The name in lower case, or a ModelError that lists the choices."""
    if not isinstance(solver, str) or solver.lower() not in ("auto", *BACKENDS):
        raise ModelError(f"unknown solver {solver!r}; choose from auto, {', '.join(BACKENDS)}")
    return solver.lower()


def choose_backends(solver: str, sdp: SDP) -> list[Backend]:
    """The back ends to try, in order. Raises ModelError if none has the memory it needs."""
    if solver != "auto":
        backends = [BACKENDS[solver]]
    else:
        backends = [CLARABEL, NATIVE] if _suits_clarabel(sdp) else [NATIVE, CLARABEL]
    needs = [backend.memory(sdp) for backend in backends]
    require_memory(min(needs), _sizes(sdp))
    return [b for b, need in zip(backends, needs, strict=True) if need <= available_bytes()]


def refuse_hopeless(solver: str, equations: int, size: int) -> None:
    """Raise ModelError for a block whose factor would not fit even if pruning took most of it."""
    if solver != "scs" and (needed := 8.0 * equations**2) > _HOPELESS * available_bytes():
        require_memory(
            needed, f"an SDP with over {equations:,} equations and a block of size {size:,}"
        )


def announce_if_slow(solver: str, sdp: SDP) -> None:
    """Log a warning if dense factorisations are going to take long."""
    if solver == "scs" or (minutes := dense_seconds(len(sdp.b)) / 60) <= 10:
        return
    if not has_sparse_schur(sdp) and NATIVE.memory(sdp) <= available_bytes():
        _log.warning("%s may take %.0f minutes on one core. %s", _sizes(sdp), minutes, REMEDIES)


def _sizes(sdp: SDP) -> str:
    largest = sdp.cone.sizes.max(initial=0)
    return f"an SDP with {len(sdp.b):,} equations and a block of size {largest:,}"


def _suits_clarabel(sdp: SDP) -> bool:
    """Whether the SDP is large and sparse with many free variables.

    The native solver eliminates free variables with a dense factorisation, and Clarabel keeps
    them sparse.
    """
    return sdp.cone.free > _MANY_FREE and has_sparse_schur(sdp)
