"""What is tried for a claim, cheapest first."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import count, islice
from typing import NamedTuple

from flint import fmpq

from sosmodel import check
from sosmodel.deadline import Deadline
from sosmodel.goals.goal import Goal, degree_of, short_products, support, to_checker
from sosmodel.goals.guarded import guarded
from sosmodel.goals.modulo import has_only_roots
from sosmodel.goals.rewriting import Rewriter
from sosmodel.goals.term_signs import by_terms
from sosmodel.proving.functions.expansions import with_constants_bounded
from sosmodel.proving.functions.taylor import by_taylor
from sosmodel.proving.points.of_goals import GoalSearch
from sosmodel.proving.polynomial.branch_and_bound import Branching
from sosmodel.proving.polynomial.putinar import Relaxation, affordable, fits, task
from sosmodel.proving.roots.orthant_faces import by_faces
from sosmodel.proving.roots.relaxation import by_roots
from sosmodel.proving.roots.squaring import Squaring

_log = logging.getLogger(__name__)
# Descents towards a counterexample: before any proof is tried, after each failure, and at the end.
_FIRST_DESCENTS = 4
_MORE_DESCENTS = 60
_LAST_DESCENTS = 6000
_FIRST_LOOK = 0.05  # of the time, for those first descents; as much is kept for the last ones
_LOOK_AFTER_FAILURE = 0.1  # of the time that a failed method took
_SIDE_CLAIM = 0.15  # of the time, for the sign of one factor
_FOR_A_TIE = 0.05  # of the time, for one box about a point where a claim with functions is tight
_ROOT_SHARE = 0.3  # of the time for branching, for relaxations of the whole set
_WITHOUT_PROVISOS = 0.6  # of the time; they are seldom needed, and slow every method down
_WITH_CONSTANTS = 0.3  # of the time, before squaring removes a root of a number
_MOST_PRODUCTS = 40  # of conditions; each costs a Gram block
_VERY_MANY_PRODUCTS = 400  # At the least order their blocks are small. Those of 13 by threes fit.
_MOST_ORDERED = 5  # variables, which have 120 orders
_MOST_CHAMBERS = 300  # cases of such orders, with their subdivisions


@dataclass(frozen=True)
class Budget:
    """The time for a goal, and where the leaves of a search tree run."""

    deadline: Deadline
    executor: Executor | None = None

    def share(self, part: float) -> "Budget":
        """Return a budget with this part of the time that is left."""
        return Budget(self.deadline.share(part), self.executor)


def decide(goal: Goal, budget: Budget) -> check.Proof | list[fmpq] | None:
    """Return a proof for the checker, a point that refutes the goal, or None."""
    deadline = budget.deadline
    deadline.progress("looking for a counterexample")
    search = GoalSearch(goal)

    def look(until: Deadline, descents: int) -> list[fmpq] | None:
        return search.counterexample(until, islice(search.starts(), descents))

    if point := look(deadline.share(_FIRST_LOOK), _FIRST_DESCENTS):
        return point
    left = deadline.left
    for proof in _attempts(goal, budget.share(1 - _FIRST_LOOK)):
        if proof is not None:
            return proof
        spent = left - deadline.left if math.isfinite(left) else math.inf
        if point := look(Deadline(_LOOK_AFTER_FAILURE * spent), _MORE_DESCENTS):
            return point
        left = deadline.left
    return search.counterexample(deadline, search.along_lines()) or look(deadline, _LAST_DESCENTS)


def first_proof(goal: Goal, budget: Budget) -> check.Proof | None:
    """Return a proof for the checker, or None. The goal may have definitions and provisos."""
    if goal.definitions:
        return next(filter(None, _attempts(goal, budget)), None)
    optional = [k for k in goal.provisos if k in goal.usable and degree_of(goal.facts[k].p) > 1]
    if optional:
        share = budget.share(_WITHOUT_PROVISOS)
        rewriter = Rewriter(goal)
        rewriter.keep([k for k in range(len(goal.facts)) if k not in optional], len(goal.symbols))
        if proof := guarded(share.deadline, partial(first_proof, rewriter.goal, share)):
            return rewriter.finish(proof)
    found = decide(goal, budget)
    return None if isinstance(found, list) else found


def _attempts(goal: Goal, budget: Budget) -> Iterator[check.Proof | None]:
    """For each method in turn, a proof for the checker or None."""
    rewriter = Rewriter(goal)
    side_claim = partial(_side_claim, budget=budget)
    rewrites: list[Callable[[], None]] = [
        partial(rewriter.divide_conditions, side_claim),
        rewriter.join_opposites,
    ]
    if not _has_functions(goal):  # There the factors show where the claim is tight.
        rewrites.append(partial(rewriter.drop_factors, side_claim))
    if not goal.definitions:  # Those would not hold after a change of variables.
        rewrites += [rewriter.homogenise, rewriter.to_orthant]
    for rewrite in rewrites:
        guarded(budget.deadline, rewrite)  # One that is too large is left out.
    for method in (method for method in METHODS if method.is_for(goal)):
        _log.debug("method: %s", method.name)
        share = budget.share(method.share)
        yield rewriter.finish(guarded(share.deadline, partial(method.run, rewriter.goal, share)))


def _side_claim(goal: Goal, budget: Budget) -> check.Proof | None:
    share = budget.share(_SIDE_CLAIM)
    if not goal.definitions:
        return None if GoalSearch(goal).seems_false() else by_first_relaxations(goal, share)
    if max(support(goal.subject), default=0) < goal.free:
        rewriter = Rewriter(goal.without(k for k in goal.provisos if k not in goal.linear))
        rewriter.forget_definitions()
        return rewriter.finish(_side_claim(rewriter.goal, budget))
    if not has_only_roots(goal):
        return None
    return guarded(share.deadline, partial(by_roots, goal, share.deadline, slice(1)))


def by_first_relaxations(goal: Goal, budget: Budget) -> check.Proof | None:
    """A short try, for one of the many small claims that a larger proof is made of."""
    rewriter = Rewriter(goal)
    rewriter.homogenise()
    rewriter.to_orthant()
    return rewriter.finish(_climb(rewriter.goal, budget, levels=slice(2)))


def _by_terms(goal: Goal, _: Budget | None = None) -> check.Proof | None:
    return by_terms(goal)


def _climb(goal: Goal, budget: Budget, levels: slice) -> check.Proof | None:
    """Some of the relaxations, in the order of their size."""
    if proof := _by_terms(goal):
        return proof
    rewriter = Rewriter(goal)
    is_form = goal.is_homogeneous and not goal.definitions
    multiplier = rewriter.away_from_origin() if is_form else None
    goal = rewriter.goal
    for number, level in enumerate(_levels(goal, multiplier)):
        if (
            number >= levels.stop
            or (fitting := affordable(goal, level, budget.deadline.left)) is None
        ):
            break
        if number < (levels.start or 0):
            continue
        budget.deadline.progress(f"order {level.order}, with {len(level.products)} products")
        if proof := _leaf(goal, fitting, multiplier, budget.deadline.left):
            return rewriter.finish(proof)
    return None


def _by_more_products(goal: Goal, budget: Budget) -> check.Proof | None:
    """The first relaxation with the products that were too many for it, as a box has."""
    level = next(_levels(goal, None))
    inequalities = [k for k in goal.usable if goal.facts[k].sense != "=="]
    products = _products(goal, inequalities, 2 * level.order, _VERY_MANY_PRODUCTS)
    if len(products) == len(level.products) or not fits(len(goal.variables), level.order, 1.0):
        return None
    budget.deadline.progress(f"order {level.order}, with {len(products)} products")
    return _leaf(goal, level._replace(products=products), None, budget.deadline.left)


def _by_strict_conditions(goal: Goal, budget: Budget) -> check.Proof | None:
    """Multiply the claim by the strict conditions, as it may be false where one of them is 0.

    So it is with 1/x + 1/y <= 1 and x, y > 0: cleared of its denominators, that holds at (0, 0).
    """
    strict = tuple(k for k in goal.usable if goal.facts[k].sense == ">")
    if not strict or goal.is_strict or goal.is_homogeneous:
        return None
    inequalities = [k for k in goal.usable if goal.facts[k].sense != "=="]
    degree = sum(degree_of(goal.facts[k].p) for k in (goal.claim, *strict))
    for order in range((degree + 1) // 2, (degree + 1) // 2 + 2):
        level = Relaxation(order, _products(goal, [*inequalities, goal.claim], 2 * order), strict)
        if (fitting := affordable(goal, level, budget.deadline.left)) is None:
            break
        budget.deadline.progress(f"order {order}, times the strict conditions")
        if proof := _leaf(goal, fitting, None, budget.deadline.left):
            return proof
    return None


def _leaf(
    goal: Goal, level: Relaxation, multiplier: int | None, seconds: float
) -> check.Proof | None:
    if not goal.is_strict:
        if (bound := task(goal, level).bound(seconds)) is None:
            return None
        positive = (goal.claim, *level.multiplier)
        return check.Identity(positive, fmpq(1), bound.centre, bound.terms)
    # A strict claim may only approach 0, so it is compared with a product of strict facts.
    strict = [k for k in goal.usable if goal.facts[k].sense == ">"]
    choices: list[tuple[int, ...]] = [(), tuple(strict), *((k,) for k in strict)]
    if multiplier is not None:
        choices[0] = (multiplier,) * (
            degree_of(goal.subject) // degree_of(goal.facts[multiplier].p)
        )
    # A claim may approach 0 faster than a condition does, as (x - y)**2 does for x > y.
    choices += [choice * 2 for choice in choices[1:]]
    fitting = [
        positive
        for positive in dict.fromkeys(choices)
        if sum(degree_of(goal.facts[k].p) for k in positive) <= 2 * level.order
    ]
    for positive in fitting:
        small = math.prod((goal.facts[k].p for k in positive), start=goal.ring.constant(-1))
        denied = goal.showing(small)
        denied = Goal(goal.symbols, denied.facts, denied.claim, (*goal.usable, goal.claim))
        if bound := task(denied, level._replace(multiplier=())).bound(seconds / len(fitting)):
            return check.Identity(positive, fmpq(1), bound.centre, bound.terms)
    return None


def _levels(goal: Goal, multiplier: int | None) -> Iterator[Relaxation]:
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
        products = _products(goal, [*inequalities, goal.claim] if is_free else inequalities, top)
        yield Relaxation(
            (top + 1) // 2, products, () if multiplier is None else (multiplier,) * power
        )


def _products(
    goal: Goal, facts: Sequence[int], degree: int, most: int = _MOST_PRODUCTS
) -> list[tuple[int, ...]]:
    """The products of these facts up to a degree, as far as they can be afforded."""

    def is_low(which: Sequence[int]) -> bool:
        return sum(degree_of(goal.facts[k].p) for k in which) <= degree

    return short_products(facts, most, is_low)


def _by_order(
    goal: Goal, budget: Budget, close: Callable[[Goal, Budget], check.Proof | None], depth: int
) -> check.Proof | None:
    """For each order of the variables, their differences become the new ones."""
    if not 1 < len(goal.variables) <= _MOST_ORDERED or budget.deadline.has_passed:
        return None
    rewriter = Rewriter(goal)
    unsorted = rewriter.sort()
    allowed = _MOST_CHAMBERS

    def chambers(
        goal: Goal, ordered: list[int], rest: list[int], place: int, depth: int
    ) -> check.Proof | None:
        """Insertion sort: the first of `rest` is known to be below `place` of the ordered."""
        nonlocal allowed
        if budget.deadline.has_passed or allowed <= 0:
            return None
        if not rest:
            allowed -= 1
            in_orthant = Rewriter(goal)
            in_orthant.to_orthant()
            proof = close(in_orthant.goal, budget)
            if (
                proof is None
                and depth
                and len(in_orthant.goal.nonnegative) == len(in_orthant.goal.variables)
            ):
                proof = chambers(in_orthant.goal, [], in_orthant.goal.variables, 0, depth - 1)
            return in_orthant.finish(proof)
        if place == len(ordered):
            return chambers(goal, [*ordered, rest[0]], rest[1:], 0, depth)
        step = goal.ring.gen(rest[0]) - goal.ring.gen(ordered[place])
        below = chambers(goal.knowing(-step, ">"), ordered, rest, place + 1, depth)
        inserted = [*ordered[:place], rest[0], *ordered[place:]]
        above = below and chambers(goal.knowing(step, ">="), inserted, rest[1:], 0, depth)
        return below and above and check.Split(to_checker(step), below, above)

    return rewriter.finish(chambers(rewriter.goal, [], unsorted, 0, depth))


def _by_sparsity(goal: Goal, budget: Budget) -> check.Proof | None:
    search = Branching(goal, lambda: fmpq(0), 1.0, None)
    search.relax_sparsely(budget.deadline)
    return _reaching_zero(search, goal)


def _by_branching(goal: Goal, budget: Budget) -> check.Proof | None:
    if goal.is_homogeneous or not goal.usable:
        return None
    search = Branching(goal, lambda: fmpq(0), GoalSearch(goal).size, budget.executor)
    search.relax(budget.deadline.share(_ROOT_SHARE))
    search.branch(budget.deadline)
    return _reaching_zero(search, goal)


def _reaching_zero(search: Branching, goal: Goal) -> check.Proof | None:
    if search.lower is None or search.lower < 0 or (goal.is_strict and not search.lower):
        return None
    return search.proof(fmpq(0))


def _by_squaring(goal: Goal, budget: Budget) -> check.Proof | None:
    def polynomial(goal: Goal) -> check.Proof | None:
        rewriter = Rewriter(goal)
        rewriter.forget_definitions()
        return rewriter.finish(first_proof(rewriter.goal, budget))

    def with_constants(goal: Goal) -> check.Proof | None:
        until = budget.share(_WITH_CONSTANTS).deadline
        return guarded(until, partial(by_roots, goal, until, slice(3)))

    return Squaring(partial(_side_claim, budget=budget), polynomial, with_constants).prove(goal)


def _by_taylor(goal: Goal, budget: Budget) -> check.Proof | None:
    def polynomial(expanded: Goal) -> check.Proof | None:
        share = budget.share(_FOR_A_TIE)
        return guarded(share.deadline, partial(_climb, expanded, share, slice(1)))

    return by_taylor(goal, polynomial)


def _by_squaring_first(goal: Goal, budget: Budget) -> check.Proof | None:
    """A Taylor polynomial is exact only where its function is rational, and a root seldom is."""

    def side_claim(goal: Goal) -> check.Proof | None:
        return guarded(budget.share(_SIDE_CLAIM).deadline, partial(by_taylor, goal))

    if goal.roots.keys().isdisjoint(support(goal.subject)):
        return None
    return Squaring(side_claim, by_taylor, lambda _: None).prove(goal)


def _by_first_identities(goal: Goal, budget: Budget) -> check.Proof | None:
    return by_roots(goal, budget.deadline, slice(1))


def _by_faces(goal: Goal, budget: Budget) -> check.Proof | None:
    return by_faces(goal, lambda face: by_roots(face, budget.deadline, slice(None)))


def _by_tangents(goal: Goal, budget: Budget, levels: slice) -> check.Proof | None:
    """Relaxations with just what holds of the functions everywhere, such as exp u >= 1 + u."""
    rewriter = with_constants_bounded(goal)
    return rewriter.finish(_climb(rewriter.goal, budget, levels))


def _is_polynomial(goal: Goal) -> bool:
    return not goal.definitions


def _has_functions(goal: Goal) -> bool:
    return bool(goal.definitions) and not has_only_roots(goal)


class Method(NamedTuple):
    """One way to look for a proof, for some goals. It gets this `share` of the time left."""

    name: str
    run: Callable[[Goal, Budget], check.Proof | None]
    share: float
    is_for: Callable[[Goal], bool] = _is_polynomial


def _relaxations(first: int, last: int) -> Callable[[Goal, Budget], check.Proof | None]:
    """The method that tries these relaxations, counted from the smallest as 0."""
    return partial(_climb, levels=slice(first, last + 1))


# The cheapest come first. A share is large where the method decides most of what reaches it.
METHODS = (
    Method("signs of the terms", _by_terms, 1.0, lambda _: True),
    Method("tangents", partial(_by_tangents, levels=slice(1)), 0.1, _has_functions),
    Method("Taylor polynomials", _by_taylor, 0.8, _has_functions),
    Method("Taylor polynomials after squaring", _by_squaring_first, 0.8, _has_functions),
    Method("products of tangents", partial(_by_tangents, levels=slice(1, 3)), 1.0, _has_functions),
    Method("first identities with roots", _by_first_identities, 0.15, has_only_roots),
    Method("squaring", _by_squaring, 0.6, has_only_roots),
    Method("identities with roots", _by_faces, 1.0, has_only_roots),
    Method("sparse relaxation", _by_sparsity, 0.5),
    Method("ordered signs", partial(_by_order, close=_by_terms, depth=0), 0.1),
    Method("first relaxation", _relaxations(0, 0), 0.85),
    Method("second relaxation", _relaxations(1, 1), 0.3),
    Method("more products", _by_more_products, 0.25),
    Method("strict conditions", _by_strict_conditions, 0.2),
    Method("subdivided signs", partial(_by_order, close=_by_terms, depth=2), 0.05),
    Method("ordered relaxations", partial(_by_order, close=_relaxations(0, 1), depth=0), 0.5),
    Method("higher relaxations", _relaxations(2, 3), 0.6),
    Method("branch and bound", _by_branching, 0.7),
    Method(
        "ordered higher relaxations", partial(_by_order, close=_relaxations(0, 4), depth=0), 0.7
    ),
    Method("highest relaxations", _relaxations(4, 11), 1.0),
)
