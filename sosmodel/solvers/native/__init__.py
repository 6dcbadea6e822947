"""A primal-dual interior-point solver that factorises one row for each equation."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.deadline import current_deadline
from sosmodel.sdp.problem import SDP
from sosmodel.solvers.native.blocks import Scaling
from sosmodel.solvers.native.embedding import dual_inside, follow_part, follow_path
from sosmodel.solvers.native.ordering import elimination_tree
from sosmodel.solvers.native.schur import coupled_pairs, touched
from sosmodel.solvers.native.standard_form import (
    StandardForm,
    elimination_seconds,
    has_sparse_schur,
)
from sosmodel.solvers.native.threads import one_thread
from sosmodel.solvers.protocol import Answer, Settings

_IN_A_SECOND = 1700  # dense equations
_SUMMING = 1.5e-7  # seconds for each entry of the Schur complement, over a whole solve
_TYPICAL_STEPS = 20  # of an interior-point solve
_BYTES_PER_SPARSE_ENTRY = 40.0  # of the Schur complement, with its indices and the factor's fill
_BYTES_PER_DENSE_ENTRY = 12.0  # a double, and its copy in single precision


@contextmanager
def prepared(sdp: SDP, *, independent: bool = True) -> Iterator[StandardForm]:
    """The SDP's standard form, and the settings of NumPy and BLAS under which it is solved."""
    # An overflow only ends the iteration early, and the caller checks whatever comes back.
    with one_thread(), np.errstate(all="ignore"):
        yield StandardForm(sdp, independent=independent)


class NativeBackend:
    """Nesterov-Todd predictor-corrector steps on a homogeneous self-dual embedding."""

    name = "native"

    def memory(self, sdp: SDP) -> float:
        """The Schur complement and its factor, and the blocks' working copies."""
        schur = (
            _BYTES_PER_SPARSE_ENTRY * coupled_pairs(sdp.A, sdp.cone)
            if has_sparse_schur(sdp)
            else _BYTES_PER_DENSE_ENTRY * len(sdp.b) ** 2
        )
        return float(schur + 500 * sdp.cone.dimension + 100 * sdp.A.nnz)

    def step_seconds(self, sdp: SDP) -> float:
        """One factorisation of the Schur complement."""
        is_small = len(sdp.b) < _IN_A_SECOND  # Then finding its sparsity is not worth the time.
        return (dense_seconds(len(sdp.b)) if is_small else factoring_seconds(sdp)) / _TYPICAL_STEPS

    def solve(self, sdp: SDP, settings: Settings) -> Answer:
        """Solve, or end with a ray."""
        with prepared(sdp) as form:
            return form.evident_ray() or follow_path(form, settings)

    def advance(self, sdp: SDP, gain: float) -> Answer:
        """The iterate at which the complementarity has fallen by this factor, or has stalled."""
        with prepared(sdp) as form:
            point = follow_part(form, gain)
            is_ray = point.tau < point.kappa and form.b @ point.y > 0
            return Answer(
                "stopped early",
                form.primal(point.x / point.tau),
                form.dual(point.y / point.tau * sdp.c.any()),
                form.dual(point.y, ray=True) if is_ray else None,
            )

    def weights(self, sdp: SDP, gain: float) -> Floats:
        """The W with ``W S W = X`` at that iterate: the sizes at which both sides are alike."""
        with prepared(sdp) as form:
            point = follow_part(form, gain)
            batches = Scaling(form.blocks, point.x, point.s).weights()
            return form.primal(np.concatenate([batch.ravel() for batch in batches]))


NATIVE = NativeBackend()


def dense_seconds(equations: int) -> float:
    """`factoring_seconds` if the Schur complement is dense."""
    return (equations / _IN_A_SECOND) ** 3


def solving_seconds(sdp: SDP, *, as_if_dense: bool = False) -> float:
    """Roughly how long a solve takes on one core: to sum and factorise its Schur complements."""
    if as_if_dense or not has_sparse_schur(sdp):
        return dense_seconds(len(sdp.b)) + _SUMMING * len(sdp.b) ** 2
    return factoring_seconds(sdp) + _SUMMING * coupled_pairs(sdp.A, sdp.cone)


def factoring_seconds(sdp: SDP) -> float:
    """Roughly how long the factorisations of a solve take on one core."""
    if not has_sparse_schur(sdp):
        return dense_seconds(len(sdp.b))
    sets = touched(sdp.A, sdp.cone)
    tree = elimination_tree(sets[np.flatnonzero(np.diff(sets.indptr))].astype(float))
    sizes = ((len(p), len(rest)) for p, rest in zip(tree.pivots, tree.rests, strict=True))
    return sum(dense_seconds(p + rest) - dense_seconds(rest) for p, rest in sizes)


def clear_dual(sdp: SDP, y: Floats) -> Floats:
    """A dual point near y that is strictly inside its cone; y itself if it is, or none is found."""
    slack, cone = sdp.c - sdp.A.T @ y, sdp.cone
    error = np.abs(slack[: cone.free]).max(initial=0) + np.finfo(float).eps * np.abs(y).max(
        initial=0
    )
    if not sdp.c.any() or cone.least_eigenvalue(slack / cone.multiplicity) > 10 * error:
        return y
    if elimination_seconds(sdp) > current_deadline().left / 2:  # The proof still needs its time.
        return y
    with prepared(replace(sdp, c=slack)) as form:
        change = dual_inside(form)
        return y if change is None or not np.isfinite(change).all() else y + form.dual(change)
