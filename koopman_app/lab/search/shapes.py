"""Changes to a region and its lean that might give a larger set."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from koopman_app.lab.conditions.formulation import Plan
from koopman_app.lab.results.controller import ellipsoid, sides_of
from koopman_app.lab.search.designer import Trial
from koopman_app.lab.search.settings import SETTINGS
from sosmodel.support import Floats

Move = Callable[[Trial], Plan | None]


def on_region(plan: Plan, sides: Floats, limits: Floats) -> Plan:
    """The plan on another region, within these limits. Without a lean it is symmetric."""
    sides = np.minimum(sides, limits)
    if not plan.lean:
        return replace(plan, region=tuple(sides.min(axis=1).tolist()), low=None)
    return replace(plan, low=tuple(sides[:, 0].tolist()), region=tuple(sides[:, 1].tolist()))


def around(plan: Plan, centre: Floats, shape: Floats, sides: Floats, limits: Floats) -> Plan | None:
    """The plan with the lean of an ellipsoid, on a region with these `sides` within the limits.

    The ellipsoid is ``(x - centre)' shape^-1 (x - centre) <= 1``. The result is None if it leans
    too far, or not at all.
    """
    widths = np.sqrt(shape.diagonal())
    q = np.linalg.solve(shape / np.outer(widths, widths), centre / widths) / widths
    q[np.abs(q * widths) < SETTINGS.least_lean] = 0
    lean = np.sqrt(q @ shape @ q)
    if not q.any() or lean > SETTINGS.most_lean:
        return None
    kappa = lean + SETTINGS.lean_room * (1 - lean)
    stretch = round(float((1 + kappa) / (1 - kappa)), 3)
    leaning = replace(plan, lean=tuple((q / (1 - lean**2)).tolist()), stretch=stretch)
    return on_region(leaning, sides, limits)


def fitted(limits: Floats, step: float, found: Trial) -> Plan:
    """Push out by the factor `step` the sides that the set touches, and cut back the others."""
    sides, used = found.plan.sides, found.used
    is_touched = used > SETTINGS.touching * sides
    moved = np.where(is_touched, sides * step, np.minimum(sides, used * step))
    return on_region(found.plan, moved, limits)


def sizings(limits: Floats, step: float) -> Iterator[Move]:
    """The moves that fit the region to the set, and then widen or narrow it for one state."""

    def widened(k: int, found: Trial) -> Plan | None:
        sides = found.plan.sides
        if (found.used[k] < SETTINGS.touching * sides[k]).all():
            return None
        sides[k] *= step
        return on_region(found.plan, sides, limits)

    def narrowed(k: int, found: Trial) -> Plan:
        sides = found.plan.sides
        sides[k] = np.minimum(sides[k] / step, found.used[k])
        return on_region(found.plan, sides, limits)

    yield partial(fitted, limits, step)
    for move in (widened, narrowed):
        for k in range(len(limits)):
            yield partial(move, k)


def leanings(limits: Floats, step: float) -> Iterator[Move]:
    """The moves that pull the set out on one side of one state, the roomiest sides first."""

    def pulled(k: int, side: int, found: Trial) -> Plan | None:
        used = found.used
        half = used[k].mean()
        gain = min(step * used[k, side], limits[k, side]) - used[k, side]
        if gain < SETTINGS.least_pull * half:
            return None
        centre, shape = ellipsoid(found.W, found.plan.lean)
        along = shape[k] / half  # from the centre to the point that is furthest out
        growth = gain / (2 * half)
        centre = centre + along * (growth if side else -growth)
        shape = shape + np.outer(along, along) * ((1 + growth) ** 2 - 1)
        sides = sides_of(centre, shape) * found.plan.sides / used
        return around(found.plan, centre, shape, sides, limits)

    room = limits / limits[:, ::-1]
    for place in np.argsort(-room.ravel()).tolist():
        state, side = divmod(place, 2)
        yield partial(pulled, state, side)
