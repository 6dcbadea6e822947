"""A primal-dual interior-point solver that factorises a row for each equation or unknown."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.deadline import current_deadline
from sosmodel.sdp.image import ImageForm
from sosmodel.sdp.problem import SDP
from sosmodel.solvers.native.blocks import Scaling
from sosmodel.solvers.native.embedding import follow_part, follow_path
from sosmodel.solvers.native.mixed_form import MixedForm
from sosmodel.solvers.native.plan import TYPICAL_STEPS, Plan, plan_for
from sosmodel.solvers.native.standard_form import StandardForm, elimination_seconds
from sosmodel.solvers.native.steps import dual_inside
from sosmodel.solvers.native.threads import one_thread
from sosmodel.solvers.protocol import Answer, Settings


@contextmanager
def prepared(
    sdp: SDP, plan: Plan | None = None, *, independent: bool = True
) -> Iterator[StandardForm]:
    """The SDP in a plan's form or the kernel form, with the settings of NumPy and BLAS for it."""
    # An overflow only ends the iteration early, and the caller checks whatever comes back.
    with one_thread(), np.errstate(all="ignore"):
        if plan is None or plan.images is None:
            yield StandardForm(sdp, independent=independent)
        else:
            yield MixedForm(ImageForm(sdp, plan.images), is_sparse=plan.is_sparse)


class NativeBackend:
    """Nesterov-Todd predictor-corrector steps on a homogeneous self-dual embedding."""

    name = "native"

    def memory(self, sdp: SDP) -> float:
        """The Schur complement and its factor, and the blocks' working copies."""
        return float(plan_for(sdp).bytes + 500 * sdp.cone.dimension + 100 * sdp.A.nnz)

    def step_seconds(self, sdp: SDP) -> float:
        """One factorisation of the Schur complement."""
        return plan_for(sdp).factoring / TYPICAL_STEPS

    def solve(self, sdp: SDP, settings: Settings) -> Answer:
        """Solve in the cheapest form, or end with a ray."""
        with prepared(sdp, plan_for(sdp)) as form:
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


def clear_dual(sdp: SDP, y: Floats) -> Floats:
    """A dual point near y that is strictly inside its cone; y itself if it is, or none is found."""
    slack, cone = sdp.c - sdp.A.T @ y, sdp.cone
    error = np.abs(slack[: cone.free]).max(initial=0) + np.finfo(float).eps * np.abs(y).max(
        initial=0
    )
    if not sdp.c.any() or cone.least_eigenvalue(slack / cone.multiplicity) > 10 * error:
        return y
    plan = plan_for(sdp)
    if plan.images is None and elimination_seconds(sdp) > current_deadline().left / 2:
        return y  # The proof still needs its time.
    with prepared(replace(sdp, c=slack), plan) as form:
        change = dual_inside(form)
        return y if change is None or not np.isfinite(change).all() else y + change
