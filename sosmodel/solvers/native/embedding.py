"""Predictor-corrector path following on the homogeneous self-dual embedding.

The iterates approach ``A(x) = tau b``, ``A'y + s = tau c`` and ``b'y - <c, x> = kappa``. If tau
stays positive they give a solution, and if kappa does, a ray.
"""

import logging
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sosmodel.deadline import Deadline
from sosmodel.solvers.native.factors import cheap_methods
from sosmodel.solvers.native.iterate import Iterate
from sosmodel.solvers.native.newton import NewtonSystem
from sosmodel.solvers.native.settings import PATH
from sosmodel.solvers.native.standard_form import StandardForm
from sosmodel.solvers.native.steps import predict_and_correct, projected, restored, step_inside
from sosmodel.solvers.protocol import Answer, Settings, Stop
from sosmodel.tolerances import TOLERANCES

_log = logging.getLogger(__name__)


class _Progress:
    """Watches the iterates of one solve: it keeps the `best`, and says when to stop."""

    def __init__(self, first: Iterate, settings: Settings) -> None:
        self.best = first
        self.is_optimising = first.form.is_optimising
        self.deadline = Deadline(settings.seconds)
        self._settings = settings
        self._records = np.full(3, np.inf)
        self._idle = 0
        self._last_look: float | None = None

    def error(self, point: Iterate) -> float:
        """The worst of a point's residuals and gap, each over what is asked for."""
        primal, dual = point.infeasibility
        primal /= TOLERANCES.solver_feasibility
        if not self.is_optimising:
            return primal / PATH.feasibility_share
        gap = self._settings.gap
        return max(primal, dual / (PATH.dual_share * gap), point.gap(self._settings) / gap)

    def termination(self, point: Iterate) -> Stop | None:
        """Take in the next iterate, and return why the solve should stop there, if it should."""
        errors = np.array([self.error(point), *point.ray_errors])
        if errors[0] < self._records[0]:
            self.best = point
        self._idle = 0 if (errors < PATH.progress * self._records).any() else self._idle + 1
        self._records = np.fmin(self._records, errors)

        if min(point.ray_errors) <= TOLERANCES.solver_ray:
            return _kind_of_ray(point)
        least_error = self._records[0]
        if least_error <= 1:
            return Stop.CONVERGED
        is_far = least_error > PATH.far_error
        if self._idle > (PATH.patience_when_far if is_far else PATH.patience):
            return Stop.STALLED
        if self._idle and not is_far and errors[0] > PATH.lost_error * least_error:
            return Stop.STALLED
        if not self._has_time_for_a_step():
            return Stop.TIME_LIMIT
        return None

    def _has_time_for_a_step(self) -> bool:
        """Whether as much time is left as the last step took."""
        now = time.monotonic()
        last_step = 0.0 if self._last_look is None else now - self._last_look
        self._last_look = now
        return self.deadline.left >= last_step


def follow_path(form: StandardForm, settings: Settings) -> Answer:
    """Iterate until the gap is closed, a ray appears, or progress ends; return the best point."""
    point = Iterate.first(form) if settings.start is None else Iterate.near(form, settings.start)
    progress = _Progress(point, settings)
    system = None
    is_inside = False
    restore_at = []
    if progress.is_optimising:
        early, late = PATH.restore_at
        restore_at = [max(early, PATH.restore_before * settings.gap), late]

    for iteration in range(PATH.max_iterations):
        gap = point.gap(settings)
        _log.debug("%d: residuals %.0e %.0e, gap %.1e", iteration, *point.infeasibility, gap)
        if settings.on_iteration is not None:
            cost = form.objectives(point.x, point.y)[0] / point.tau + form.offset
            settings.on_iteration(iteration, cost, gap, max(point.infeasibility))
        if stop := progress.termination(point):
            break
        try:
            system = NewtonSystem(form, point.x, point.s, system)
            if not progress.is_optimising and (inside := projected(point, system)) is not None:
                return _answer(Stop.CONVERGED, inside, point, iteration)
            if restore_at and gap < restore_at[0] and point.kappa < point.tau:
                del restore_at[0]
                inside = restored(
                    point, system, progress.deadline, lambda last: progress.error(last) <= 1
                )
                if inside is not None:
                    point = inside
                    restore_at.clear()
                    is_inside = True
                else:  # With no point inside the cone, the last digits would prove nothing.
                    system.methods = cheap_methods(form, system.methods)
                continue  # Those steps have overwritten the factor.
            if is_inside:
                # A sweep has no use for a smaller gap, and a point further inside needs no proof.
                share = 0.0 if settings.start is None else PATH.last_gap * settings.gap / gap
                point = step_inside(point, system, min(share, PATH.last_gap))
            else:
                point = predict_and_correct(point, system)
        except np.linalg.LinAlgError:
            stop = Stop.STALLED
            break
    return _answer(stop or Stop.ITERATION_LIMIT, progress.best, point, iteration)


def _answer(stop: Stop, best: Iterate, last: Iterate, iterations: int) -> Answer:
    """The best point. If the solve did not converge, the last one may add a ray."""
    form = best.form
    if stop in (Stop.INFEASIBLE, Stop.UNBOUNDED):
        return _ray(last, iterations)
    x, y = form.stated(best.x / best.tau, best.y / best.tau)
    if not form.is_optimising:
        y = form.stated(0 * best.x, 0 * best.y)[1]
    if stop is not Stop.CONVERGED and min(last.ray_errors) < PATH.likely_ray:
        return replace(_ray(last, iterations), x=x, y=y)
    return Answer(stop.value, x, y, iterations=iterations, centred=True, stop=stop)


def _kind_of_ray(point: Iterate) -> Stop:
    farkas, descent = point.ray_errors
    return Stop.INFEASIBLE if farkas <= descent else Stop.UNBOUNDED


def _ray(point: Iterate, iterations: int) -> Answer:
    stop = _kind_of_ray(point)
    answer = Answer(stop.value, iterations=iterations, stop=stop)
    descent, farkas = point.form.stated(point.x, point.y, ray=True)
    if stop is Stop.INFEASIBLE:
        return replace(answer, farkas=farkas)
    return replace(answer, descent=descent)


def follow_part(form: StandardForm, gain: float) -> Iterate:
    """The last good iterate on the way to a complementarity of `gain`."""
    point = Iterate.first(form)
    system = None
    with suppress(np.linalg.LinAlgError):
        for _ in range(PATH.max_iterations):
            system = NewtonSystem(form, point.x, point.s, system)
            moved = predict_and_correct(point, system)
            is_inside = form.blocks.is_definite(moved.x) and form.blocks.is_definite(moved.s)
            if not (is_inside and 0 < moved.mu < point.mu):
                break
            point = moved
            if point.mu < gain:
                break
    return point
