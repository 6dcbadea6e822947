"""The lowest point so far that is shown to be in the set of a rational function's problem."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.exact import floats, rationals
from sosmodel.goals.goal import Goal
from sosmodel.proving.formula import Case, with_poles
from sosmodel.proving.points.of_goals import GoalSearch
from sosmodel.proving.points.quotient_descent import QuotientDescent
from sosmodel.statements.assumptions import admits, with_integers

# A descent ends on the boundary, which a strict condition excludes. So it is repeated this far
# inside, in the sizes of the conditions' terms, until its end is in the set.
_INSETS = (1e-12, 1e-9, 1e-6)
_SAME_VALUE = 1e-9  # relative; a smaller gain is not worth an exact test
# Rounding a point to floats may change its value by this share. A larger change means that
# the value is an effect of the rounding, as beside a pole.
_STEADY = 1e-6


class RationalProblem(NamedTuple):
    """The problem of the least value of a `function` with quotients, under some `conditions`.

    The `goal` is to show that the function is not negative there.
    """

    goal: Goal
    function: check.Quotients
    conditions: Sequence[check.Quotients]

    @classmethod
    def of(cls, case: Case) -> "RationalProblem":
        """The problem in the one case of the claim that a rational function is not negative."""
        (denial,) = case.stated.denials
        parts = [({m: -c for m, c in top.items()}, powers) for top, powers in denial.parts]
        conditions = with_poles([*case.stated.conditions], case.stated.poles, shown=[denial])
        return cls(case.goal, check.Quotients(parts, ">="), conditions)

    @property
    def has_quotients(self) -> bool:
        """Whether a denominator occurs anywhere."""
        return any(map(divides, (self.function, *self.conditions)))


def divides(relation: check.Quotients) -> bool:
    """Whether any part of a relation has a denominator."""
    return any(powers for _, powers in relation.parts)


class BestPoint:
    """Descends from the starts that it is shown, and keeps the lowest end that is in the set.

    `point` is a point of the set rounded to floats, and `value` is the function there.
    """

    def __init__(self, problem: RationalProblem, search: GoalSearch) -> None:
        self._problem, self._search = problem, search
        self.point: Floats | None = None
        self.value = self._seeming = math.inf
        self._quotients: QuotientDescent | None = None
        if problem.has_quotients:
            self._quotients = QuotientDescent(*problem, search.middle, search.sizes)

    @property
    def estimate(self) -> float:
        """`value`; until there is one, that of the lowest point that seems to be in the set."""
        return self._seeming if self.point is None else self.value

    def size(self) -> float:
        """The size of the function's terms."""
        if self._quotients is None or not divides(self._problem.function):
            return self._search.size
        size = self._quotients.magnitude(next(self._search.starts()))
        return size if 0 < size < math.inf else 1.0

    def visit(self, start: Floats) -> None:
        """Descend from a point."""
        end = self._descend(start, 0.0)
        if end is None or not self._is_lower(end):
            return
        if self._quotients is None:
            self._seeming = min(self._seeming, self._value(end))
        if self.offer(end):
            return
        for inset in _INSETS:
            inner = self._descend(end, inset)
            if inner is not None and self._is_lower(inner) and self.offer(inner):
                return

    def offer(self, point: Floats) -> bool:
        """Whether there is a point of the set very near this one. If it is the best, it is kept."""
        point = with_integers(self._problem.goal.symbols, point)
        if (exact := self._search.in_set(point)) is None:
            return False
        rounded = floats(exact)
        value = self._problem.function.at(dict(enumerate(exact)))
        if value is None or not self._is_inside(rounded):
            return False
        shown = self._value(rounded)
        if abs(shown - float(value)) > _STEADY * max(abs(shown), self.size()):
            return False
        if shown < self.value:
            self.point, self.value = rounded, shown
        return True

    def _descend(self, start: Floats, inset: float) -> Floats | None:
        if self._quotients is None:
            return self._search.descend_inside(start, inset)
        end = self._quotients.descend(start, inset)
        return end if np.isfinite(end).all() else None

    def _is_lower(self, point: Floats) -> bool:
        """Whether a point improves on the best, or is at a pole and so has no value to judge by."""
        value = self._value(point)
        return math.isinf(value) or value + _SAME_VALUE * abs(value) < self.value

    def _is_inside(self, point: Floats) -> bool:
        """Whether the floats themselves are admitted, are no pole, and meet strict conditions."""
        problem, exact = self._problem, _exact(point)
        if not admits(dict(zip(problem.goal.symbols, map(sp.Rational, point), strict=True))):
            return False
        delicate = (c for c in problem.conditions if c.sense == ">" or divides(c))
        values = ((condition.sense, condition.at(exact)) for condition in delicate)
        is_met = all(v is not None and (sense != ">" or v > 0) for sense, v in values)
        return is_met and math.isfinite(self._value(point))

    def _value(self, point: Floats) -> float:
        """Evaluated exactly, and then rounded. It is infinite at a pole."""
        value = self._problem.function.at(_exact(point))
        try:
            return math.inf if value is None else float(value)
        except OverflowError:
            return math.inf


def _exact(point: Floats) -> dict[int, fmpq]:
    return dict(enumerate(rationals(point)))
