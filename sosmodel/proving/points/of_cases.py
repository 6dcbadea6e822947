"""Local searches in one case of a formula, and exact points near their ends.

They run in the free variables alone. Each defined variable is computed from those.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import TypeAlias

import numpy as np
import sympy as sp
from flint import fmpq

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.deadline import check_time
from sosmodel.goals.rewriting import Rewriter
from sosmodel.local.descent import Scaled, dense_descent
from sosmodel.polynomials.conversion import rational
from sosmodel.proving.formula import Case
from sosmodel.proving.points.algebraic import ExactPoint, algebraic_points, rational_point
from sosmodel.proving.points.of_goals import GoalSearch, nearest_to_zero, simple_points
from sosmodel.proving.points.quotient_descent import QuotientSum
from sosmodel.simple_fractions import ever_finer
from sosmodel.statements.assumptions import admits, with_integers

Acceptance: TypeAlias = Callable[[Sequence[sp.Expr]], bool]

_NEARLY = 1e-9  # of the size of a relation's terms; a point that misses by more is not followed up
_STEP = 1e-7  # of a variable's size, for the slopes of the defined variables
_TINY = 1e-300  # A descent may step just outside a function's domain, and gets its edge there.
_INSETS = (1e-3, 1e-7, 1e-11)  # A descent ends on the boundary, where rounding may leave the set.
_FUNCTIONS = {"exp": np.exp, "sin": np.sin, "cos": np.cos, "atan": np.arctan}


class CaseSearch:
    """Minimises the margin by which the claim holds, over one case's set.

    With `accepts`, only the points that pass that test count as meeting the case.
    """

    def __init__(self, case: Case, accepts: Acceptance | None = None) -> None:
        self._accepts = accepts
        self.case, goal, stated = case, case.goal, case.stated
        origin = np.zeros(len(goal.symbols))

        def in_floats(relation: check.Quotients) -> QuotientSum:
            return QuotientSum(relation, goal, origin)

        def polynomial(p: check.Polynomial) -> QuotientSum:
            return in_floats(check.Quotients([(p, [])], ">="))

        *others, denial = (*stated.conditions, *stated.provisos, *stated.denials)
        self._denial = in_floats(denial)
        if denial.sense == "==":  # Then there is no side to descend to.
            others.append(denial)
        self._conditions = list(map(in_floats, others))
        self._definitions = [
            (function, polynomial(argument), polynomial(sign))
            for function, argument, sign in stated.definitions.values()
        ]
        rewriter = Rewriter(goal.showing(goal.ring.constant(0)))
        if denial.sense == "==":
            rewriter.goal = replace(rewriter.goal, usable=(*goal.usable, goal.claim))
        rewriter.forget_definitions()
        self._free, self._search = rewriter.goal, GoalSearch(rewriter.goal)
        # A descent asks each relation about the same point in turn, so the last answers are kept.
        self._lifted: tuple[bytes, Floats] = b"", origin
        self._sloped = self._lifted
        self.starts = self._search.starts()

    def value(self, point: Floats) -> float:
        """Minus the denial: by how much the claim holds."""
        return -self._denial.value(self.lift(point))

    def size(self, point: Floats) -> float:
        """The size of the terms of `value` near a point."""
        return self._size(self._denial, point)

    def simple_counterexample(self) -> ExactPoint | None:
        """One whose coordinates are round numbers."""
        for point in simple_points(len(self.case.symbols)):
            check_time()
            near = np.array(list(map(float, point)))
            if self._seems_inside(near) and self._seems_false(near) and self._refutes(point):
                return rational_point(nearest_to_zero(point, self._refutes))
        return None

    def counterexample(self, start: Floats) -> ExactPoint | None:
        """One near the end of a descent: rational if that can be, and else algebraic."""
        end = self.descend(start)
        if end is None or not self._seems_false(end):
            return None
        found = next((point for point in self.points_near(end) if self.meets(point)), None)
        if found is None or not found.is_rational:
            return found
        return rational_point(nearest_to_zero(list(map(rational, found.values)), self._refutes))

    def descend(self, start: Floats, inset: float = 0.0) -> Floats | None:
        """A local minimiser of `value`, if it seems to be in the case's set."""
        conditions = [
            (self._scaled(condition, start, 1), condition.sense) for condition in self._conditions
        ]
        objective = self._scaled(self._denial, start, 0 if self._denial.sense == "==" else -1)
        end = dense_descent(objective, conditions, self._search.sizes, start, inset=inset)
        return end if np.isfinite(self.value(end)) and self._seems_inside(end) else None

    def points_near(self, end: Floats) -> Iterator[ExactPoint]:
        """Candidates near the end of a descent, the simplest first."""
        further_inside = (self.descend(end, inset) for inset in _INSETS)
        ends = []
        for near in (near for near in chain([end], further_inside) if near is not None):
            near = with_integers(self.case.symbols, near)
            ends.append(near)
            for point in ever_finer(near):
                yield from map(rational_point, self._search.on_equations(point))
        for point in (point for near in ends for point in ever_finer(near)):
            yield from algebraic_points(self._free, point)

    def meets(self, point: ExactPoint, stated: check.Case | None = None) -> bool:
        """Whether the symbols' assumptions admit a point, and the checker finds it in the case."""
        if admits(dict(zip(self.case.symbols, point.values, strict=True))):
            with suppress(check.NotProved, ArithmeticError):
                (stated or self.case.stated).require_met_at(point.stated)
                return self._accepts is None or self._accepts(point.values)
        return False

    def _refutes(self, point: list[fmpq]) -> bool:
        return self.meets(rational_point(point))

    def _seems_false(self, point: Floats) -> bool:
        return not self.value(point) > _NEARLY * self.size(point)  # An overflow may be false too.

    def _seems_inside(self, point: Floats) -> bool:
        for condition in self._conditions:
            value = condition.value(self.lift(point))
            miss = abs(value) if condition.sense == "==" else -value
            if not (miss <= 0 or miss <= _NEARLY * self._size(condition, point)):
                return False
        return True

    def _size(self, function: QuotientSum, point: Floats) -> float:
        size = function.magnitude(self.lift(point))
        return size if 0 < size < np.inf else 1.0

    def _scaled(self, function: QuotientSum, typical: Floats, sign: int) -> Scaled:
        def value(point: Floats) -> float:
            return sign * function.value(self.lift(point))

        def gradient(point: Floats) -> Floats:
            slopes = self._slopes(point)
            return np.nan_to_num(sign * slopes @ function.gradient(self.lift(point)))

        return Scaled(value, gradient, self._size(function, typical))

    def _slopes(self, point: Floats) -> Floats:
        """The slopes of all variables, in a row for each free one."""
        if self._sloped[0] != point.tobytes():
            steps = _STEP * (self._search.sizes + np.abs(point))
            rows = [self.lift(point + step) - self.lift(point - step) for step in np.diag(steps)]
            self._sloped = point.tobytes(), np.array(rows) / (2 * steps[:, None])
        return self._sloped[1]

    def lift(self, point: Floats) -> Floats:
        """The point with the defined variables after the free ones."""
        if self._lifted[0] != point.tobytes():
            lifted = np.concatenate([point, np.zeros(len(self._definitions))])
            for k, (function, argument, sign) in enumerate(self._definitions, len(point)):
                side = np.copysign(1, sign.value(lifted))
                lifted[k] = _apply(function, np.float64(argument.value(lifted)), side)
            self._lifted = point.tobytes(), lifted
        return self._lifted[1]


def _apply(function: str | int, argument: np.float64, sign: float) -> np.float64:
    if function == -1:
        return 1 / argument
    if isinstance(function, int):
        return np.float64(sign * max(sign**function * argument, 0.0) ** (1 / function))
    if function == "log":
        return np.float64(np.log(max(argument, _TINY)))
    return np.float64(_FUNCTIONS[function](argument))
