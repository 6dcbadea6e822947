"""Changes to a region and its lean that might give a larger set."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from koopman_app.arrays import Floats
from koopman_app.conditions.formulation import Plan
from koopman_app.results.controller import ellipsoid
from koopman_app.synthesis.designer import Trial

_LEAST_LEAN, _MOST_LEAN = 0.01, 0.75
_TOUCHES = 0.97


@dataclass(frozen=True, eq=False)
class Found:
    """A solved trial, and the matrix W of the ellipsoid of states that it certifies."""

    trial: Trial
    W: Floats

    @property
    def plan(self) -> Plan:
        """The degrees and the region."""
        return self.trial.formulation.plan

    @property
    def volume(self) -> float:
        """Proportional to the set's volume."""
        shape = ellipsoid(self.W, self.plan.lean)[1]
        return float(np.sqrt(max(np.linalg.det(shape), 0)))

    @property
    def used(self) -> Floats:
        """How far the set reaches below and above the equilibrium."""
        n = len(self.W)
        centre, shape = ellipsoid(self.trial.value(self.trial.H)[:n, :n], self.plan.lean)
        return np.asarray(np.sqrt(shape.diagonal())[:, None] + centre[:, None] * [-1, 1])


Move = Callable[[Found], Plan | None]


def on_region(plan: Plan, sides: Floats, limits: Floats) -> Plan:
    """The plan on another region, within these limits. Without a lean it is symmetric."""
    sides = np.minimum(sides, limits)
    if not plan.lean:
        return replace(plan, region=tuple(sides.min(axis=1).tolist()), low=None)
    return replace(plan, low=tuple(sides[:, 0].tolist()), region=tuple(sides[:, 1].tolist()))


def around(plan: Plan, centre: Floats, shape: Floats, sides: Floats, limits: Floats) -> Plan | None:
    """The plan with the lean of this ellipsoid; None if it leans too far, or not at all."""
    q = np.linalg.solve(shape / np.outer(s := np.sqrt(shape.diagonal()), s), centre / s) / s
    q[np.abs(q * s) < _LEAST_LEAN] = 0  # It would only make the SDP larger.
    if not q.any() or (lean := np.sqrt(q @ shape @ q)) > _MOST_LEAN:
        return None
    kappa = lean + 0.08 * (1 - lean)  # Room for H to change.
    stretch = round(float((1 + kappa) / (1 - kappa)), 3)
    leaning = replace(plan, lean=tuple((q / (1 - lean**2)).tolist()), stretch=stretch)
    return on_region(leaning, sides, limits)


def fitted(limits: Floats, push: float, found: Found) -> Plan:
    """Cut back the sides that the set misses, and push those that it touches."""
    sides, used = found.plan.sides, found.used
    cut = np.minimum(sides, used * push)
    return on_region(found.plan, np.where(used > 0.98 * sides, sides * push, cut), limits)


def sizings(limits: Floats, factor: float) -> Iterator[Move]:
    """Fit the region, and then move each state's pair of sides in or out."""

    def scaled(k: int, change: float, found: Found) -> Plan | None:
        sides, used = found.plan.sides, found.used
        if change > 1 and (used[k] < _TOUCHES * sides[k]).all():
            return None
        sides[k] = change * (sides[k] if change > 1 else np.minimum(sides[k], factor * used[k]))
        return on_region(found.plan, sides, limits)

    yield partial(fitted, limits, factor)
    yield from (partial(scaled, k, c) for c in (factor, 1 / factor) for k in range(len(limits)))


def leanings(limits: Floats, factor: float) -> Iterator[Move]:
    """Pull the set out on one side of one state, where the other side cannot or need not follow."""

    def pulled(k: int, side: int, found: Found) -> Plan | None:
        (centre, shape), used = ellipsoid(found.W, found.plan.lean), found.used
        half, gain = used[k].mean(), min(factor * used[k, side], limits[k, side]) - used[k, side]
        if gain < 0.03 * half:
            return None
        along = shape[k] / half  # from the centre to the point that is furthest out
        centre = centre + along * (2 * side - 1) * gain / (2 * half)
        shape = shape + np.outer(along, along) * ((1 + gain / (2 * half)) ** 2 - 1)
        needed = np.sqrt(shape.diagonal())[:, None] + centre[:, None] * [-1, 1]
        return around(found.plan, centre, shape, needed * found.plan.sides / used, limits)

    order = np.dstack(
        np.unravel_index(np.argsort(-(limits / limits[:, ::-1]).ravel()), limits.shape)
    )
    yield from (partial(pulled, k, side) for k, side in order[0].tolist())
