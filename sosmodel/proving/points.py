"""Local searches for low points of a goal's set, and exact points near them."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from itertools import islice, product, starmap

import numpy as np
from flint import fmpq, fmpq_mpoly

from sosmodel.arrays import Floats, Objects
from sosmodel.deadline import Deadline
from sosmodel.exact import ExactMatrix, rationals
from sosmodel.local.descent import HIGHEST_SOLVED, LocalProblem
from sosmodel.local.membership import nearest_in_set
from sosmodel.polynomials.matrix import Relation
from sosmodel.presolve.centring import as_point
from sosmodel.proving.goals import Goal, degree_of, exponents, factors_of, monomials, support
from sosmodel.search.linear import correct
from sosmodel.statements.assumptions import with_integers
from sosmodel.statements.domains import Domain

_INSIDE = 1e-9  # of the size of a condition's terms; a point that misses by more is not followed up
_CLEAR = 1e-20  # of the variables' sizes; a strict condition holds by far more than Newton's error
_SIMPLE, _MOST_SIMPLE = (1, 0, 2, -1, 3), 700


class Landscape:
    """The subject on the set, in floats, about the middle of the variables' bounds."""

    def __init__(self, goal: Goal) -> None:
        self._goal, self._random = goal, np.random.default_rng(0)
        self.box = bounds_of(goal)[0]
        low, high = self.box.T
        is_box = np.isfinite(high - low) & (high > low)
        self.middle = np.where(
            is_box, np.nan_to_num(low / 2) + np.nan_to_num(high / 2), np.clip(0, low, high)
        )
        self.sizes = np.where(
            is_box, np.nan_to_num((high - low) / 2), np.maximum(np.abs(self.middle), 1)
        )
        self._is_box, grid = is_box, product(map(fmpq, _SIMPLE), repeat=len(goal.symbols))
        self._grid = islice(grid, _MOST_SIMPLE)  # Each is tried once.
        middle = as_point(goal.symbols, self.middle)

        def condition(p: fmpq_mpoly, sense: str) -> Relation:
            if sense == "==":
                return Relation(goal.matrix(_without_powers(p), middle), "==")
            return Relation(goal.matrix(p, middle), ">" if sense == ">" else ">=")

        conditions = starmap(condition, goal.conditions)
        subject = goal.matrix(goal.subject, middle)
        self._problem = LocalProblem(
            subject, Domain(tuple(conditions)), goal.symbols, self.sizes, {}
        )

    @property
    def size(self) -> float:
        """That of the subject's terms."""
        return self._problem.objective.magnitude(self.sizes) or 1.0

    def descend(self, start: Floats, inset: float = 0.0) -> Floats | None:
        """A local minimiser, if it seems to be in the set."""
        end = self._problem.descend(start - self.middle, inset=inset)
        with np.errstate(all="ignore"):
            return end + self.middle if self._problem.violation(end) <= _INSIDE else None

    def in_set(self, point: Floats) -> Objects | None:
        """Rationals near this point, and as near to the set as Newton's method gets; or None."""
        middle = rationals(self.middle)
        found = nearest_in_set(self._problem, rationals(point) - middle, _CLEAR)
        return None if found is None else found + middle

    def starts(self) -> Iterator[Floats]:
        """The middle, and then random points of ever more scales."""
        yield self.middle + 1e-3 * self.sizes * self._random.uniform(0, 1, len(self.sizes))
        while True:
            steps = self._random.uniform(-1, 1, len(self.sizes))
            reach = np.where(self._is_box, 1, 3 * 10 ** self._random.uniform(-1, 1))
            point = self.middle + steps * reach * self.sizes
            low, high = self.box.T
            yield np.where(
                point < low, 2 * low - point, np.where(point > high, 2 * high - point, point)
            )

    def seems_false(self) -> bool:
        """Whether a few descents reach a clearly negative value."""
        ends = (self.descend(start) for start in islice(self.starts(), 2))
        objective = self._problem.objective
        with np.errstate(all="ignore"):
            return any(
                objective.value(end - self.middle)
                < -1e-6 * objective.magnitude(np.abs(end - self.middle) + self.sizes)
                for end in ends
                if end is not None
            )

    def counterexample(self, deadline: Deadline, tries: int) -> list[fmpq] | None:
        """A rational point that meets all the goal's facts."""
        goal, objective = self._goal, self._problem.objective
        for point in map(list, self._grid):
            if goal.is_refuted_at(point):
                return point
        for start in islice(self.starts(), tries):
            if deadline.has_passed:
                break
            end = self.descend(start)
            with np.errstate(all="ignore"):
                if (
                    end is None
                    or not objective.value(end - self.middle) <= 1e-14 * self.size * goal.is_strict
                ):
                    continue
            ends = (self.descend(end, inset) if inset else end for inset in (0, 1e-3, 1e-7, 1e-11))
            for near in (with_integers(goal.symbols, own) for own in ends if own is not None):
                for digits in (1, 2, 4, 8, 16):
                    for point in self._on_equations([_exact(v, 10**digits) for v in near]):
                        if goal.is_refuted_at(point):
                            return point
        return None

    def _on_equations(self, point: list[fmpq]) -> Iterator[list[fmpq]]:
        """Rational points near this one that may meet all equations."""
        goal = self._goal
        equations = [p for p, sense in goal.conditions if sense == "=="]
        yield _solved(goal, equations, point)
        curved = [h for h in equations if degree_of(h) > 1]
        if list(map(degree_of, curved)) != [2]:
            return
        # A line through one rational point of a quadric meets it again in another.
        near = np.array(_solved(goal, [h for h in equations if degree_of(h) == 1], point))
        for base in map(np.array, self._bases):
            ahead, behind = curved[0](*near), curved[0](*(2 * base - near))
            if ahead + behind:
                yield list(base + (behind - ahead) / (ahead + behind) * (near - base))

    @cached_property
    def _bases(self) -> list[tuple[fmpq, ...]]:
        """A few simple points that meet all equations."""
        equations = [p for p, sense in self._goal.conditions if sense == "=="]
        grid = islice(product(map(fmpq, _SIMPLE), repeat=len(self.sizes)), _MOST_SIMPLE)
        return list(islice((point for point in grid if not any(h(*point) for h in equations)), 2))


def bounds_of(goal: Goal) -> tuple[Floats, dict[tuple[int, int], int]]:
    """[low, high] from conditions in one variable; the linear fact for each (variable, side)."""
    box = np.tile([-np.inf, np.inf], (len(goal.symbols), 1))
    facts: dict[tuple[int, int], int] = {}
    for k, (p, sense) in zip(goal.usable, goal.conditions, strict=True):
        if len(own := support(p)) != 1 or degree_of(p) > HIGHEST_SOLVED:
            continue
        values = np.zeros(degree_of(p) + 1)
        values[list(map(sum, exponents(p)))] = list(map(float, p.coeffs()))
        roots = np.polynomial.Polynomial(values).roots()
        roots = roots.real[np.abs(roots.imag) <= 1e-9 * np.abs(roots)]
        for side, sign in enumerate(((-1) ** degree_of(p) * values[-1], values[-1])):
            if len(roots) and (sign < 0 or sense == "=="):
                end = roots.max() if side else roots.min()
                if (end - box[own[0], side]) * (1 - 2 * side) > 0:
                    box[own[0], side] = end
                    facts |= {(own[0], side): k} if len(values) == 2 and sense != "==" else {}
    return box, facts


def _without_powers(h: fmpq_mpoly) -> fmpq_mpoly:
    """The same zeros. A repeated factor has no slope there, which stalls every local method."""
    # A power's leading term is one too, which spares FLINT most polynomials.
    if not h or len(set(first := monomials(h)[0])) == len(first):
        return h
    factors = factors_of(h)[1]
    return math.prod(f for f, _ in factors) if any(power > 1 for _, power in factors) else h


def _exact(value: float, limit: int | None = None) -> fmpq:
    exact = Fraction(value)
    if limit is not None:
        exact = exact.limit_denominator(
            limit if abs(value) >= 1 / limit or limit < 1000 else limit**2
        )
    return fmpq(exact.numerator, exact.denominator)


def _solved(goal: Goal, equations: list[fmpq_mpoly], point: list[fmpq]) -> list[fmpq]:
    """Solve the equations for variables in which they are jointly linear, if there are enough."""
    chosen: list[int] = []
    at_bounds = {
        own[0] for p, _ in goal.conditions if len(own := support(p)) == 1 and not p(*point)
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
