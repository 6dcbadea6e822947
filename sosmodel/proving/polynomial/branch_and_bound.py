"""Branch and bound, in which every bound is proved."""

import heapq
import logging
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from itertools import combinations, count

import numpy as np
from flint import fmpq, fmpq_mpoly

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.deadline import Deadline, current_deadline
from sosmodel.goals.goal import Goal, degree_of, exponents, factors_of, product, support, to_checker
from sosmodel.goals.guarded import guarded
from sosmodel.goals.rewriting import Rewriter
from sosmodel.polynomials.bases import monomial_count
from sosmodel.polynomials.conversion import rational
from sosmodel.proving.points.of_goals import bounds_of
from sosmodel.proving.polynomial.linear_program import Linearised, TooLarge
from sosmodel.proving.polynomial.putinar import (
    SPARSE_FROM,
    Bound,
    Relaxation,
    Task,
    affordable,
    fits,
    task,
)
from sosmodel.proving.polynomial.ranges import drop_loose, tighten
from sosmodel.proving.polynomial.sparse import SparseRelaxation, Unbounded

_log = logging.getLogger(__name__)
_MOST_PRODUCTS = 100  # of linear conditions, in all their multipliers' monomials together
_BATCH = 8  # parts that are split at once, to keep an executor's workers busy
_ROUNDS = 3  # of tightening the bounds; later ones seldom gain
_ORDERS = 4  # that are tried on the whole set, from the least that fits the degrees
# From these counts on, a sparse relaxation comes first, and nothing else has a chance after it.
_MANY_VARIABLES = 21
TOO_MANY_TO_SPLIT = 60
_SLOW_DENSE = 3.0  # seconds; it also comes first if the least dense relaxation takes longer
_WIDTHS = (0, 6, 10)  # Conditions in up to so many variables get order 2, in turn.
# Shares of the time that is left: for a sparse solve, for a round of tightening, and at most for an
# order that is then used in every part.
_SPARSE_SHARE = 0.8
_TIGHTENING_SHARE = 0.3
_QUICK_SHARE = 1 / 8
# Branching gives way to a higher order, for a share of the time that is left, if the gap has not
# halved within this share of its own time. At that rate it would never close.
_PATIENCE, _GIVEN_AWAY = 0.25, 0.7
# The cutoff lies this share above the target, which counts as at least a share of the terms' size.
_ABOVE_TARGET = 1e-9
_LEAST_TARGET = 1e-3
_CUT_PLACES = 32  # A cut is rounded to about this many places in its range, to keep numbers short.


@dataclass(eq=False)
class _Node:
    """A part of the set, as it was narrowed. `join` makes its proof from those of its children."""

    rewriter: Rewriter
    bound: Bound | None = None
    children: list["_Node"] = field(default_factory=list)
    join: Callable[[list[check.Proof]], check.Proof] | None = None

    @property
    def goal(self) -> Goal:
        return self.rewriter.goal

    @property
    def lower(self) -> fmpq | None:
        below = [value for child in self.children if (value := child.lower) is not None]
        values = [min(below)] if below and len(below) == len(self.children) else []
        return max([*values, *([self.bound.value] if self.bound else [])], default=None)

    def proof(self, level: fmpq) -> check.Proof:
        bound, goal = self.bound, self.goal
        if bound is not None and bound.value >= level:
            return self.rewriter.back(bound.above(level, goal.claim, strict=goal.is_strict))
        assert self.join is not None
        return self.rewriter.back(self.join([child.proof(level) for child in self.children]))


class _GapWatch:
    """Tells, once, that a gap has gone for so many `seconds` without halving."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._gap = math.inf
        self._patience = Deadline(seconds)

    def has_stalled(self, gap: float) -> bool:
        if gap < self._gap / 2:
            self._gap, self._patience = gap, Deadline(self._seconds)
        if not self._patience.has_passed:
            return False
        self._seconds, self._patience = math.inf, Deadline()
        return True


class Branching:
    """Raises a proved lower bound on a goal's subject until it passes a `target`, which may fall.

    `size` is that of the subject's terms, and `visit` is shown where a relaxation has its mean.
    """

    def __init__(
        self, goal: Goal, target: Callable[[], fmpq], size: float, executor: Executor | None,
        visit: Callable[[Floats], None] = lambda _: None,
    ) -> None:  # fmt: skip
        self._root = _Node(Rewriter(goal))
        self._target = target
        self._size = size
        self._executor, self._visit = executor, visit
        self._relaxation: Relaxation | None = None
        self._orders_done = 0

    @property
    def lower(self) -> fmpq | None:
        """The best bound so far."""
        return self._root.lower

    @property
    def is_closed(self) -> bool:
        """Whether that has passed the target."""
        return self._is_closed(self._root)

    def proof(self, level: fmpq) -> check.Proof:
        """Prove that the subject reaches a level of at most `lower`; if strict, below it."""
        return self._root.proof(level)

    def relax_sparsely(self, deadline: Deadline) -> None:
        """For many bounded variables, raise the order of ever wider groups of them."""
        goal = self._root.goal
        count = len(goal.variables)
        is_slow = count >= SPARSE_FROM and not fits(count, _least_order(goal), _SLOW_DENSE)
        if count >= _MANY_VARIABLES or is_slow:
            with suppress(Unbounded):
                guarded(deadline, partial(self._widen, deadline))

    def _widen(self, deadline: Deadline) -> None:
        self._root.rewriter.join_opposites()
        relaxation = SparseRelaxation(self._root.goal)
        tried = 0
        for pieces in map(relaxation.pieces, _WIDTHS):
            if len(pieces) != tried:
                deadline.progress(f"a sparse relaxation with {len(pieces):,} blocks")
                self._offer(self._root, relaxation.bound(pieces, deadline.share(_SPARSE_SHARE)))
            tried = len(pieces)
            if self.is_closed:
                return

    def relax(self, deadline: Deadline) -> None:
        """Bound the variables, and try rising orders on the whole set."""
        root, budget = self._root, deadline.left
        if self._is_closed(root):
            return
        root.rewriter.join_opposites()
        with suppress(TooLarge):
            for _ in range(_ROUNDS):
                if not tighten(
                    root.rewriter,
                    Linearised(root.goal),
                    deadline.share(_TIGHTENING_SHARE),
                    all_=False,
                ):
                    break
        drop_loose(root.rewriter)
        if root.bound is None:  # Only now may all variables have bounds.
            self.relax_sparsely(deadline.share(0.5))
        self._raise_the_order(deadline, quick=_QUICK_SHARE * budget)

    def _raise_the_order(self, deadline: Deadline, quick: float) -> None:
        """Go on with the orders on the whole set. One that is this `quick` serves in each part."""
        root = self._root
        least = _least_order(root.goal)
        for order in range(least + self._orders_done, least + _ORDERS):
            seconds, before = deadline.left / (1 if order == least else 2), root.bound
            relaxation = affordable(root.goal, _relaxation(root.goal, order), seconds / 2)
            if self.is_closed or relaxation is None or (relaxation.sparsity and before is not None):
                return
            deadline.progress(f"order {order}")
            left = deadline.left
            self._solve([root], relaxation, seconds)
            if root.bound is not before:
                self._orders_done = order + 1 - least
                if before is None or left - deadline.left < quick:
                    self._relaxation = relaxation

    def branch(self, deadline: Deadline) -> None:
        """Split the part of the set that is below the target."""
        if self.is_closed:
            return
        top, numbers = self._below_target(), count()
        self._linearise(top, deadline, rounds=2 * _ROUNDS)
        relaxation = self._relaxation if top.bound is None else None
        if top.bound is None and relaxation is None and not any(_alternatives(top.goal, None)):
            return
        top.bound = top.bound or self._root.bound
        self._widths = np.diff(bounds_of(top.goal)[0])[:, 0]
        queue = [(-math.inf, next(numbers), top)]
        watch = _GapWatch(_PATIENCE * deadline.left)
        while queue and not deadline.has_passed:
            if watch.has_stalled(float(self._target()) - queue[0][0]):
                self._raise_the_order(deadline.share(_GIVEN_AWAY), quick=0.0)
                if self.is_closed:
                    return
            batch = [heapq.heappop(queue)[2] for _ in queue[: _BATCH if self._executor else 1]]
            parents = [node for node in batch if not self._is_closed(node)]
            if not all(map(self._split, parents)):
                return
            children = [child for node in parents for child in node.children]
            for child in children:
                self._linearise(child, deadline, rounds=2)
            if relaxation is not None:
                self._solve(
                    [c for c in children if not self._is_closed(c)], relaxation, deadline.left / 4
                )
            for child in children:
                value = -math.inf if child.bound is None else float(child.bound.value)
                heapq.heappush(queue, (value, next(numbers), child))
            deadline.progress(
                f"{len(queue)} parts; the lowest bound is {queue[0][0]:.6g}" if queue else ""
            )

    def _is_closed(self, node: _Node) -> bool:
        return (lower := node.lower) is not None and lower > self._target()

    def _below_target(self) -> _Node:
        """Where the subject is higher, nothing is left to show. Elsewhere, that is a condition."""
        goal, target = self._root.goal, self._target()
        cutoff = target + rational(
            _ABOVE_TARGET * max(abs(float(target)), _LEAST_TARGET * self._size)
        )
        step, nowhere = cutoff - goal.subject, np.full(len(goal.symbols), np.nan)
        higher = goal.knowing(-step, ">")
        above = Bound(cutoff, {}, [product([higher.last])], nowhere, nowhere)
        top = _Node(Rewriter(goal.knowing(step, ">=")))
        self._root.join = lambda proofs: check.Split(to_checker(step), *proofs)
        self._root.children = [_Node(Rewriter(higher), above), top]
        return top

    def _linearise(self, node: _Node, deadline: Deadline, rounds: int) -> None:
        with suppress(TooLarge):
            for rounds_left in reversed(range(rounds)):
                program = Linearised(node.goal)
                self._offer(node, program.bound())
                if self._is_closed(node) or not rounds_left:
                    return
                if not tighten(node.rewriter, program, deadline, all_=True):
                    return

    def _solve(self, nodes: list[_Node], like: Relaxation, seconds: float) -> None:
        # Without a ceiling, an empty part would make the relaxation unbounded.
        target = self._target()
        ceiling = target + rational(max(abs(float(target)), self._size / 100))
        relaxations = (
            _relaxation(node.goal, like.order)._replace(sparsity=like.sparsity) for node in nodes
        )
        tasks = [
            task(node.goal, relaxation, ceiling)
            for node, relaxation in zip(nodes, relaxations, strict=True)
        ]
        for node, bound in zip(nodes, self._bounds(tasks, seconds), strict=False):
            self._offer(node, bound)

    def _bounds(self, tasks: list[Task], seconds: float) -> Iterator[Bound | None]:
        """The tasks' bounds in order, for as long as they come in time."""
        deadline = current_deadline()
        if self._executor is None or len(tasks) == 1:
            yield from (pending.bound(min(seconds, deadline.left)) for pending in tasks)
            return
        limits = [seconds] * len(tasks)
        try:
            yield from self._executor.map(Task.bound, tasks, limits, timeout=deadline.time_limit)
        except TimeoutError:
            _log.info("the executor did not finish %d relaxations in time", len(tasks))

    def _offer(self, node: _Node, bound: Bound | None) -> None:
        if bound is not None and (node.bound is None or bound.value > node.bound.value):
            node.bound = bound
            if np.isfinite(bound.mean).all() and (node is self._root or not self._is_closed(node)):
                self._visit(bound.mean)

    def _split(self, node: _Node) -> bool:
        goal, (box, facts) = node.goal, bounds_of(node.goal)
        mean = None if node.bound is None else node.bound.mean
        if cases := max(_alternatives(goal, mean), key=lambda found: found[0], default=None):
            _, equation, factors = cases
            parts = [goal.without([equation]).knowing(factor, "==") for factor in factors]
            node.join = lambda proofs: check.Cases(equation, list(map(to_checker, factors)), proofs)
            node.children = [_Node(Rewriter(part)) for part in parts]
            return True
        curves = np.zeros(len(box), dtype=bool)
        for p, _ in (goal.facts[goal.claim], *goal.conditions):
            curves |= np.any([np.array(m) * (sum(m) > 1) for m in exponents(p)], axis=0)
        with np.errstate(invalid="ignore"):
            shares = np.nan_to_num(np.diff(box)[:, 0] / self._widths) * curves
        scores: Floats = shares
        if node.bound is not None:
            errors = np.nan_to_num(node.bound.branching_scores) * curves
            scores = errors * np.sqrt(np.where(shares, shares, 1)) if errors.any() else shares
        if not scores.any():
            return False
        k = int(scores.argmax())
        cut = _cut(box[k, 0], box[k, 1], near=np.nan if mean is None else mean[k])
        if cut is None:
            return False
        step = goal.ring.gen(k) - cut
        node.join = lambda proofs: check.Split(to_checker(step), *proofs)
        node.children = [
            _Node(Rewriter(goal.without([facts.get((k, side), -1)]).knowing(p, sense)))
            for side, p, sense in ((1, -step, ">"), (0, step, ">="))
        ]
        return True


def _least_order(goal: Goal) -> int:
    """The lowest order that holds the subject and every condition."""
    degree = max(degree_of(p) for p, _ in (goal.facts[goal.claim], *goal.conditions))
    return max((degree + 1) // 2, 1)


def _cut(low: float, high: float, near: float) -> fmpq | None:
    """A short number in the middle half of a range, near a hint or else 0; None for a point."""
    wanted = np.nan_to_num(near, nan=np.clip(0, low, high))
    width = high - low if math.isfinite(high - low) else max(abs(wanted), 1.0)
    if not width > 0:
        return None
    unit = Fraction(2) ** math.floor(math.log2(width / _CUT_PLACES))
    return rational(round(np.clip(wanted, low + width / 4, high - width / 4) / unit) * unit)


def _alternatives(goal: Goal, mean: Floats | None) -> Iterator[tuple[float, int, list[fmpq_mpoly]]]:
    """The equations that are products, with how far the mean is from meeting any factor."""
    is_known = mean is not None and np.isfinite(mean).all()
    point = list(map(rational, mean.tolist())) if mean is not None and is_known else None
    for k, (h, sense) in zip(goal.usable, goal.conditions, strict=True):
        if sense == "==" and len(factors := [f for f, n in factors_of(h)[1] for _ in range(n)]) > 1:
            yield 1.0 if point is None else min(abs(float(f(*point))) for f in factors), k, factors


def _relaxation(goal: Goal, order: int) -> Relaxation:
    """Products of two linear conditions: first the bounds of variables that share a term."""
    linear = goal.linear
    supports = {k: frozenset(support(goal.facts[k].p)) for k in linear}
    curved = {
        frozenset(pair)
        for p, _ in (goal.facts[goal.claim], *goal.conditions)
        for m in exponents(p)
        for pair in combinations([k for k, power in enumerate(m) for _ in range(min(power, 2))], 2)
    }

    def rank(pair: tuple[int, int]) -> int:
        both = supports[pair[0]] | supports[pair[1]]
        is_bounds = len(supports[pair[0]]) == len(supports[pair[1]]) == 1
        return 0 if len(both) == 1 else 1 if is_bounds and both in curved else 3 if is_bounds else 2

    pairs = sorted(combinations(linear, 2), key=rank)
    affordable = _MOST_PRODUCTS // monomial_count(len(goal.variables), order - 1)
    return Relaxation(order, pairs[: max(affordable, sum(not rank(pair) for pair in pairs))])
