"""Claims with exp, log, sin, cos and atan on a box: Taylor polynomials, on ever smaller parts.

A part is done when one fact, with each function's polynomial and remainder in its place, fails
throughout it. About a point where the claim is tight, the remainders vanish with the distance,
which is then divided out.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from flint import fmpq

from sosmodel import check
from sosmodel.deadline import check_time
from sosmodel.goals.goal import (
    Goal,
    Prover,
    degree_of,
    identity,
    in_checker_form,
    multiple,
    product,
    support,
    to_checker,
)
from sosmodel.goals.rewriting import Rewriter, Role
from sosmodel.polynomials.conversion import rational
from sosmodel.proving.functions.expansions import (
    expand_flatly,
    expand_sharply,
    middle_of,
    rounded,
    with_constants_bounded,
)
from sosmodel.simple_fractions import simplest_within

_ORDERS = (3, 7)  # numbers of coefficients. The low one makes shorter proofs where it is enough.
_SHARP_ORDERS = (4, 8)  # A claim may be tight to an order below these.
_TIE_ORDER = 2  # In several variables, each order costs a larger SDP. Halving the box does too.
_HIGHEST_DEGREE = 100  # Nested functions multiply their degrees, and halving is then cheaper.
_DEEPEST = 60  # halvings; by then a box is as narrow as a float's rounding


def by_taylor(goal: Goal, polynomial: Prover | None = None) -> check.Proof | None:
    """A proof for the checker; None if a variable has no bounds, or the claim seems false.

    The prover of `polynomial` goals is for a point where the claim is tight in several variables.
    """
    rewriter = with_constants_bounded(goal)
    if unbounded(rewriter.goal):
        return None
    return rewriter.finish(_cover(rewriter.goal, _DEEPEST, polynomial))


def unbounded(goal: Goal) -> list[int]:
    """The free variables on which the claim depends, and that lack an end."""
    needed, box = goal.with_arguments(support(goal.subject)), _box(goal)
    return [k for k in sorted(needed) if k < goal.free and k not in box]


def _cover(goal: Goal, depth: int, polynomial: Prover | None) -> check.Proof | None:
    check_time()
    box = _box(goal)
    free = [k for k in sorted(box) if k < goal.free]
    middle = {k: _near_the_middle(box[k]) for k in free}
    failing = list(_failing(goal, middle))
    for number, sign in failing:
        for order in _ORDERS:
            if proof := _throughout(goal, number, sign, order):
                return proof
    if len(free) == 1:
        for end in (k for k in goal.linear if support(goal.facts[k].p) == free):
            if proof := _beside(goal, end, box[free[0]]):
                return proof
    elif polynomial is not None and (proof := _about_a_tie(goal, box, polynomial)):
        return proof
    widest = max(free, key=lambda k: _effect(goal, k, box[k], middle), default=None)
    if widest is None or not depth or box[widest][0] >= box[widest][1]:
        return None
    if not failing and not _is_tight(goal, middle):
        return None
    step = goal.ring.gen(widest) - _split_point(goal, widest, box[widest], middle)
    below = _cover(goal.knowing(-step, ">"), depth - 1, polynomial)
    above = below and _cover(goal.knowing(step, ">="), depth - 1, polynomial)
    return below and above and check.Split(to_checker(step), below, above)


def _throughout(goal: Goal, number: int, sign: int, order: int) -> check.Proof | None:
    """The proof that a fact, times its `sign`, is negative on the whole box."""
    rewriter = Rewriter(replace(goal, claim=number))
    rewriter.keep(list(dict.fromkeys([number, *_bounds(goal)])), len(goal.symbols))
    box = check.enclosed(_box(goal), in_checker_form(goal.definitions))
    with suppress(check.NotProved):  # A function's argument may leave its domain on a wide box.
        for k in reversed(list(goal.definitions)):
            if k in support(rewriter.goal.subject) and k not in goal.constants:
                power = int(rewriter.goal.subject.degrees()[k])
                if power * (order - 1) * degree_of(goal.definitions[k].argument) > _HIGHEST_DEGREE:
                    return None
                expand_flatly(rewriter, k, box, order)
        term = product([0]) if sign > 0 else multiple(0, goal.ring.constant(sign))
        return rewriter.finish(_charged(rewriter.goal, term))
    return None


def _beside(goal: Goal, end: int, ends: check.Interval) -> check.Proof | None:
    """The proof for a box of one variable, if the claim is tight where the fact `end` is."""
    distance, (k,) = goal.facts[end].p, support(goal.facts[end].p)
    at = -distance.subs({k: 0}).leading_coefficient() / distance.leading_coefficient()
    if at != ends[distance.leading_coefficient() < 0] or not _is_tight(goal, {k: at}):
        return None
    known = in_checker_form(goal.definitions)
    box, point = check.enclosed(_box(goal), known), _values(goal, {k: at})
    for order in _SHARP_ORDERS:
        rewriter = Rewriter(goal)
        kept = list(dict.fromkeys([end, *_bounds(goal), *_stated(goal)]))
        rewriter.keep(kept, len(goal.symbols))
        for j in sorted((known.keys() & box.keys()) - goal.constants, reverse=True):
            with suppress(check.NotProved):  # Only the facts that hold this one are then of no use.
                expand_sharply(rewriter, j, box, point, order)
        expanded, numbers = rewriter.goal, range(len(kept))
        away = _away(expanded.knowing(distance, ">"), numbers)
        if away and (there := _there(expanded.knowing(-distance, ">="), numbers)):
            return rewriter.finish(check.Split(to_checker(-distance), away, there))
    return None


def _about_a_tie(goal: Goal, box: check.Box, polynomial: Prover) -> check.Proof | None:
    """The proof for a box, if the claim is tight at its simplest point.

    With each remainder as a variable between its bounds, the claim is about polynomials. It is
    still tight there, since the remainders vanish with the distance.
    """
    at = {k: _simplest(box[k], fmpq(1, 2)) for k in box if k < goal.free}
    if not _is_tight(goal, at):
        return None
    known = in_checker_form(goal.definitions)
    ranges, point, rewriter = check.enclosed(box, known), _values(goal, at), Rewriter(goal)
    rewriter.keep(list(dict.fromkeys([goal.claim, *_bounds(goal)])), len(goal.symbols))
    try:
        for k in sorted(goal.with_arguments(support(goal.subject)), reverse=True):
            if k in known and k not in goal.constants:
                expand_sharply(rewriter, k, ranges, point, _TIE_ORDER)
    except check.NotProved:
        return None
    return rewriter.finish(polynomial(replace(rewriter.goal, definitions={})))


def _away(goal: Goal, numbers: range) -> check.Proof | None:
    """Rule out the points away from a tight end, by dividing a fact by the distance to it.

    The newest fact says that this distance is positive.
    """
    distance = goal.facts[goal.last].p
    for number in numbers:
        rest, power = goal.facts[number].p, 0
        while rest and not rest % distance:
            rest, power = rest / distance, power + 1
        supposed = goal.knowing(rest, ">=")
        if negative := power and _charged(supposed, product([supposed.last])):
            rewriter = Rewriter(goal)
            lemma = rewriter.strict_lemma(-rest, negative, Role.HIDDEN)
            is_equation = goal.facts[number].sense == "=="
            term = multiple(number, goal.ring.constant(1)) if is_equation else product([number])
            return rewriter.finish(identity([lemma, *[goal.last] * power], [term]))
    return None


def _there(goal: Goal, numbers: range) -> check.Proof | None:
    """Rule out a tight end itself, by a strict fact that is 0 there.

    The first fact and the newest say that the distance to it is 0.
    """
    distance = goal.facts[0].p
    for number in numbers:
        p, sense = goal.facts[number]
        if sense == ">" and not p % distance:
            rewriter = Rewriter(goal)
            zero = rewriter.equate(0, goal.last)
            return rewriter.back(identity([number], [multiple(zero, -p / distance)]))
    return None


def _charged(goal: Goal, term: check.Term) -> check.Charged | None:
    """The proof that a term which cannot be negative is so on the box, if its size shows that."""
    facts = [check.Fact(to_checker(p), sense) for p, sense in goal.facts]
    box = check.ranges(facts)
    used = {k for number in term.facts for k in support(goal.facts[number].p)}
    if not box.keys() >= used:
        return None
    proof = check.Charged(middle_of({k: box[k] for k in used}), [term])
    return proof if check.least_left(facts, proof, box) > 0 else None


def _box(goal: Goal) -> check.Box:
    return check.ranges(
        [check.Fact(to_checker(goal.facts[k].p), goal.facts[k].sense) for k in _bounds(goal)]
    )


def _bounds(goal: Goal) -> list[int]:
    """The facts that may give a range to a free variable or to a constant."""
    allowed = {*range(goal.free), *goal.constants}
    within = (k for k in (goal.claim, *goal.usable) if allowed >= set(support(goal.facts[k].p)))
    return [k for k in within if degree_of(goal.facts[k].p) <= 2]


def _stated(goal: Goal) -> list[int]:
    """The facts that can fail at a point where the defined variables have their values."""
    return [goal.claim, *(k for k in goal.usable if k not in goal.implied)]


def _values(goal: Goal, point: Mapping[int, fmpq]) -> check.Box:
    return check.enclosed({k: (x, x) for k, x in point.items()}, in_checker_form(goal.definitions))


def _spans(goal: Goal, point: Mapping[int, fmpq]) -> Iterator[tuple[int, check.Interval]]:
    """Each stated fact that has a value at a point, with an interval for that value."""
    values = _values(goal, point)
    for number in _stated(goal):
        p = goal.facts[number].p
        if values.keys() >= set(support(p)):
            yield number, check.span(to_checker(p), values)


def _failing(goal: Goal, point: Mapping[int, fmpq]) -> Iterator[tuple[int, int]]:
    """The facts that fail at a point, each with the sign by which it is negative there."""
    for number, (low, high) in _spans(goal, point):
        if high < 0:
            yield number, 1
        elif low > 0 and goal.facts[number].sense == "==":
            yield number, -1


def _is_tight(goal: Goal, point: Mapping[int, fmpq]) -> bool:
    """Whether a fact is exactly 0 at a point, and it is not just a bound of the box."""
    zeros = {number for number, ends in _spans(goal, point) if not any(ends)}
    return bool(zeros.difference(_bounds(goal)))


def _split_point(goal: Goal, k: int, ends: check.Interval, middle: Mapping[int, fmpq]) -> fmpq:
    """The simplest number inside, if the claim is tight there. Else it is near the middle."""
    simplest = _simplest(ends, fmpq(499, 1000))
    return simplest if _is_tight(goal, {**middle, k: simplest}) else middle[k]


def _simplest(ends: check.Interval, share: fmpq) -> fmpq:
    """The simplest number within this share of an interval's width from its middle."""
    low, high, part = (Fraction(int(q.numerator), int(q.denominator)) for q in (*ends, share))
    return rational(simplest_within((low + high) / 2, abs(high - low) * part))


def _effect(goal: Goal, k: int, ends: check.Interval, middle: Mapping[int, fmpq]) -> float:
    """How much the defined variables and this one change along it. The largest is split."""
    if len(middle) == 1:
        return 1.0
    here, *others = (_values(goal, {**middle, k: x}) for x in (middle[k], *ends))
    pairs = ((here[j][0], other[j][0]) for other in others for j in here.keys() & other.keys())
    return sum(abs(float(a) - float(b)) / (1 + abs(float(a))) for a, b in pairs)


def _near_the_middle(ends: check.Interval) -> fmpq:
    low, high = (Fraction(int(end.numerator), int(end.denominator)) for end in ends)
    return rational(rounded((low + high) / 2, abs(high - low) * 8))
