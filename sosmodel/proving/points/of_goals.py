"""Local searches for low points of a goal's set, and exact points near them."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain, islice, product, starmap

import numpy as np
from flint import fmpq, fmpq_mpoly

from sosmodel.arrays import Floats, Objects
from sosmodel.deadline import Deadline
from sosmodel.exact import ExactMatrix, rationals
from sosmodel.goals.goal import Goal, degree_of, exponents, factors_of, monomials, support
from sosmodel.local.descent import LocalProblem
from sosmodel.local.eigenvalue import HIGHEST_SOLVED
from sosmodel.local.membership import nearest_in_set
from sosmodel.local.multistart import MultiStart
from sosmodel.polynomials.matrix import Relation
from sosmodel.presolve.centring import as_point
from sosmodel.search.rounding.linear import correct
from sosmodel.simple_fractions import ever_finer
from sosmodel.statements.assumptions import with_integers
from sosmodel.statements.domains import Domain

_INSIDE = 1e-9  # of the size of a condition's terms; a point that misses by more is not followed up
_CLEAR = 1e-20  # of the variables' sizes; a strict condition holds by far more than Newton's error
_CLEARLY_NEGATIVE = -1e-6  # of the size of the subject's terms
_AS_GOOD_AS_ZERO = 1e-14  # of the same size; it may refute a strict claim
# A descent ends on the boundary, where rounding may leave the set. These lie ever less inside it.
_INSETS = (1e-3, 1e-7, 1e-11)
# Points with these coordinates are tried first, since people find such counterexamples readable.
_SIMPLE = (1, 0, 2, -1, 3)
_LESS_SIMPLE = (-2, -3, fmpq(1, 2), fmpq(-1, 2), 10, -10, 1000, -1000)
_MOST_SIMPLE = 700
_MOST_SHRUNK = 20  # coordinates; nobody reads a longer point
_LEADING_DIGITS = 1000  # Bisection stops once it has settled three digits.
_REAL = 1e-9  # A root with a smaller relative imaginary part is a real one, rounded.


class GoalSearch(MultiStart):
    """Looks for low points of a goal's subject on its set, about the middle of its bounds."""

    def __init__(self, goal: Goal) -> None:
        box = bounds_of(goal)[0]
        low, high = box.T
        is_bounded = np.isfinite(high - low) & (high > low)
        halfway = np.nan_to_num(low / 2) + np.nan_to_num(high / 2)
        middle = np.where(is_bounded, halfway, np.clip(0, low, high))
        sizes = np.where(is_bounded, np.nan_to_num((high - low) / 2), np.maximum(np.abs(middle), 1))
        about = as_point(goal.symbols, middle)

        def condition(p: fmpq_mpoly, sense: str) -> Relation:
            if sense == "==":
                return Relation(goal.matrix(_without_powers(p), about), "==")
            return Relation(goal.matrix(p, about), ">" if sense == ">" else ">=")

        domain = Domain(tuple(starmap(condition, goal.conditions)))
        problem = LocalProblem(goal.matrix(goal.subject, about), domain, goal.symbols, sizes, {})
        super().__init__(problem, middle, box)
        self._goal = goal
        self._untried = simple_points(len(goal.symbols))

    def descend_inside(self, start: Floats, inset: float = 0.0) -> Floats | None:
        """A local minimiser, if it seems to be in the set."""
        end = self.descend(start, inset)
        return end if self.seems_inside(end, _INSIDE) else None

    def in_set(self, point: Floats) -> Objects | None:
        """Rationals near this point, and as near to the set as Newton's method gets; or None."""
        middle = rationals(self.middle)
        found = nearest_in_set(self.problem, rationals(point) - middle, _CLEAR)
        return None if found is None else found + middle

    def seems_false(self) -> bool:
        """Whether one of two descents reaches a clearly negative value."""
        ends = map(self.descend_inside, islice(self.starts(), 2))
        return any(
            self.is_below(end, _CLEARLY_NEGATIVE) and self.value(end) < 0
            for end in ends
            if end is not None
        )

    def counterexample(self, deadline: Deadline, starts: Iterable[Floats]) -> list[fmpq] | None:
        """A rational point that meets all the goal's facts: a simple one, or from these starts."""
        for point in self._untried:
            if self._goal.is_refuted_at(point):
                return nearest_to_zero(point, self._goal.is_refuted_at)
        ceiling = _AS_GOOD_AS_ZERO * self.size if self._goal.is_strict else 0.0
        for start in starts:
            if deadline.has_passed:
                break
            end = self.descend_inside(start)
            if end is None or not self.value(end) <= ceiling:
                continue
            for point in self._rational_points(end):
                if self._goal.is_refuted_at(point):
                    return nearest_to_zero(point, self._goal.is_refuted_at)
        return None

    def _rational_points(self, end: Floats) -> Iterator[list[fmpq]]:
        """Candidates near the end of a descent, the simplest first."""
        further_inside = (self.descend_inside(end, inset) for inset in _INSETS)
        for near in chain([end], further_inside):
            if near is not None:
                for point in ever_finer(with_integers(self._goal.symbols, near)):
                    yield from self.on_equations(point)

    def on_equations(self, point: list[fmpq]) -> Iterator[list[fmpq]]:
        """Rational points near this one that may meet all equations."""
        goal = self._goal
        equations = [p for p, sense in goal.conditions if sense == "=="]
        yield solved(goal, equations, point)
        curved = [h for h in equations if degree_of(h) > 1]
        if list(map(degree_of, curved)) != [2]:
            return
        # A line through one rational point of a quadric meets it again in another.
        near = np.array(solved(goal, [h for h in equations if degree_of(h) == 1], point))
        for base in map(np.array, self._bases):
            ahead, behind = curved[0](*near), curved[0](*(2 * base - near))
            if ahead + behind:
                yield list(base + (behind - ahead) / (ahead + behind) * (near - base))

    @cached_property
    def _bases(self) -> list[list[fmpq]]:
        """Find up to two simple points that meet all equations."""
        equations = [p for p, sense in self._goal.conditions if sense == "=="]
        points = simple_points(len(self.sizes))
        return list(islice((point for point in points if not any(h(*point) for h in equations)), 2))


def simple_points(count: int) -> Iterator[list[fmpq]]:
    """Points with round coordinates, the plainest first."""
    grid = product(_SIMPLE, repeat=count)
    wider = product(_SIMPLE + _LESS_SIMPLE, repeat=count)
    others = (point for point in wider if not set(point) <= set(_SIMPLE))
    return (list(map(fmpq, point)) for point in islice(chain(grid, others), _MOST_SIMPLE))


def nearest_to_zero(point: list[fmpq], is_refuted_at: Callable[[list[fmpq]], bool]) -> list[fmpq]:
    """A counterexample with each large coordinate brought down by bisection, among whole numbers.

    A descent runs as far as the claim lets it, and a reader wants the first value that will do.
    """
    for k, value in enumerate(point[:_MOST_SHRUNK]):
        sign = 1 if value > 0 else -1
        holds, fails = -1, int(abs(value).floor())
        while fails > max(_SIMPLE) and fails - holds > 1:
            trial = (holds + fails) // 2
            nearer = [*point[:k], fmpq(sign * trial), *point[k + 1 :]]
            if is_refuted_at(nearer):
                point, fails = nearer, trial
            else:
                holds = trial
            if (fails - holds) * _LEADING_DIGITS < fails:
                break
    return point


def bounds_of(goal: Goal) -> tuple[Floats, dict[tuple[int, int], int]]:
    """[low, high] from conditions in one variable; the linear fact for each (variable, side)."""
    box = np.tile([-np.inf, np.inf], (len(goal.symbols), 1))
    facts: dict[tuple[int, int], int] = {}
    for k, (p, sense) in zip(goal.usable, goal.conditions, strict=True):
        variables = support(p)
        if len(variables) != 1 or degree_of(p) > HIGHEST_SOLVED:
            continue
        values = np.zeros(degree_of(p) + 1)
        values[list(map(sum, exponents(p)))] = list(map(float, p.coeffs()))
        roots = np.polynomial.Polynomial(values).roots()
        roots = roots.real[np.abs(roots.imag) <= _REAL * np.abs(roots)]
        for side, sign in enumerate(((-1) ** degree_of(p) * values[-1], values[-1])):
            if len(roots) and (sign < 0 or sense == "=="):
                end = roots.max() if side else roots.min()
                if (end - box[variables[0], side]) * (1 - 2 * side) > 0:
                    box[variables[0], side] = end
                    facts |= {(variables[0], side): k} if len(values) == 2 and sense != "==" else {}
    return box, facts


def _without_powers(h: fmpq_mpoly) -> fmpq_mpoly:
    """Drop an equation's repeated factors, which have no slope and stall every local method."""
    # A power's leading term is one too, which spares FLINT most polynomials.
    if not h or len(set(first := monomials(h)[0])) == len(first):
        return h
    factors = factors_of(h)[1]
    return math.prod(f for f, _ in factors) if any(power > 1 for _, power in factors) else h


def solved(goal: Goal, equations: list[fmpq_mpoly], point: list[fmpq]) -> list[fmpq]:
    """Solve the equations for variables in which they are jointly linear, if there are enough."""
    chosen: list[int] = []
    at_bounds = {
        variables[0]
        for p, _ in goal.conditions
        if len(variables := support(p)) == 1 and not p(*point)
    }
    for k in (k for k in goal.variables if k not in at_bounds):
        if all(sum(m[j] for j in (*chosen, k)) <= 1 for h in equations for m in exponents(h)):
            chosen.append(k)
    if not equations or not chosen:
        return point
    rows = [[*(h.derivative(k)(*point) for k in chosen), h(*point)] for h in equations]
    step = correct(
        ExactMatrix.of_dense(np.array(rows, object)), np.array([*[fmpq(0)] * len(chosen), fmpq(1)])
    )
    moves = {} if step is None else dict(zip(chosen, step, strict=False))
    return [value + moves.get(k, 0) for k, value in enumerate(point)]
