"""Short simulations from the initial set. They guide the search, and prove nothing."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from flint import fmpq_mpoly

from sosmodel import check
from sosmodel.arrays import Bools, Floats
from sosmodel.deadline import check_time
from sosmodel.dynamics.flow import Flow, in_floats
from sosmodel.dynamics.sampling import Distances, points_meeting
from sosmodel.goals.goal import Fact

_STEPS = 400  # of the integrator, which chooses their lengths
_TOLERANCE = 1e-8  # of one step
_DRIFT = 1e-4  # relative; what the errors of all steps may add up to
_DEEP = 1e-3  # relative; a path that gets this far into a set did not get there by those errors
_FAR = 1e3  # in local coordinates. Paths are slowed down here, so that none overflows
_MOST_TESTED = 2000  # points, for each guess at an invariant
_LONGEST_STEP = 0.25  # of the field's typical time; a longer one might jump over a set


class FloatField(Protocol):
    """A field, or a map's step, at rows of points."""

    def values_at(self, points: Floats) -> Floats:
        """Its values."""

    def jacobians_at(self, points: Floats) -> Floats:
        """Its slopes."""


class Simulation:
    """Paths from points of a run's start, each for as long as it stays in the domain.

    They follow the flow, or another `field` in its variables. That may be the step of a map.
    """

    def __init__(
        self, flow: Flow, run: check.Run, field: FloatField | None = None, *, is_map: bool = False
    ) -> None:
        self._flow, dimension = flow, len(flow.field)
        self._field = field or in_floats(flow.field)
        parts = [_starts_in(flow.facts(facts), dimension) for facts in run.where(run.start)]
        self.starts = np.concatenate([np.zeros((0, dimension)), *parts])
        # These are indexed by the step, the path and the variable.
        self._paths = self._iterated() if is_map else self._integrated()
        inside = self._are_in(run.where([]), _DRIFT)
        self._is_valid = np.logical_and.accumulate(inside, axis=0)

    @cached_property
    def reached(self) -> Floats:
        """The points of all paths."""
        return np.asarray(self._paths[self._is_valid])

    @property
    def typical_rate(self) -> float:
        """How fast solutions from the start come together or part; 1 if that says nothing."""
        rates = np.linalg.norm(self._field.jacobians_at(self.starts), axis=(1, 2))
        rates = rates[np.isfinite(rates) & (rates > 0)]
        return float(np.median(rates)) if len(rates) else 1.0

    def allows(self, p: fmpq_mpoly, *, only_at_start: bool = False) -> bool:
        """Whether p seems never to be negative along the paths, or just at their starts."""
        points = self.starts if only_at_start else self.some_points(_MOST_TESTED)
        return bool(Distances([Fact(p, ">=")]).are_met(points, _DRIFT).all())

    def least(self, p: fmpq_mpoly) -> float:
        """The least value of p along the paths; infinite if there is none."""
        return float(in_floats([p]).values_at(self.reached).min(initial=np.inf))

    def path_to(self, facts: Sequence[check.Fact]) -> Floats | None:
        """The shortest of the paths to where these facts clearly hold, if any gets there."""
        steps, paths = np.nonzero(self._are_in([facts], -_DEEP) & self._is_valid)
        return self._paths[: steps[0] + 1, paths[0]] if len(steps) else None

    def some_points(self, count: int) -> Floats:
        """The starts, and at most this many other points of the paths."""
        reached = self.reached
        chosen = np.random.default_rng(0).permutation(len(reached))[:count]
        return np.concatenate([self.starts, reached[chosen]])

    def _are_in(self, parts: Sequence[Sequence[check.Fact]], slack: float) -> Bools:
        found = np.zeros(self._paths.shape[:2], dtype=bool)
        for part in parts:
            distances = Distances(self._flow.facts(part))
            for step, points in enumerate(self._paths):
                check_time()
                found[step] |= distances.are_met(points, slack)
        return found

    def _iterated(self) -> Floats:
        """A path that runs far away, or to where the map is not defined, stays where it was."""
        steps = [self.starts]
        while len(self.starts) and len(steps) < _STEPS:
            check_time()
            following = steps[-1] + self._field.values_at(steps[-1])
            is_near = (np.abs(following) < _FAR**2).all(axis=1, keepdims=True)
            steps.append(np.where(is_near, following, steps[-1]))
        return np.array(steps)

    def _integrated(self) -> Floats:
        from scipy.integrate import RK45  # slow to import

        shape, rate = self.starts.shape, self.typical_rate
        if not len(self.starts):
            return self.starts[None]

        def velocities(_time: float, flat: Floats) -> Floats:
            """The field by each path's clock, which keeps its speed within its size."""
            points = flat.reshape(shape)
            field = self._field.values_at(points) / rate
            sizes = 1 + (points**2).sum(axis=1, keepdims=True)
            speeds = (field**2).sum(axis=1, keepdims=True)
            slowing = np.sqrt(1 + speeds / sizes) * (1 + (sizes / _FAR**2) ** 2)
            return np.asarray(np.nan_to_num(field / slowing)).ravel()

        first = self.starts.ravel()
        integrator = RK45(
            velocities, 0, first, np.inf, max_step=_LONGEST_STEP, rtol=_TOLERANCE, atol=_TOLERANCE
        )
        steps = [first]
        while len(steps) < _STEPS and integrator.status == "running":
            check_time()
            integrator.step()
            steps.append(integrator.y)
        return np.reshape(steps, (len(steps), *shape))


def _starts_in(facts: Sequence[Fact], dimension: int) -> Floats:
    """Inside the set if it can be: rounding may put a point of its edge on the wrong side."""
    opened = [Fact(p, "==" if sense == "==" else ">") for p, sense in facts]
    inside = points_meeting(opened, dimension)
    return inside if len(inside) else points_meeting(facts, dimension)
