"""Points of a set, in floats. They only show which proofs are not worth looking for."""

from collections.abc import Sequence

import numpy as np

from sosmodel.arrays import Bools, Floats
from sosmodel.deadline import check_time
from sosmodel.dynamics.flow import in_floats
from sosmodel.goals.goal import Fact

# Distances are in local coordinates, in which the sets and the field vary over about 1.
_ON_THE_SET = 1e-10  # A point this near to a closed set is taken to be in it.
_INSIDE = 1e-4  # A point of an open set must be this deep in it: rounding cannot do that.
_STEPS = 60  # From far away, Newton's method on a high degree gains only a fixed part each step.
_DAMPING = 1e-9  # keeps the step finite where the conditions leave a direction free
_RADII = (0.1, 30.0)  # of the random points that are moved to the set
_TRIES = 64


class Distances:
    """First-order distances by which points are inside each of some facts; negative outside."""

    def __init__(self, facts: Sequence[Fact]) -> None:
        self._functions = in_floats([p for p, _ in facts]) if facts else None
        self.is_equation = np.array([sense == "==" for _, sense in facts], dtype=bool)
        self.is_strict = np.array([sense == ">" for _, sense in facts], dtype=bool)

    def with_normals(self, points: Floats) -> tuple[Floats, Floats]:
        """For each point and fact, the distance, and the unit vector along which that grows."""
        if self._functions is None:
            return np.zeros((len(points), 0)), np.zeros((len(points), 0, points.shape[1]))
        gradients = self._functions.jacobians_at(points)
        lengths = np.linalg.norm(gradients, axis=2) + np.finfo(float).tiny
        return self._functions.values_at(points) / lengths, gradients / lengths[:, :, None]

    def are_met(self, points: Floats, slack: float) -> Bools:
        """Whether each point misses no fact by more than the slack, relative to its own size.

        A negative slack asks for points that deep inside, which no equation has.
        """
        distances = self.with_normals(points)[0]
        distances = np.where(self.is_equation, -np.abs(distances), distances)
        sizes = 1 + np.linalg.norm(points, axis=1, keepdims=True)
        return np.asarray((distances >= -slack * sizes).all(axis=1))


def points_meeting(facts: Sequence[Fact], dimension: int, enough: int = _TRIES) -> Floats:
    """Points that seem to meet the facts, by the Gauss-Newton method from random points.

    It stops when `enough` are found. If it finds none, the set may still have some.
    """
    rng, distances = np.random.default_rng(0), Distances(facts)
    radii = np.geomspace(*_RADII, _TRIES)[:, None]
    points = radii * rng.normal(size=(_TRIES, dimension)) / np.sqrt(dimension)
    for _ in range(_STEPS):
        check_time()
        depths, normals = distances.with_normals(points)
        depths = np.nan_to_num(depths - 2 * _INSIDE * distances.is_strict, nan=-np.inf)
        errors = np.where(distances.is_equation, depths, np.minimum(depths, 0))
        is_met = (np.abs(errors) <= np.where(distances.is_strict, _INSIDE, _ON_THE_SET)).all(axis=1)
        is_met &= np.isfinite(points).all(axis=1)
        if is_met.sum() >= enough:
            break
        is_binding = (depths <= _ON_THE_SET) | distances.is_equation
        step = _least_step(np.nan_to_num(normals) * is_binding[:, :, None], errors)
        points = np.where(is_met[:, None], points, points + step)
    return np.asarray(points[is_met])


def _least_step(normals: Floats, errors: Floats) -> Floats:
    """For each point, the shortest step that would remove its errors if the facts were linear."""
    transposed = normals.transpose(0, 2, 1)
    gram = transposed @ normals + _DAMPING * np.eye(normals.shape[2])
    return np.asarray(-np.linalg.solve(gram, transposed @ errors[:, :, None])[:, :, 0])
