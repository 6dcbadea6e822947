"""Predictor-corrector path following on the homogeneous self-dual embedding.

The iterates approach ``A(x) = tau b``, ``A'y + s = tau c`` and ``b'y - <c, x> = kappa``. If tau
stays positive they give a solution, and if kappa does, a ray.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.deadline import Deadline
from sosmodel.solvers.native.blocks import SPREAD
from sosmodel.solvers.native.newton import Direction, NewtonSystem
from sosmodel.solvers.native.standard_form import StandardForm
from sosmodel.solvers.protocol import Answer, Settings
from sosmodel.tolerances import TOLERANCES

_log = logging.getLogger(__name__)
_MAX_ITERATIONS = 150
_PATIENCE = 6
_FEASIBLE, _ROUNDING = TOLERANCES.solver_feasibility, TOLERANCES.rounding
_RESTORE_AT = (3e-3, 1e-6)
_RESTORING_STEPS = 7
_STEP_SHARE, _LAST_STEP_SHARE = 0.9, 0.995  # of the way to the boundary
_EXTRA_CORRECTORS = 2
_LONG, _FAR = 0.8, 2.0  # A step this long needs no corrector; one this far is taken in full.


@dataclass(frozen=True)
class Iterate:
    """A point of the embedding, with its residuals."""

    form: StandardForm
    x: Floats
    y: Floats
    s: Floats
    tau: float = 1.0
    kappa: float = 1.0

    @cached_property
    def primal_residual(self) -> Floats:
        """``tau b - A(x)``."""
        return self.tau * self.form.b - self.form.apply(self.x)

    @cached_property
    def dual_residual(self) -> Floats:
        """``tau c - A'y - s``."""
        return np.asarray(self.tau * self.form.c - self.form.adjoint(self.y) - self.s)

    @property
    def mu(self) -> float:
        """The mean complementarity."""
        return float(self.x @ self.s + self.tau * self.kappa) / (self.form.blocks.order + 1)

    @property
    def infeasibility(self) -> tuple[float, float]:
        """The largest primal and dual residual of the solution that this point stands for."""
        return _size(self.primal_residual) / self.tau, _size(self.dual_residual) / self.tau

    def gap(self, settings: Settings) -> float:
        """The relative error in the objective, counting what the residuals may hide."""
        hidden = abs(self.y @ self.primal_residual) + abs(self.x @ self.dual_residual)
        value = self.form.c @ self.x / self.tau + self.form.offset
        return float((self.x @ self.s + hidden) / self.tau**2 / max(abs(value), settings.floor))

    def moved(
        self, system: NewtonSystem, way: Direction, ds: Floats, primal: float, dual: float
    ) -> "Iterate":
        """The point after steps of these lengths."""
        x = self.x + primal * system.scaling.unscale_primal(way.x)
        return replace(self, x=x, y=self.y + dual * way.y, s=self.s + dual * ds)


def _size(vector: Floats) -> float:
    return float(np.abs(vector).max(initial=0))


def follow_path(form: StandardForm, settings: Settings) -> Answer:
    """Iterate until the gap is closed, a ray appears, or progress ends; return the best point."""
    deadline = Deadline(settings.seconds)
    left = deadline.left
    point = best = Iterate(form, form.blocks.identity, np.zeros(len(form.b)), form.blocks.identity)
    optimising = _size(form.c) > _ROUNDING
    system, advance = None, _predict_and_correct
    restore_at = [max(_RESTORE_AT[0], 4 * settings.gap), _RESTORE_AT[1]] if optimising else []
    message, records, idle = "iteration limit", np.full(3, np.inf), 0

    def error(candidate: Iterate) -> float:
        primal, dual = candidate.infeasibility
        if not optimising:
            return primal / (_FEASIBLE / 100)
        return max(
            primal / _FEASIBLE, dual / (settings.gap / 10), candidate.gap(settings) / settings.gap
        )

    for iteration in range(_MAX_ITERATIONS):
        best = min(best, point, key=error)
        _log.debug(
            "%d: residuals %.0e %.0e, gap %.1e, tau %.0e",
            iteration,
            *point.infeasibility,
            point.gap(settings),
            point.tau,
        )
        farkas, descent = _ray_errors(point)
        if farkas <= TOLERANCES.solver_ray or descent <= TOLERANCES.solver_ray:
            return _ray(point, farkas <= descent, iteration)
        scores = np.array([error(point), farkas, descent])
        idle = 0 if (scores < 0.8 * records).any() else idle + 1
        records = np.minimum(records, scores)
        last_step, left = left - deadline.left, deadline.left
        if error(best) <= 1:
            message = "converged"
            break
        if idle > _PATIENCE + 4 * (error(best) > 1e5):
            message = "stalled"
            break
        if left < (last_step if iteration else 0):
            message = "time limit"
            break
        try:
            system = NewtonSystem(form, point.x, point.s, system)
            if not optimising and (inside := _projected(point, system)) is not None:
                best, message = inside, "converged"
                break
            if restore_at and point.gap(settings) < restore_at[0] and point.kappa < point.tau:
                del restore_at[0]
                inside = _restored(point, system, deadline, lambda last: error(last) <= 1)
                if inside is not None:
                    point, restore_at, advance = inside, [], _step_inside
                continue  # Those steps have overwritten the factor.
            point = advance(point, system)
        except np.linalg.LinAlgError:
            message = "stalled"
            break

    y = best.y / best.tau if optimising else np.zeros(len(form.b))
    answer = Answer(
        message, form.primal(best.x / best.tau), form.dual(y), iterations=iteration, centred=True
    )
    farkas, descent = _ray_errors(point)
    if message != "converged" and min(farkas, descent) < 1e-6:
        return replace(_ray(point, farkas <= descent, iteration), x=answer.x, y=answer.y)
    return answer


def follow_part(form: StandardForm, gain: float) -> Iterate:
    """The last good iterate on the way to a complementarity of `gain`."""
    point = Iterate(form, form.blocks.identity, np.zeros(len(form.b)), form.blocks.identity)
    system = None
    with suppress(np.linalg.LinAlgError):
        for _ in range(_MAX_ITERATIONS):
            system = NewtonSystem(form, point.x, point.s, system)
            moved = _predict_and_correct(point, system)
            is_inside = form.blocks.is_definite(moved.x) and form.blocks.is_definite(moved.s)
            if not (is_inside and 0 < moved.mu < point.mu):
                break
            if (point := moved).mu < gain:
                break
    return point


def dual_inside(form: StandardForm) -> Floats | None:
    """A y near 0 with ``c - A'y`` inside the cone, for a c that is in it or just outside.

    Damped Newton steps remove a shift of the eigenvalues, each the shortest in the local norm.
    """
    blocks, y, system = form.blocks, np.zeros(len(form.b)), None
    shift = 2 * max(-blocks.least_eigenvalue(form.c), _ROUNDING * _size(form.c))
    s = form.c + shift * blocks.identity
    with suppress(np.linalg.LinAlgError):
        for _ in range(2 * _RESTORING_STEPS):
            inverse = np.concatenate([np.linalg.inv(batch).ravel() for batch in blocks.split(s)])
            system = NewtonSystem(
                form, shift * blocks.symmetric_product(inverse, blocks.identity), s, system
            )
            residual = form.c - form.adjoint(y) - s
            way = system.solve(0 * y, system.scaling.scale_dual(residual), 0 * s, _ROUNDING)
            step = min(1.0, 2 / 3 * system.scaling.longest_step(way.s))
            y, s = y + step * way.y, s + step * (residual - form.adjoint(way.y))
            if step == 1:
                return y
    return None


def _ray_errors(point: Iterate) -> tuple[float, float]:
    """How far y is from proving infeasibility, and x from proving unboundedness."""
    form = point.form
    gain, fall = float(form.b @ point.y), -float(form.c @ point.x)
    farkas = descent = np.inf
    if gain > 0:
        slack = -form.adjoint(point.y)
        clear = gain > 1e-9 * _size(point.y) and form.blocks.is_definite(slack - point.s / 2)
        farkas = 0.0 if clear else _size(slack - point.s) / gain
    if fall > 0:
        descent = _size(form.apply(point.x)) / fall
    return farkas, descent


def _ray(point: Iterate, is_farkas: bool, iterations: int) -> Answer:
    if is_farkas:
        return Answer(
            "infeasible", farkas=point.form.dual(point.y, ray=True), iterations=iterations
        )
    return Answer("unbounded", descent=point.form.primal(point.x, ray=True), iterations=iterations)


def _accuracy(point: Iterate) -> float:
    return max(1e-3 * _size(point.primal_residual), _ROUNDING * point.tau)


def _ambition(step: float) -> float:
    """The longer step that a corrector tries to make possible."""
    return min(1.0, 1.5 * step + 0.1)


def _share(step: float) -> float:
    """How much of the way to the boundary to go. A short way shows that the centre is far."""
    return 0.8 + 0.18 * min(step, 1.0)


def _predict_and_correct(point: Iterate, system: NewtonSystem) -> Iterate:
    """One step of Mehrotra's method."""
    form, scaling, tau, kappa = point.form, system.scaling, point.tau, point.kappa
    primal, dual = point.primal_residual, scaling.scale_dual(point.dual_residual)
    centre, accuracy = scaling.point, _accuracy(point)
    # Raising tau mostly rescales the point. Solving only for the rest avoids cancellation.
    rest = system.solve(primal, dual, -2 * centre, accuracy)
    along = Direction((centre + rest.x) / tau, (point.y + rest.y) / tau, (centre + rest.s) / tau)
    curvature = float(along.x @ along.x) + kappa / tau

    def direction(
        share: float, total: Floats, target: float, accuracy: float
    ) -> tuple[Direction, float, float]:
        base = system.solve(share * primal, share * dual, total, accuracy)
        # The gap equation, with b and c written through the residuals to avoid cancellation.
        gap = kappa + (centre @ centre + point.x @ point.dual_residual - point.y @ primal) / tau
        drift = centre @ total + dual @ base.x - primal @ base.y
        drift += share * (point.y @ primal - point.x @ point.dual_residual)
        dtau = float(share * gap + (drift + target) / tau) / curvature
        way = Direction(base.x + dtau * along.x, base.y + dtau * along.y, base.s + dtau * along.s)
        return way, dtau, (target - kappa * dtau) / tau

    def longest(way: Direction, dtau: float, dkappa: float) -> float:
        scalars = (
            -value / change for value, change in ((tau, dtau), (kappa, dkappa)) if change < 0
        )
        return scaling.longest_step(way.s, scaling.longest_step(way.x, min([_FAR, *scalars])))

    way, dtau, dkappa = direction(1.0, -centre, -tau * kappa, 100 * accuracy)
    sigma = max((1 - min(longest(way, dtau, dkappa), 1.0)) ** 3, 1e-3)
    wanted = sigma * point.mu * form.blocks.identity - form.blocks.symmetric_product(way.x, way.s)
    total, target = wanted / scaling.mean - centre, sigma * point.mu - tau * kappa - dtau * dkappa
    way, dtau, dkappa = direction(1 - sigma, total, target, accuracy)
    step = longest(way, dtau, dkappa)
    # Gondzio's correctors: each costs a solve, far less than the factorisation that it may save.
    for _ in range(_EXTRA_CORRECTORS):
        if step > _LONG:
            break
        reach = _ambition(step)
        mu = (1 - reach + reach * sigma) * point.mu
        product = (tau + reach * dtau) * (kappa + reach * dkappa)
        total = total + scaling.centrality(reach * way.x, reach * way.s, mu) / reach
        target += (np.clip(product, mu / SPREAD, mu * SPREAD) - product) / reach
        candidate = direction(1 - sigma, total, target, accuracy)
        if (longer := longest(*candidate)) < 1.02 * step:
            break
        (way, dtau, dkappa), step = candidate, longer
    step = min(1.0, _share(step) * step)
    ds = (1 - sigma) * point.dual_residual + dtau * form.c - form.adjoint(way.y)
    moved = point.moved(system, way, ds, step, step)
    return replace(moved, tau=tau + step * dtau, kappa=kappa + step * dkappa)


def _step_inside(point: Iterate, system: NewtonSystem) -> Iterate:
    """The same from a feasible point. With tau held, x and s can each go as far as they may."""
    form, scaling, centre = point.form, system.scaling, system.scaling.point
    primal, dual = point.primal_residual, scaling.scale_dual(point.dual_residual)
    mu = float(centre @ centre) / form.blocks.order
    accuracy = max(_ROUNDING * point.tau, min(1e-4 * mu / point.tau, _FEASIBLE / 100 * point.tau))

    def longest(way: Direction) -> Floats:
        return np.array([min(scaling.longest_step(side, _FAR), _FAR) for side in (way.x, way.s)])

    def mean_after(way: Direction, steps: Floats) -> float:
        return float((centre + steps[0] * way.x) @ (centre + steps[1] * way.s)) / form.blocks.order

    way = system.solve(primal, dual, -centre, 1e4 * accuracy)
    target = mu * max((mean_after(way, np.minimum(longest(way), 1)) / mu) ** 3, 1e-3)
    wanted = target * form.blocks.identity - form.blocks.symmetric_product(way.x, way.s)
    total = wanted / scaling.mean - centre
    steps = longest(way := system.solve(primal, dual, total, accuracy))
    for _ in range(_EXTRA_CORRECTORS):
        if steps.min() > _LONG:
            break
        reach = np.array(list(map(_ambition, steps)))
        mean = (1 - reach.min()) * mu + reach.min() * target
        total = total + scaling.centrality(reach[0] * way.x, reach[1] * way.s, mean) / reach.min()
        candidate = system.solve(primal, dual, total, accuracy)
        if (longer := longest(candidate)).clip(max=1).prod() < 1.02 * steps.clip(max=1).prod():
            break
        way, steps = candidate, longer
    steps = np.minimum(1, _share(steps.min()) * steps)
    moved = point.moved(system, way, point.dual_residual - form.adjoint(way.y), *steps)
    return replace(moved, kappa=mean_after(way, steps) / point.tau)


def _projected(point: Iterate, system: NewtonSystem) -> Iterate | None:
    """The nearest point that meets the equations, if it is well inside the cone."""
    zero = np.zeros_like(point.x)
    way = system.solve(point.primal_residual, zero, zero, _accuracy(point))
    if system.scaling.longest_step(way.x) < 1.5:
        return None
    way = system.solve(point.primal_residual, zero, zero, 0.0)
    inside = point.moved(system, way, zero, 1.0, 0.0)
    return inside if inside.infeasibility[0] <= _FEASIBLE else None


def _restored(
    point: Iterate, system: NewtonSystem, deadline: Deadline, is_final: Callable[[Iterate], bool]
) -> Iterate | None:
    """A point that meets the equations from inside the cone, at about the same gap.

    The embedding lowers residuals only as fast as the gap, so its iterates never become feasible,
    and a proof needs one that is. These steps hold the gap and remove the residuals; later steps
    then keep them at zero. They fail if the cone's interior holds no feasible point.
    """
    form, mu = point.form, point.mu
    for _ in range(_RESTORING_STEPS):
        scaling = system.scaling
        total = mu * form.blocks.identity / scaling.mean - scaling.point
        dual = scaling.scale_dual(point.dual_residual)
        primal_step = dual_step = 0.0
        for _ in range(1 + _EXTRA_CORRECTORS):
            candidate = system.solve(point.primal_residual, dual, total, _ROUNDING * point.tau)
            steps = [
                min(1.0, _STEP_SHARE * scaling.longest_step(d)) for d in (candidate.x, candidate.s)
            ]
            if steps[0] < primal_step:
                break
            way, (primal_step, dual_step) = candidate, steps
            if primal_step == 1:
                break
            reach = _ambition(primal_step)
            trial = reach * way.x, min(reach, _ambition(dual_step)) * way.s
            total = total + scaling.centrality(*trial, mu) / reach
        ds = point.dual_residual - form.adjoint(way.y)
        # A point from which no step follows may lie much nearer to the boundary.
        if _STEP_SHARE / _LAST_STEP_SHARE < primal_step < 1:
            last = replace(point.moved(system, way, ds, 1.0, dual_step), kappa=mu / point.tau)
            if is_final(last):
                return last
        point = point.moved(system, way, ds, primal_step, dual_step)
        _log.debug("restoring: steps %.2f %.2f", primal_step, dual_step)
        if primal_step == 1:
            met = point.infeasibility[0] <= _FEASIBLE
            return replace(point, kappa=mu / point.tau) if met else None
        if deadline.has_passed:
            break
        try:
            system = NewtonSystem(form, point.x, point.s, system)
        except np.linalg.LinAlgError:
            break
    return None
