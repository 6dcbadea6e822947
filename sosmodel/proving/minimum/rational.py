"""The search behind `minimize`: a low point, and a proved bound that comes up to it."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from flint import fmpq

from sosmodel.arrays import Floats
from sosmodel.deadline import Deadline
from sosmodel.polynomials.conversion import rational
from sosmodel.proving.cases import Refutation, settle
from sosmodel.proving.evidence import Evidence
from sosmodel.proving.formula import Formula
from sosmodel.proving.methods import Budget
from sosmodel.proving.minimum.best_point import BestPoint, RationalProblem, divides
from sosmodel.proving.minimum.lower_bounds import AIM, Levels, shortened
from sosmodel.proving.points.of_goals import GoalSearch
from sosmodel.proving.polynomial.branch_and_bound import TOO_MANY_TO_SPLIT, Branching

_DESCENTS, _DESCENTS_FOR_QUOTIENTS = 12, 60  # Poles part a set into many basins.
_AS_GOOD_AS_ZERO = 1e-10  # of the terms' size; such a value is as a rule on its way to 0
_SHORTENING = fmpq(1, 10**9)  # what a bound from branching may lose, relatively, to be short
# Shares of the time that is left.
_FOR_DESCENTS = 0.06  # they seldom need even that
_FOR_SPARSE = 0.3  # a sparse relaxation, where branching can follow
_FOR_SPARSE_ALONE = 0.9  # a sparse relaxation, where it is the only hope
_FOR_RELAXING = 0.25  # relaxations of the whole set, which often close the gap at once
_FOR_STRICT = 0.15  # one level, where a strict condition may take away the closure's minimum
_FOR_BRANCHING = 0.97  # the rest is for one level, if branching gives no bound
_FOR_SHARPENING = 0.1  # the tolerance is met already


class Minimising(Levels):
    """Keeps the best point and the best proof, so that it can stop at any time."""

    best: BestPoint

    def __init__(self, formula: Formula, tolerance: float, budget: Budget) -> None:
        self._formula, self._tolerance, self._budget = formula, tolerance, budget
        self._problem = RationalProblem.of(formula.cases[0])
        self._search = GoalSearch(self._problem.goal)
        self.best = BestPoint(self._problem, self._search)
        self._size = self.best.size()
        self._branching: Branching | None = None
        self._proved: tuple[fmpq, Evidence] | None = None

    def run(self) -> None:
        """Search until the bound is within the tolerance, or no method is left."""
        deadline, starts = self._budget.deadline, self._search.starts()
        deadline.progress("looking for a good point")
        problem = self._problem
        if problem.has_quotients:
            self._visit_all(islice(starts, _DESCENTS_FOR_QUOTIENTS), deadline.share(_FOR_DESCENTS))
            # Only a polynomial can be bounded by branching, which gets the other half of the time.
            self._prove_levels(self._budget.share(1.0 if divides(problem.function) else 0.5))
            self._sharpen()
            is_close = self._proved is not None and self.is_close(self._proved[0])
            if is_close or divides(problem.function):
                return
        goal = problem.goal
        self._branching = search = Branching(
            goal, self._target, self._size, self._budget.executor, self.best.visit
        )
        # Among many variables, the relaxation's mean is a far better start than a guess.
        is_huge = len(goal.variables) >= TOO_MANY_TO_SPLIT
        search.relax_sparsely(deadline.share(_FOR_SPARSE_ALONE if is_huge else _FOR_SPARSE))
        if self.best.point is None or not search.is_closed:
            self._visit_all(islice(starts, _DESCENTS), deadline.share(_FOR_DESCENTS))
        if is_huge and search.lower is not None:
            return
        search.relax(deadline.share(_FOR_RELAXING))
        # A relaxation bounds the closure of the set, and only a level's proof sees what is strict.
        if not search.is_closed and any(sense == ">" for _, sense in goal.conditions):
            is_known = self._proved is not None or math.isinf(self.best.estimate)
            if not is_known and self._prove(
                self._level(self._slack), self._budget.share(_FOR_STRICT)
            ):
                return
        if goal.usable:
            search.branch(deadline.share(_FOR_BRANCHING))
        if self._proved is None:
            self._prove_levels(self._budget, search.lower)

    def bound(self) -> tuple[fmpq, Evidence] | None:
        """The best level in short numbers, and the proof that the function is never below it."""
        if self._branching is None or (lower := self._branching.lower) is None:
            return self._proved
        if self._proved is not None and self._proved[0] >= lower:
            return self._proved
        level = shortened(lower, _SHORTENING * max(abs(lower), rational(min(self._size, 1))))
        return level, Evidence.of(self._formula.at_least(level), [self._branching.proof(level)])

    def _target(self) -> fmpq:
        if math.isinf(self.best.estimate):
            return rational(self._size)
        return rational(self.best.estimate) - rational(AIM) * self._slack

    def _visit_all(self, starts: Iterator[Floats], deadline: Deadline) -> None:
        for start in starts:
            self.best.visit(start)
            if deadline.has_passed:
                return

    def _sharpen(self) -> None:
        """A minimum far below the size of the terms still deserves its relative digits."""
        if self._proved is None or abs(self.best.estimate) <= _AS_GOOD_AS_ZERO * self._size:
            return
        slack = rational(self._tolerance) * abs(rational(self.best.estimate))
        if rational(self.best.estimate) - self._proved[0] > slack:
            self._prove(self._level(slack), self._budget.share(_FOR_SHARPENING))

    def _prove(self, level: fmpq, budget: Budget) -> bool:
        """Whether the level is proved. If a point below it turns up, the descent goes on there."""
        formula = self._formula.at_least(level)
        found = budget.deadline.run(lambda: settle(formula, budget))
        if isinstance(found, Refutation):
            point = np.array(found.point.values, dtype=float)
            self.best.offer(point)
            self.best.visit(point)
            return False
        if found is not None:
            self._proved = level, Evidence.of(formula, found)
        return found is not None
