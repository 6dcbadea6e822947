"""The steps from one point of the embedding to the next."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.deadline import Deadline
from sosmodel.solvers.native.blocks import SPREAD
from sosmodel.solvers.native.iterate import Iterate, largest
from sosmodel.solvers.native.newton import Direction, NewtonSystem
from sosmodel.solvers.native.settings import PATH
from sosmodel.solvers.native.standard_form import StandardForm
from sosmodel.tolerances import TOLERANCES

_log = logging.getLogger(__name__)
_FEASIBLE = TOLERANCES.solver_feasibility
_ROUNDING = TOLERANCES.rounding


def predict_and_correct(point: Iterate, system: NewtonSystem) -> Iterate:
    """One step of Mehrotra's predictor-corrector method, with Gondzio's correctors."""
    form, scaling = point.form, system.scaling
    tau, kappa = point.tau, point.kappa
    primal, dual = point.primal_residual, scaling.scale_dual(point.dual_residual)
    centre = scaling.point
    accuracy = _accuracy(point)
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
        return scaling.longest_step(
            way.s, scaling.longest_step(way.x, min([PATH.longest_step, *scalars]))
        )

    way, dtau, dkappa = direction(1.0, -centre, -tau * kappa, PATH.predictor_slack * accuracy)
    sigma = max((1 - min(longest(way, dtau, dkappa), 1.0)) ** 3, PATH.least_centring)
    wanted = sigma * point.mu * form.blocks.identity - form.blocks.symmetric_product(way.x, way.s)
    total = wanted / scaling.mean - centre
    target = sigma * point.mu - tau * kappa - dtau * dkappa
    way, dtau, dkappa = direction(1 - sigma, total, target, accuracy)
    step = longest(way, dtau, dkappa)
    for _ in range(PATH.correctors):
        if step > PATH.long_step:
            break
        reach = _ambition(step)
        mu = (1 - reach + reach * sigma) * point.mu
        product = (tau + reach * dtau) * (kappa + reach * dkappa)
        total = total + scaling.centrality(reach * way.x, reach * way.s, mu) / reach
        target += (np.clip(product, mu / SPREAD, mu * SPREAD) - product) / reach
        candidate = direction(1 - sigma, total, target, accuracy)
        longer = longest(*candidate)
        if longer < PATH.corrector_gain * step:
            break
        (way, dtau, dkappa), step = candidate, longer
    step = min(1.0, _share(step) * step)
    ds = (1 - sigma) * point.dual_residual + dtau * form.c - form.adjoint(way.y)
    moved = point.moved(system, way, ds, step, step)
    return replace(moved, tau=tau + step * dtau, kappa=kappa + step * dkappa)


def step_inside(point: Iterate, system: NewtonSystem, least_share: float = 0.0) -> Iterate:
    """A predictor-corrector step from a feasible point. x and s each go as far as they may.

    It aims at no less than this share of the complementarity.
    """
    form, scaling, centre = point.form, system.scaling, system.scaling.point
    primal, dual = point.primal_residual, scaling.scale_dual(point.dual_residual)
    mu = float(centre @ centre) / form.blocks.order
    feasible = PATH.feasibility_share * _FEASIBLE * point.tau
    accuracy = max(_ROUNDING * point.tau, min(PATH.inside_accuracy * mu / point.tau, feasible))

    def longest(way: Direction) -> Floats:
        return np.array(
            [
                min(scaling.longest_step(side, PATH.longest_step), PATH.longest_step)
                for side in _sides(form, way)
            ]
        )

    def mean_after(way: Direction, steps: Floats) -> float:
        dx, ds = _partly(form, way, *steps)
        return float((centre + dx) @ (centre + ds)) / form.blocks.order

    way = system.solve(primal, dual, -centre, PATH.inside_predictor_slack * accuracy)
    predicted = mean_after(way, np.minimum(longest(way), 1)) / mu
    target = mu * max(predicted**3, PATH.least_centring, least_share)
    wanted = target * form.blocks.identity - form.blocks.symmetric_product(way.x, way.s)
    total = wanted / scaling.mean - centre
    way = system.solve(primal, dual, total, accuracy)
    steps = longest(way)
    for _ in range(PATH.correctors):
        if steps.min() > PATH.long_step:
            break
        reach = np.array(list(map(_ambition, steps)))
        mean = (1 - reach.min()) * mu + reach.min() * target
        total = total + scaling.centrality(*_partly(form, way, *reach), mean) / reach.min()
        candidate = system.solve(primal, dual, total, accuracy)
        longer = longest(candidate)
        if longer.clip(max=1).prod() < PATH.corrector_gain * steps.clip(max=1).prod():
            break
        way, steps = candidate, longer
    steps = np.minimum(1, _share(steps.min()) * steps)
    moved = point.moved(system, way, point.dual_residual - form.adjoint(way.y), *steps)
    return replace(moved, kappa=mean_after(way, steps) / point.tau)


def _projection(
    point: Iterate, system: NewtonSystem, accuracy: float, *, dual: bool
) -> tuple[Direction, Floats]:
    """The shortest direction in the local norm that removes one side's residuals, and its ds."""
    rows, blocks = point.missed(dual=dual)
    scaled = system.scaling.scale_dual(blocks) if blocks.any() else blocks
    way = system.solve(rows, scaled, np.zeros_like(blocks), accuracy)
    return way, blocks - point.form.adjoint(way.y)


def projected(point: Iterate, system: NewtonSystem) -> Iterate | None:
    """The nearest point that meets the equations, if it is well inside the cone."""
    way, _ = _projection(point, system, _accuracy(point), dual=False)
    if system.scaling.longest_step(_sides(point.form, way)[0]) < PATH.projection_room:
        return None
    inside = point.moved(system, *_projection(point, system, 0.0, dual=False), 1.0, 0.0)
    return inside if inside.infeasibility[0] <= _FEASIBLE else None


def restored(
    point: Iterate, system: NewtonSystem, deadline: Deadline, is_final: Callable[[Iterate], bool]
) -> Iterate | None:
    """A point that meets the equations from inside the cone, at about the same gap.

    The embedding lowers residuals only as fast as the gap, so its iterates never become feasible,
    and a proof needs one that is. These steps hold the gap and remove the residuals; later steps
    then keep them at zero. They fail if the cone's interior holds no feasible point.

    A rigorous bound needs the same of the dual's equations, if the form has any.
    """
    form, mu = point.form, point.mu
    found, dual_tries = None, PATH.dual_restoring_steps * form.has_dual_equations
    for _ in range(PATH.restoring_steps):
        scaling = system.scaling
        total = mu * form.blocks.identity / scaling.mean - scaling.point
        dual = scaling.scale_dual(point.dual_residual)
        primal_step = dual_step = 0.0
        for _ in range(1 + PATH.correctors):
            candidate = system.solve(point.primal_residual, dual, total, _ROUNDING * point.tau)
            steps = [
                min(1.0, PATH.restoring_share * scaling.longest_step(d))
                for d in _sides(form, candidate)
            ]
            if steps[0] < primal_step:
                break
            way, (primal_step, dual_step) = candidate, steps
            if primal_step == 1:
                break
            reach = _ambition(primal_step)
            trial = _partly(form, way, reach, min(reach, _ambition(dual_step)))
            total = total + scaling.centrality(*trial, mu) / reach
        ds = point.dual_residual - form.adjoint(way.y)
        # A point from which no step follows may lie much nearer to the boundary.
        if PATH.restoring_share / PATH.last_restoring_share < primal_step < 1:
            last = replace(point.moved(system, way, ds, 1.0, dual_step), kappa=mu / point.tau)
            if is_final(last):
                return last
        point = point.moved(system, way, ds, primal_step, dual_step)
        _log.debug("restoring: steps %.2f %.2f", primal_step, dual_step)
        if primal_step == 1 or found is not None:
            if point.infeasibility[0] > _FEASIBLE:
                break
            found, dual_tries = replace(point, kappa=mu / point.tau), dual_tries - 1
            if dual_step == 1 or dual_tries < 0:
                break
        if deadline.has_passed:
            break
        try:
            system = NewtonSystem(form, point.x, point.s, system)
        except np.linalg.LinAlgError:
            break
    return found


def dual_inside(form: StandardForm) -> Floats | None:
    """A dual point of the stated SDP near 0 that is inside the cone, if 0 is in it or just outside.

    Damped Newton steps remove a shift of the eigenvalues, each the shortest in the local norm.
    """
    blocks, system = form.blocks, None
    slack = form.slack_at_zero()
    shift = 2 * max(-blocks.least_eigenvalue(slack), _ROUNDING * largest(slack))
    slack = slack + shift * blocks.identity
    y: Floats = np.zeros(len(form.b))
    with suppress(np.linalg.LinAlgError):
        for _ in range(2 * PATH.restoring_steps):
            partner = shift * blocks.symmetric(map(np.linalg.inv, blocks.split(slack)))
            x, s = map(np.asarray, form.swapped(partner, slack))
            point, system = Iterate(form, x, y, s), NewtonSystem(form, x, s, system)
            way, ds = _projection(point, system, _ROUNDING, dual=True)
            step = min(1.0, PATH.shift_share * system.scaling.longest_step(_sides(form, way)[1]))
            point = point.moved(system, way, ds, 0.0, step)
            y, slack = point.y, np.asarray(form.swapped(point.x, point.s)[1])
            if step == 1:
                return form.stated(point.x, y)[1]
    return None


def _sides(form: StandardForm, way: Direction) -> tuple[Floats, Floats]:
    """The direction of the stated SDP's primal blocks, and that of its dual ones."""
    primal, dual = form.swapped(way.x, way.s)
    return np.asarray(primal), np.asarray(dual)


def _partly(
    form: StandardForm, way: Direction, primal: float, dual: float
) -> tuple[Floats, Floats]:
    """The changes of x and s, after steps of these lengths on the stated SDP's two sides."""
    along_x, along_s = form.swapped(primal, dual)
    return along_x * way.x, along_s * way.s


def _accuracy(point: Iterate) -> float:
    return max(PATH.direction_accuracy * largest(point.primal_residual), _ROUNDING * point.tau)


def _ambition(step: float) -> float:
    """The longer step that a corrector tries to make possible."""
    factor, more = PATH.ambition
    return min(1.0, factor * step + more)


def _share(step: float) -> float:
    """How much of the way to the boundary to go. A short way shows that the centre is far."""
    return PATH.least_step_share + (PATH.most_step_share - PATH.least_step_share) * min(step, 1.0)
