"""Clarabel, called directly: only so can Ctrl-C stop it, and both its rays come back."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from sosmodel.arrays import triangle_size
from sosmodel.sdp.problem import SDP, Cone
from sosmodel.solvers.protocol import Answer, Settings, Stop
from sosmodel.tolerances import TOLERANCES

_IN_A_SECOND = 2000  # entries of one block, factorised once


class ClarabelBackend:
    """An interior-point method that keeps free variables sparse."""

    name = "clarabel"

    def memory(self, sdp: SDP) -> float:
        """Estimate Clarabel's bytes. Its factor is dense in the entries of each block."""
        return 50 * float((triangle_size(sdp.cone.sizes).astype(float) ** 2).sum())

    def step_seconds(self, sdp: SDP) -> float:
        """One factorisation, which is dense in the entries of each block."""
        entries = triangle_size(sdp.cone.sizes).astype(float)
        return float(((entries / _IN_A_SECOND) ** 3).sum())

    def solve(self, sdp: SDP, settings: Settings) -> Answer:
        """Solve ``A x + s = b``, with s zero for the equations and the blocks' entries below."""
        import clarabel

        options = clarabel.DefaultSettings()
        count = len(sdp.b)
        cone = sdp.cone
        options.verbose, options.time_limit = False, settings.seconds or np.inf
        options.tol_gap_rel = min(settings.gap, TOLERANCES.feasibility)
        options.tol_gap_abs = max(options.tol_gap_rel * settings.floor, 10 * TOLERANCES.rounding)
        options.tol_feas = options.tol_infeas_rel = TOLERANCES.solver_feasibility
        cones = [clarabel.ZeroConeT(count)] if count else []
        for size, places in cone.batches.items():
            if size == 1:
                cones.append(clarabel.NonnegativeConeT(len(places)))
            else:
                kind = (
                    clarabel.SecondOrderConeT(3) if size == 2 else clarabel.PSDTriangleConeT(size)
                )
                cones += [kind] * len(places)
        matrix = sparse.csc_matrix(sparse.vstack([sdp.A, -_slacks(cone)]))
        rhs = np.append(sdp.b, np.zeros(cone.dimension - cone.free))
        quadratic = sparse.csc_matrix((cone.dimension, cone.dimension))
        solver = clarabel.DefaultSolver(quadratic, sdp.c, matrix, rhs, cones, options)
        with _deferred_interrupt() as interrupted:
            solver.set_termination_callback(lambda _: interrupted.is_set())
            result = solver.solve()
        status = str(result.status)
        x = np.array(result.x)
        y = -np.array(result.z[:count])
        if "PrimalInfeasible" in status:
            return Answer("infeasible", farkas=y, iterations=result.iterations)
        if "DualInfeasible" in status:
            return Answer("unbounded", descent=x, iterations=result.iterations)
        stop = Stop.TIME_LIMIT if status == "MaxTime" else Stop.OTHER
        return Answer(status, x, y, iterations=result.iterations, stop=stop)


def _slacks(cone: Cone) -> sparse.csr_array:
    """Each block as Clarabel takes it: the upper triangle by columns, times sqrt(2) off diagonal.

    A 2 x 2 block is a second-order cone, so that an SDSOS program is a true SOCP.
    """
    parts = [sparse.csr_array((0, cone.dimension))]
    for size, places in cone.batches.items():
        col, row = np.tril_indices(size)
        chosen = places[:, row, col].ravel()
        pick = sparse.csr_array(
            (np.ones(len(chosen)), (np.arange(len(chosen)), chosen)), (len(chosen), cone.dimension)
        )
        packing = sparse.diags_array(np.where(row == col, 1, np.sqrt(2)))
        transform = np.array([[1.0, 0, 1], [0, 2, 0], [1, 0, -1]]) if size == 2 else packing
        parts.append(sparse.kron(sparse.eye_array(len(places)), transform, format="csr") @ pick)
    return sparse.csr_array(sparse.vstack(parts))


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Ctrl-C as a flag, and then as usual. Clarabel swallows what its callback raises."""
    interrupted, handler = threading.Event(), signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield interrupted
        return
    signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, handler)
    if interrupted.is_set():
        signal.raise_signal(signal.SIGINT)


CLARABEL = ClarabelBackend()
