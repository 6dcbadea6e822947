"""The checker's step `Taylor`: a function's polynomial and remainder, in short numbers."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial

from flint import fmpq, fmpq_mpoly

from sosmodel import check
from sosmodel.goals.goal import (
    Fact,
    Goal,
    in_checker_form,
    product,
    support,
    to_checker,
)
from sosmodel.goals.rewriting import DENIAL, Rewriter, Role
from sosmodel.polynomials.conversion import rational

_SPARE_BITS = 6  # Rounding its numbers widens a remainder by about 2**-6.
_MOST_TERMS = 2_000_000  # by a bound that is far from tight; the checker would take minutes
_BOUND_BITS = 64  # for a constant such as pi, and for a bound that follows from it


def with_constants_bounded(goal: Goal) -> Rewriter:
    """Learn each constant's range, and from a condition such as ``x <= pi`` a rational bound."""
    rewriter = Rewriter(goal)
    values = check.enclosed({}, in_checker_form(goal.definitions))
    for k in sorted(goal.constants & values.keys()):
        _expand(rewriter, k, fmpq(0), [], _widened(values[k], _BOUND_BITS), is_sharp=True)
    for number in (k for k in goal.usable if goal.facts[k].sense != "=="):
        _bound_rationally(rewriter, number, values)
    return rewriter


def _bound_rationally(rewriter: Rewriter, number: int, values: check.Box) -> None:
    """Learn a fact ``slope * x + constants >= 0`` again, with a number above the constants."""
    goal = rewriter.goal
    p = goal.facts[number].p
    varying = [k for k in support(p) if k not in values]
    if len(varying) != 1 or varying == support(p) or varying[0] >= goal.free:
        return
    slope, x = p.derivative(varying[0]), goal.ring.gen(varying[0])
    if slope.is_constant():
        constants = p - slope * x
        _, most = _widened(check.span(to_checker(constants), values), _BOUND_BITS // 2)
        centre = middle_of({k: values[k] for k in support(constants)})
        proof = check.Charged(centre, [product([number]), product([DENIAL])])
        rewriter.lemma(slope * x + most, proof, Role.CONDITION)


def expand_flatly(rewriter: Rewriter, k: int, box: check.Box, order: int) -> None:
    """Expand a function with a remainder between two numbers. A root near 0 is all remainder."""
    function, argument, _ = rewriter.goal.definitions[k]
    low, high = within = check.span(to_checker(argument), box)
    if low == high or (isinstance(function, int) and function > 0 >= low):
        bounds = check.coefficient_on(function, 0, within)
        _expand(rewriter, k, fmpq(0), [], _widened(bounds), is_sharp=True)
        return
    centre = rounded((low + high) / 2, high - low)
    reach = (high - low) / 2
    error = max(map(abs, check.coefficient_on(function, order, within))) * reach**order
    coefficients = [
        rounded(check.coefficient_on(function, j, (centre, centre))[0], error / reach**j)
        for j in range(order)
    ]
    bounds = check.remainder(function, within, centre, coefficients, False)
    exact = list(map(rational, coefficients))
    _expand(rewriter, k, rational(centre), exact, _widened(bounds), is_sharp=False)


def expand_sharply(
    rewriter: Rewriter, k: int, box: check.Box, point: check.Box, order: int
) -> None:
    """Expand a function about a point. Raises NotProved if it may be undefined on the box."""
    function, argument, _ = rewriter.goal.definitions[k]
    centre, within = (
        check.span(to_checker(argument), point)[0],
        check.span(to_checker(argument), box),
    )
    coefficients = [check.coefficient_on(function, j, (centre, centre))[0] for j in range(order)]
    bounds = check.remainder(function, within, centre, coefficients, True)
    exact = list(map(rational, coefficients))
    _expand(rewriter, k, rational(centre), exact, _widened(bounds), is_sharp=True)


def _expand(
    rewriter: Rewriter,
    k: int,
    centre: fmpq,
    coefficients: list[fmpq],
    bounds: tuple[fmpq, fmpq],
    *,
    is_sharp: bool,
) -> None:
    """The checker's step `Taylor`."""
    goal = rewriter.goal
    t, offset = goal.ring.gen(k), goal.definitions[k].argument - centre
    _require_small(goal, k, offset, len(coefficients))
    dust = check.dust(goal.definitions[k].function, centre, coefficients)
    image = t * (offset ** len(coefficients) + dust) if is_sharp else t
    image += sum(c * offset**j for j, c in enumerate(coefficients))
    images = [image if j == k else x for j, x in enumerate(goal.ring.gens())]
    goal = replace(goal, facts=tuple(Fact(p.compose(*images), sense) for p, sense in goal.facts))
    goal = goal.knowing(t - bounds[0], ">=").knowing(bounds[1] - t, ">=")
    rewriter.step(goal, partial(check.Taylor, k, centre, coefficients, is_sharp, bounds))


def _require_small(goal: Goal, k: int, offset: fmpq_mpoly, order: int) -> None:
    """Raise NotProved if a polynomial of this order in the offset is too long for variable k.

    FLINT cannot be stopped, and functions of functions multiply their numbers of terms.
    """
    for p in (goal.ring.gen(k), *(fact.p for fact in goal.facts)):
        power = max(int(p.degrees()[k]), 0)
        by_products = len(p) * math.comb(len(offset) + order * power, order * power) * (power + 1)
        degrees = zip(p.degrees(), offset.degrees(), strict=True)
        by_degrees = math.prod(
            1 + max(int(a), 0) + order * power * max(int(b), 0) for a, b in degrees
        )
        check.require(not power or min(by_products, by_degrees) <= _MOST_TERMS, "it is too long")


def middle_of(box: check.Box) -> dict[int, fmpq]:
    """The point in the middle of a box."""
    return {k: (rational(low) + rational(high)) / 2 for k, (low, high) in box.items()}


def rounded(value: Fraction, size: Fraction) -> Fraction:
    """A short number whose distance from the value is small beside this size."""
    unit = _unit(size, _SPARE_BITS)
    return round(value / unit) * unit if size else value


def _widened(ends: check.Interval, bits: int | None = None) -> tuple[fmpq, fmpq]:
    """A slightly wider interval of short numbers; with `bits`, of numbers that have so many."""
    low, high = ends
    unit = _unit(high - low, _SPARE_BITS) if bits is None else _unit(max(-low, high), bits)
    if low == high:
        return rational(low), rational(high)
    return rational(math.floor(low / unit) * unit), rational(math.ceil(high / unit) * unit)


def _unit(size: Fraction, bits: int) -> Fraction:
    return Fraction(2) ** (size.numerator.bit_length() - size.denominator.bit_length() - bits)
