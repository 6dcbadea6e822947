"""Semismooth Newton steps on the subproblem of an augmented Lagrangian method."""

from typing import NamedTuple

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.deadline import check_time
from sosmodel.solvers.matrix_free.projection import Projection
from sosmodel.solvers.matrix_free.scaled import ScaledForm
from sosmodel.solvers.matrix_free.settings import LAGRANGIAN
from sosmodel.tolerances import TOLERANCES

_PRODUCTS_IN_A_PROJECTION = 14  # what each costs, at a low rank
_PROJECTIONS_AT_FULL_RANK = 0.5  # what a product costs on top of that, if half the rank is needed


class _Trial(NamedTuple):
    z: Floats
    projection: Projection
    residual: Floats


class Subproblem:
    """The problem of the `move` for which the projection `x` of ``z + A'move`` has ``A(x) = b``.

    That minimises the convex function ``|x|**2 / 2 - b'move``, whose gradient is the residual.
    The `work` so far is counted in projections.
    """

    def __init__(self, scaled: ScaledForm, z: Floats, b: Floats) -> None:
        self._scaled, self._b = scaled, b
        self.move = np.zeros_like(b)
        self.work = 0.0
        self._point = self._trial(z)

    @property
    def x(self) -> Floats:
        """The point in the cone."""
        return self._point.projection.point

    @property
    def highest(self) -> float:
        """The largest eigenvalue of the point before it is projected."""
        return self._point.projection.highest

    @property
    def error(self) -> float:
        """Estimate how far x is from meeting the equations."""
        return self._scaled.length(self._point.residual)

    def step(self, enough: float) -> None:
        """One step of Newton's method. An error below `enough` is not worth any more products."""
        direction = self._direction(max(LAGRANGIAN.direction_accuracy * self.error, enough))
        # z is moved and not formed anew, which would add the rounding of its large terms.
        change = self._scaled.adjoint(direction)
        first_slope, length = float(self._point.residual @ direction), 1.0
        if not first_slope < 0:
            return
        # The function's values cancel near the end, so only its slope is looked at.
        for _ in range(LAGRANGIAN.most_cuts):
            trial = self._trial(self._point.z + length * change)
            slope = float(trial.residual @ direction)
            if slope <= -LAGRANGIAN.overshoot * first_slope:
                self._point = trial
                self.move += length * direction
                return
            length *= float(np.clip(first_slope / (first_slope - slope), *LAGRANGIAN.cut))

    def _direction(self, accuracy: float) -> Floats:
        scaled, projection = self._scaled, self._point.projection
        shift = LAGRANGIAN.regularisation * min(self.error, 1) + TOLERANCES.rounding
        shifts = shift * scaled.metric.diagonal

        def hessian_times(y: Floats) -> Floats:
            return scaled.apply(projection.differentiate(scaled.adjoint(y))) + shifts * y

        residual, most = self._point.residual, LAGRANGIAN.most_products
        direction, count = scaled.solve(hessian_times, -residual, accuracy, most)
        share = projection.rank / max(shape[-1] for shape in scaled.blocks.shapes)
        self.work += count * (1 / _PRODUCTS_IN_A_PROJECTION + share * _PROJECTIONS_AT_FULL_RANK)
        return direction

    def _trial(self, z: Floats) -> _Trial:
        check_time()
        self.work += 1
        projection = Projection(self._scaled.blocks, z)
        return _Trial(z, projection, self._scaled.apply(projection.point) - self._b)
