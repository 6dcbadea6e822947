"""What is tried for a claim, cheapest first."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import combinations, count

from flint import fmpq

from sosmodel import check
from sosmodel.deadline import Deadline
from sosmodel.proving.branching import Branching
from sosmodel.proving.goals import Goal, degree_of, identity, plain
from sosmodel.proving.guarded import guarded
from sosmodel.proving.leaves import Rung, affordable, task, termwise
from sosmodel.proving.points import Landscape
from sosmodel.proving.rewriting import Rewriter

_FIRST_DESCENTS, _MORE_DESCENTS = 4, 60
_MOST_PRODUCTS = 40
_MOST_ORDERED, _MOST_CHAMBERS = 5, 300


@dataclass(frozen=True)
class Means:
    """The time for a goal, and where the leaves of a search tree run."""

    deadline: Deadline
    executor: Executor | None = None

    def share(self, part: float) -> "Means":
        """With this part of the time that is left."""
        return Means(self.deadline.share(part), self.executor)


def decide(goal: Goal, means: Means) -> check.Proof | list[fmpq] | None:
    """A proof for the checker, a point that refutes the goal, or None."""
    deadline = means.deadline
    deadline.progress("looking for a counterexample")
    landscape = Landscape(goal)
    if point := landscape.counterexample(deadline.share(0.05), _FIRST_DESCENTS):
        return point
    left = deadline.left
    for proof in _attempts(goal, means.share(0.95)):
        # The search for a counterexample goes on, with a tenth of the time that each failure took.
        spare = Deadline((left - deadline.left) / 10 if math.isfinite(left) else None)
        if found := proof or landscape.counterexample(spare, _MORE_DESCENTS):
            return found
        left = deadline.left
    return landscape.counterexample(deadline, 100 * _MORE_DESCENTS)


def _attempts(goal: Goal, means: Means) -> Iterator[check.Proof | None]:
    """For each method in turn, a proof for the checker or None."""
    rewriter = Rewriter(goal)
    side_claim = partial(_side_claim, means=means)
    for rewrite in (
        partial(rewriter.divide_conditions, side_claim),
        rewriter.join_opposites,
        partial(rewriter.drop_factors, side_claim),
        rewriter.homogenise,
        rewriter.to_orthant,
    ):
        guarded(means.deadline, rewrite)  # One that is too large is left out.
    for method, share in METHODS:
        own = means.share(share)
        yield rewriter.finish(guarded(own.deadline, partial(method, rewriter.goal, own)))


def _side_claim(goal: Goal, means: Means) -> check.Proof | None:
    if Landscape(goal).seems_false():
        return None
    rewriter = Rewriter(goal)
    rewriter.homogenise()
    rewriter.to_orthant()
    return rewriter.finish(_climb(rewriter.goal, means.share(0.15), rungs=slice(2)))


def _by_terms(goal: Goal, _: Means | None = None) -> check.Proof | None:
    terms = None if goal.is_strict else termwise(goal, goal.subject)
    return None if terms is None else identity([goal.claim], terms)


def _climb(goal: Goal, means: Means, rungs: slice) -> check.Proof | None:
    """Some of the relaxations, in the order of their size."""
    if proof := _by_terms(goal):
        return proof
    rewriter = Rewriter(goal)
    multiplier = rewriter.away_from_origin() if goal.is_homogeneous else None
    goal = rewriter.goal
    for number, rung in enumerate(_rungs(goal, multiplier)):
        if number >= rungs.stop or (own := affordable(goal, rung, means.deadline.left)) is None:
            break
        if number < (rungs.start or 0):
            continue
        means.deadline.progress(f"order {rung.order}, with {len(rung.products)} products")
        if proof := _leaf(goal, own, multiplier, means.deadline.left):
            return rewriter.finish(proof)
    return None


def _by_strict_conditions(goal: Goal, means: Means) -> check.Proof | None:
    """Multiply the claim by the strict conditions, as it may be false where one of them is 0.

    So it is with 1/x + 1/y <= 1 and x, y > 0: cleared of its denominators, that holds at (0, 0).
    """
    strict = tuple(k for k in goal.usable if goal.facts[k].sense == ">")
    if not strict or goal.is_strict or goal.is_homogeneous:
        return None
    inequalities = [k for k in goal.usable if goal.facts[k].sense != "=="]
    degree = sum(degree_of(goal.facts[k].p) for k in (goal.claim, *strict))
    for order in range((degree + 1) // 2, (degree + 1) // 2 + 2):
        rung = Rung(order, _products(goal, [*inequalities, goal.claim], 2 * order), strict)
        if (own := affordable(goal, rung, means.deadline.left)) is None:
            break
        means.deadline.progress(f"order {order}, times the strict conditions")
        if proof := _leaf(goal, own, None, means.deadline.left):
            return proof
    return None


def _leaf(goal: Goal, rung: Rung, multiplier: int | None, seconds: float) -> check.Proof | None:
    if not goal.is_strict:
        if (bound := task(goal, rung).bound(seconds)) is None:
            return None
        positive = (goal.claim, *rung.multiplier)
        return check.Identity(positive, fmpq(1), bound.centre, bound.terms)
    # A strict claim may only approach 0, so it is compared with a product of strict facts.
    strict = [k for k in goal.usable if goal.facts[k].sense == ">"]
    choices: list[tuple[int, ...]] = [(), tuple(strict), *((k,) for k in strict)]
    if multiplier is not None:
        choices[0] = (multiplier,) * (
            degree_of(goal.subject) // degree_of(goal.facts[multiplier].p)
        )
    for positive in dict.fromkeys(choices):
        small = math.prod((goal.facts[k].p for k in positive), start=goal.ring.constant(-1))
        if degree_of(small) <= 2 * rung.order:
            denied = goal.showing(small)
            denied = Goal(goal.symbols, denied.facts, denied.claim, (*goal.usable, goal.claim))
            if bound := task(denied, rung._replace(multiplier=())).bound(seconds / len(choices)):
                return check.Identity(positive, fmpq(1), bound.centre, bound.terms)
    return None


def _rungs(goal: Goal, multiplier: int | None) -> Iterator[Rung]:
    """Ever higher degrees. A form gets there by a multiplier, to which the denial adds freedom."""
    degree = degree_of(goal.subject)
    inequalities = [k for k in goal.usable if goal.facts[k].sense != "=="]
    if multiplier is None:
        degree = max([degree, *(degree_of(p) for p, _ in goal.conditions), 1])
        degree += degree % 2
    step = 2 if multiplier is None else degree_of(goal.facts[multiplier].p)
    for power in count():
        top = degree + power * step
        is_free = power * step > 1 and not goal.is_strict
        products = _products(goal, [*inequalities, *[goal.claim] * is_free], top)
        yield Rung((top + 1) // 2, products, () if multiplier is None else (multiplier,) * power)


def _products(goal: Goal, facts: Sequence[int], degree: int) -> list[tuple[int, ...]]:
    """Of ever more facts, for as long as all of them can be afforded."""
    found: list[tuple[int, ...]] = []
    for size in range(1, len(facts) + 1):
        if size > 1 and math.comb(len(facts), size) > 50 * _MOST_PRODUCTS:
            break
        fitting = [
            which
            for which in combinations(facts, size)
            if sum(degree_of(goal.facts[k].p) for k in which) <= degree
        ]
        if size > 1 and len(found) + len(fitting) > _MOST_PRODUCTS:
            break
        found += fitting
    return found


def _by_order(
    goal: Goal, means: Means, close: Callable[[Goal, Means], check.Proof | None], depth: int
) -> check.Proof | None:
    """For each order of the variables, their differences become the new ones."""
    if not 1 < len(goal.variables) <= _MOST_ORDERED or means.deadline.has_passed:
        return None
    rewriter = Rewriter(goal)
    left, budget = rewriter.sort(), [_MOST_CHAMBERS]

    def chambers(
        goal: Goal, ordered: list[int], rest: list[int], place: int, depth: int
    ) -> check.Proof | None:
        """Insertion sort: the first of `rest` is known to be below `place` of the ordered."""
        if means.deadline.has_passed or budget[0] <= 0:
            return None
        if not rest:
            budget[0] -= 1
            (own := Rewriter(goal)).to_orthant()
            proof = close(own.goal, means)
            if proof is None and depth and len(own.goal.nonnegative) == len(own.goal.variables):
                proof = chambers(own.goal, [], own.goal.variables, 0, depth - 1)
            return own.finish(proof)
        if place == len(ordered):
            return chambers(goal, [*ordered, rest[0]], rest[1:], 0, depth)
        step = goal.ring.gen(rest[0]) - goal.ring.gen(ordered[place])
        below = chambers(goal.knowing(-step, ">"), ordered, rest, place + 1, depth)
        inserted = [*ordered[:place], rest[0], *ordered[place:]]
        above = below and chambers(goal.knowing(step, ">="), inserted, rest[1:], 0, depth)
        return below and above and check.Split(plain(step), below, above)

    return rewriter.finish(chambers(rewriter.goal, [], left, 0, depth))


def _by_sparsity(goal: Goal, means: Means) -> check.Proof | None:
    search = Branching(goal, lambda: fmpq(0), 1.0, None)
    search.relax_sparsely(means.deadline)
    return _reaching_zero(search, goal)


def _by_branching(goal: Goal, means: Means) -> check.Proof | None:
    if goal.is_homogeneous or not goal.usable:
        return None
    search = Branching(goal, lambda: fmpq(0), Landscape(goal).size, means.executor)
    search.relax(means.deadline.share(0.3))
    search.branch(means.deadline)
    return _reaching_zero(search, goal)


def _reaching_zero(search: Branching, goal: Goal) -> check.Proof | None:
    if search.lower is None or search.lower < 0 or (goal.is_strict and not search.lower):
        return None
    return search.proof(fmpq(0))


# Each method gets this share of the time that is left.
METHODS: Sequence[tuple[Callable[[Goal, Means], check.Proof | None], float]] = (
    (_by_terms, 1.0),
    (_by_sparsity, 0.5),
    (partial(_by_order, close=_by_terms, depth=0), 0.1),
    (partial(_climb, rungs=slice(1)), 0.85),
    (partial(_climb, rungs=slice(1, 2)), 0.3),
    (_by_strict_conditions, 0.2),
    (partial(_by_order, close=_by_terms, depth=2), 0.05),
    (partial(_by_order, close=partial(_climb, rungs=slice(2)), depth=0), 0.5),
    (partial(_climb, rungs=slice(2, 4)), 0.6),
    (_by_branching, 0.7),
    (partial(_by_order, close=partial(_climb, rungs=slice(5)), depth=0), 0.7),
    (partial(_climb, rungs=slice(4, 12)), 1.0),
)
