"""Local descent on a function and conditions that have denominators.

Cleared of its denominators, a relation holds with equality at every pole, and a descent runs
there. So these functions are evaluated as they were stated, and a descent never crosses a pole.
"""

from collections.abc import Sequence

import numpy as np

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.goals.goal import Goal, in_ring
from sosmodel.local.descent import Scaled, dense_descent
from sosmodel.local.eigenvalue import LeastEigenvalue
from sosmodel.polynomials.terms import numbered
from sosmodel.presolve.centring import as_point

_BEYOND_A_POLE = 1e30  # times a function's size; finite, so that a line search steps back from it
_RESCALINGS = 5  # a descent is begun again in the units of where it ended, this often at most
_SETTLED = 1e-9  # the relative gain below which one more descent is not worth it
_OFF_THE_BOUNDARY = 1e-2  # where a descent begins, so that no denominator is 0 yet


class QuotientSum:
    """A sum of quotients in floats, as a function of the point less a `middle`."""

    def __init__(self, relation: check.Quotients, goal: Goal, middle: Floats) -> None:
        about = as_point(goal.symbols, middle)

        def function(p: check.Polynomial) -> LeastEigenvalue:
            matrix = goal.matrix(in_ring(p, goal.ring), about)
            return LeastEigenvalue(matrix, numbered(goal.symbols), {})

        self.sense = relation.sense
        self._parts = [
            (function(top), [(function(base), power) for base, power in powers])
            for top, powers in relation.parts
        ]
        self.bases = [base for _, powers in self._parts for base, _ in powers]

    def value(self, point: Floats) -> float:
        """The sum."""
        return float(sum(top.value(point) / _bottom(powers, point) for top, powers in self._parts))

    def magnitude(self, point: Floats) -> float:
        """The sum of the terms' sizes."""
        sizes = (top.magnitude(point) / abs(_bottom(powers, point)) for top, powers in self._parts)
        return float(sum(sizes))

    def gradient(self, point: Floats) -> Floats:
        """The gradient, by the quotient rule."""
        total = np.zeros(len(point))
        for top, powers in self._parts:
            logarithmic = sum(k * base.gradient(point) / base.value(point) for base, k in powers)
            total += (top.gradient(point) - top.value(point) * logarithmic) / _bottom(powers, point)
        return total


def _bottom(powers: list[tuple[LeastEigenvalue, int]], point: Floats) -> np.float64:
    """A NumPy float, which overflows and divides by 0 without raising."""
    return np.float64(np.prod([np.float64(base.value(point)) ** k for base, k in powers]))


class QuotientDescent:
    """Descends on a function, where some conditions hold. The variables have these `sizes`."""

    def __init__(
        self,
        goal: Goal,
        function: check.Quotients,
        conditions: Sequence[check.Quotients],
        middle: Floats,
        sizes: Floats,
    ) -> None:
        self._middle, self._sizes = middle, sizes
        self._objective = QuotientSum(function, goal, middle)
        self._conditions = [QuotientSum(condition, goal, middle) for condition in conditions]
        self._bases = [
            b for quotient in (self._objective, *self._conditions) for b in quotient.bases
        ]

    def magnitude(self, point: Floats) -> float:
        """The size of the function's terms at a point."""
        return self._objective.magnitude(point - self._middle)

    def descend(self, start: Floats, inset: float = 0.0) -> Floats:
        """A local minimiser, about `inset` inside the set. It may be no point of the set."""
        point, sizes = self._into_set(start - self._middle, inset), self._sizes
        for _ in range(_RESCALINGS):
            end = self._once(point, sizes, inset)
            before, after = self._objective.value(point), self._objective.value(end)
            if not np.isfinite(after):
                break
            point = end
            if abs(before - after) <= _SETTLED * abs(after):
                break
            # Near a pole or far away, the point itself says best how large a step is.
            sizes = np.where(self._middle + point, np.abs(self._middle + point), sizes)
        return point + self._middle

    def _into_set(self, start: Floats, inset: float) -> Floats:
        """A nearby point that meets the polynomial conditions, which fix denominators' signs."""
        plain = [condition for condition in self._conditions if not condition.bases]
        if inset or all(
            condition.sense != "==" and condition.value(start) > 0 for condition in plain
        ):
            return start

        def distance(point: Floats) -> float:
            return float((((point - start) / self._sizes) ** 2).sum())

        nearness = Scaled(distance, lambda point: 2 * (point - start) / self._sizes**2, 1.0)
        conditions = [
            (self._scaled(condition, self._sizes), condition.sense) for condition in plain
        ]
        return dense_descent(nearness, conditions, self._sizes, start, inset=_OFF_THE_BOUNDARY)

    def _once(self, start: Floats, sizes: Floats, inset: float) -> Floats:
        signs = self._signs(start)
        objective = self._scaled(self._objective, start)

        def value(point: Floats) -> float:
            is_across = self._signs(point) != signs
            return _BEYOND_A_POLE * objective.unit if is_across else objective.value(point)

        conditions = [
            (
                self._scaled(condition, start if condition.bases else np.abs(start) + sizes),
                condition.sense,
            )
            for condition in self._conditions
        ]
        end = dense_descent(objective._replace(value=value), conditions, sizes, start, inset=inset)
        return end if self._signs(end) == signs else start

    def _signs(self, point: Floats) -> list[float]:
        return [np.sign(base.value(point)) for base in self._bases]

    @staticmethod
    def _scaled(function: QuotientSum, typical: Floats) -> Scaled:
        return Scaled(function.value, function.gradient, function.magnitude(typical) or 1.0)
