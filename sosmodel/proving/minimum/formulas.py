"""The search behind `minimize` for a formula: a low point in any case, and a level below it."""

import math
from itertools import islice

import numpy as np
from flint import fmpq

from sosmodel.arrays import Floats
from sosmodel.deadline import check_time
from sosmodel.exact import rationals
from sosmodel.goals.guarded import guarded
from sosmodel.proving.cases import Refutation, settle
from sosmodel.proving.evidence import Evidence
from sosmodel.proving.formula import Formula
from sosmodel.proving.methods import Budget
from sosmodel.proving.minimum.lower_bounds import Levels
from sosmodel.proving.points.algebraic import ExactPoint, rational_point
from sosmodel.proving.points.of_cases import CaseSearch

_DESCENTS = 12  # in each case
_FOR_DESCENTS = 0.15  # of the time
_MOST_CANDIDATES = 40  # exact points near the end of one descent
_SAME_VALUE = 1e-9  # of the terms' size; a smaller gain is not worth an exact test


class BestOfCases:
    """The lowest `point` so far that the checker has found in the set, rounded to floats."""

    def __init__(self) -> None:
        self.point: Floats | None = None
        self.value, self.size = math.inf, 1.0

    @property
    def estimate(self) -> float:
        """The best value so far, which here needs no confirming."""
        return self.value

    def visit(self, search: CaseSearch, start: Floats) -> None:
        """Descend from a point, within one case."""
        check_time()
        if (end := search.descend(start)) is None:
            return
        size = search.size(end)
        for candidate in islice(search.points_near(end), _MOST_CANDIDATES):
            if self.value <= search.value(end) + _SAME_VALUE * size:
                return
            point = np.array(candidate.values, dtype=float)
            value = search.value(point)
            if value < self.value and _is_in_set(search, candidate, point):
                self.point, self.value, self.size = point, value, size


def _is_in_set(search: CaseSearch, exact: ExactPoint, rounded: Floats) -> bool:
    """Whether a point is in the set, and its floats are no pole and meet the strict conditions."""
    whole = search.case.stated._replace(denials=[])
    strict = whole._replace(conditions=[c for c in whole.conditions if c.sense == ">"], provisos=[])
    floats = rational_point(list(rationals(rounded)))
    return search.meets(exact, whole) and search.meets(floats, strict)


class FormulaMinimising(Levels):
    """Keeps the best point and the best proof, so that it can stop at any time."""

    best: BestOfCases

    def __init__(self, formula: Formula, tolerance: float, budget: Budget) -> None:
        self._formula, self._tolerance, self._budget = formula, tolerance, budget
        self.best = BestOfCases()
        self._size = 1.0
        self._searches = list(map(CaseSearch, formula.cases))
        self._proved: tuple[fmpq, Evidence] | None = None

    def run(self) -> None:
        """Search until a level is proved, or none is left to try."""
        deadline = self._budget.deadline
        deadline.progress("looking for a good point")
        guarded(deadline.share(_FOR_DESCENTS), self._descend)
        self._size = self.best.size
        self._prove_levels(self._budget)

    def bound(self) -> tuple[fmpq, Evidence] | None:
        """The level that is proved, with its proof."""
        return self._proved

    def _descend(self) -> None:
        for _ in range(_DESCENTS):
            for search in self._searches:
                self.best.visit(search, next(search.starts))

    def _prove(self, level: fmpq, budget: Budget) -> bool:
        formula = self._formula.at_least(level)
        found = guarded(budget.deadline, lambda: settle(formula, budget))
        if isinstance(found, Refutation):  # The level changes no case's number.
            self.best.visit(self._searches[found.case], np.array(found.point.values, dtype=float))
        elif found is not None:
            self._proved = level, Evidence.of(formula, found)
        return isinstance(found, list)
