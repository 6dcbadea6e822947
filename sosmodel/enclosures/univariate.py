"""A polynomial near a function of one variable, with a proved bound on the difference."""

import heapq
from collections.abc import Sequence
from itertools import count, pairwise
from math import inf, nextafter

import sympy as sp
from flint import arb, arb_mat, arb_series, fmpq
from mpmath import iv

from sosmodel.errors import ModelError
from sosmodel.polynomials.balls import Ball, ball_value, coefficients, exact, precise
from sosmodel.polynomials.conversion import rational, sympy_rational

_TAYLOR_ORDER = 6  # the least on one cell; a higher order needs fewer cells, each of them dearer
_MAX_ZERO_ORDER = 12  # derivatives that are tried at a removable singularity
_MAX_CELLS = 3000  # then the bound is taken as it is, which is looser and still holds
_SLACK = 1.02  # cells are split until the bound is within this factor of the error that is seen
_BITS = 30  # of the coefficients; short numbers keep certificates short


class Unbounded(ModelError):
    """No finite bound was found for a term on its interval."""


class Quotient:
    """A function of t as numerator over denominator, with the zeros that the two share."""

    def __init__(self, function: sp.Expr, t: sp.Symbol, low: fmpq, high: fmpq) -> None:
        self.t, self.low, self.high = t, low, high
        self.parts = sp.fraction(sp.together(function))
        suspects = {fmpq(0)}
        for factor in sp.Mul.make_args(self.parts[1]):
            if factor.has(t) and factor.is_polynomial(t):
                suspects |= {
                    rational(r) for r in sp.Poly(factor, t).ground_roots() if r.is_Rational
                }
        self.zeros: dict[fmpq, int] = {}
        for point in (point for point in suspects if low <= point <= high):
            if order := self._vanishing_order(self.parts[1], point):
                if self._vanishing_order(self.parts[0], point) < order:
                    raise Unbounded(f"it has a pole at {point}")
                self.zeros[point] = order

    def _derivative(self, part: sp.Expr, order: int, point: fmpq) -> sp.Expr:
        return sp.expand(part.diff(self.t, order).subs(self.t, sympy_rational(point)))

    def _vanishing_order(self, part: sp.Expr, point: fmpq) -> int:
        if part.has(sp.Abs) and part.subs(self.t, sympy_rational(point)) == 0:
            return 0  # Derivatives say nothing at a kink.
        orders = (k for k in range(_MAX_ZERO_ORDER) if self._derivative(part, k, point) != 0)
        return next(orders, _MAX_ZERO_ORDER)

    def value_at(self, point: fmpq) -> sp.Expr:
        """The exact value, by l'Hôpital's rule at a removable zero."""
        top, bottom = (
            self._derivative(part, self.zeros.get(point, 0), point) for part in self.parts
        )
        return top / bottom

    def series(self, ball: arb, length: int, zero: fmpq | None = None) -> list[arb] | None:
        """Balls that hold the Taylor coefficients at every point of `ball`, if it is smooth there.

        If f vanishes to order k at a `zero` in the ball, each coefficient of ``f / (t - zero)**k``
        is a weighted mean of f's coefficient k places on, so dividing is shifting.
        """
        shift = 0 if zero is None else self.zeros[zero]
        variable = {self.t: arb_series([ball, 1], prec=length + shift)}
        try:
            top, bottom = (
                arb_series(
                    coefficients(ball_value(part, variable), length + shift)[shift:], prec=length
                )
                for part in self.parts
            )
            if coefficients(bottom, 1)[0].contains(0):
                return None
            result = coefficients(top / bottom, length)
        except (ValueError, ZeroDivisionError):  # not smooth here, or a function without a series
            return None
        return result if all(ball.is_finite() for ball in result) else None

    def point_value(self, point: fmpq) -> arb:
        """A narrow ball around the value at a point."""
        known = self.series(arb(point), 1, point if point in self.zeros else None)
        value = known[0] if known else self.interval_value(point, point)
        if not value.is_finite():
            raise Unbounded(f"it is undefined, or not a known function, at {float(point):.6g}")
        return value

    def interval_value(self, low: fmpq, high: fmpq) -> arb:
        """The range on an interval by its endpoints, which copes with sqrt(t) or Abs(t) at 0."""
        try:
            top, bottom = (_interval(part, self.t, _hull(low, high)) for part in self.parts)
            ends = top / bottom
            return _outward(ends.a, -inf).union(_outward(ends.b, inf))
        except (ArithmeticError, KeyError, TypeError, ValueError):
            return arb.nan()


def _outward(end: iv.mpf, side: float) -> arb:
    """An end as a float. mpmath's precision is the user's to set, so it may have to move."""
    rounded = float(end)
    return arb(rounded if end == rounded else nextafter(rounded, side))


def _hull(low: fmpq, high: fmpq) -> iv.mpf:
    return iv.mpf([(iv.mpf(int(low.p)) / int(low.q)).a, (iv.mpf(int(high.p)) / int(high.q)).b])


def _interval(node: sp.Expr, t: sp.Symbol, value: iv.mpf) -> iv.mpf:
    if node == t:
        return value
    if node.is_Rational:
        return iv.mpf(node.p) / node.q
    args = [_interval(arg, t, value) for arg in node.args]
    if node.is_Add or node.is_Mul:
        return iv.fsum(args) if node.is_Add else iv.fprod(args)
    if node.is_Pow and node.exp.is_Rational and node.exp.q <= 2:
        return (iv.sqrt(args[0]) if node.exp.q == 2 else args[0]) ** node.exp.p
    rules = {sp.Abs: abs, sp.sin: iv.sin, sp.cos: iv.cos, sp.exp: iv.exp, sp.log: iv.log}
    return rules[node.func](*args)


def approximate(function: Quotient, degree: int) -> tuple[list[fmpq], fmpq]:
    """Coefficients of a polynomial q, lowest first, and e with ``|f - q| <= e`` on the interval.

    Everything is computed in ball arithmetic, so every machine gets the same rationals.
    """
    with precise():
        polynomial, size = _interpolate(function, degree)
        low, high = _error_range(function, polynomial, size * fmpq(1, 2**_BITS))
        radius = _round(exact(((high - low) / 2).upper()) + size / 2**_BITS, size, up=True)
        polynomial[0] += _round(exact((low + high) / 2), size)
    return polynomial, radius


def _round(value: fmpq, size: fmpq, up: bool = False) -> fmpq:
    """Round to a multiple of a power of two that is just under ``size * 2 ** -_BITS``."""
    unit = fmpq(2) ** (int(size.p).bit_length() - int(size.q).bit_length() - 1 - _BITS)
    return fmpq((value / unit).ceil() if up else (value / unit + fmpq(1, 2)).floor()) * unit


def _interpolate(function: Quotient, degree: int) -> tuple[list[fmpq], fmpq]:
    """The truncated Chebyshev series, which is nearly the best fit, and the function's size."""
    nodes = 2 * degree + 16
    middle, half = (function.low + function.high) / 2, (function.high - function.low) / 2
    cosines = [arb.cos_pi_fmpq(fmpq(2 * k + 1, 2 * nodes)) for k in range(nodes)]
    points = [middle + half * _round(exact(cosine), fmpq(1, 2**40)) for cosine in cosines]
    values = [function.point_value(point).mid() for point in points]
    size = max(abs(exact(value)) for value in values) or fmpq(1)
    reach = max(abs(function.low), abs(function.high))
    # Least squares at Chebyshev nodes is that series; 256 bits absorb the normal equations.
    powers = arb_mat(
        [[arb(point / reach) ** k if k else arb(1) for k in range(degree + 1)] for point in points]
    )
    fit = (powers.transpose() * powers).solve(
        powers.transpose() * arb_mat([[v] for v in values]), algorithm="approx"
    )
    return [_round(exact(fit[k, 0]) / reach**k, size / reach**k) for k in range(degree + 1)], size


def _error_range(function: Quotient, polynomial: Sequence[fmpq], floor: fmpq) -> tuple[arb, arb]:
    """Bounds on f - q, by bisecting whichever cell sticks out most beyond the values seen."""
    cuts = sorted(
        {function.low + (function.high - function.low) * fmpq(k, 16) for k in range(17)}
        | function.zeros.keys()
    )
    seen = [function.point_value(cut) - _horner(polynomial, arb(cut)) for cut in cuts]
    least, most = min(v.lower() for v in seen), max(v.upper() for v in seen)
    queue: list[tuple[float, int, fmpq, fmpq, arb]] = []
    tickets = count()

    def excess(error: arb) -> float:
        return (
            float(max(error.upper() - most, least - error.lower()))
            if error.is_finite()
            else float("inf")
        )

    def push(low: fmpq, high: fmpq) -> None:
        error = _cell_error(function, polynomial, low, high)
        heapq.heappush(queue, (-excess(error), -next(tickets), low, high, error))

    for low, high in pairwise(cuts):
        push(low, high)
    while len(queue) < _MAX_CELLS and -queue[0][0] > (_SLACK - 1) / 2 * float(most - least) + float(
        floor
    ):
        _, _, low, high, error = heapq.heappop(queue)
        middle = (low + high) / 2
        if not error.is_finite() and (high - low) * 2**60 < function.high - function.low:
            raise Unbounded(f"it is unbounded or undefined near {float(middle):.6g}")
        value = function.point_value(middle) - _horner(polynomial, arb(middle))
        least, most = min(least, value.lower()), max(most, value.upper())
        push(low, middle)
        push(middle, high)
    errors = [cell[-1] for cell in queue]
    if not all(error.is_finite() for error in errors):
        raise Unbounded("no finite bound was found")
    return min(error.lower() for error in errors), max(error.upper() for error in errors)


def _horner(polynomial: Sequence[fmpq | arb], value: Ball) -> Ball:
    result = arb(0)
    for coefficient in reversed(polynomial):
        result = result * value + arb(coefficient)
    return result


def _cell_error(function: Quotient, polynomial: Sequence[fmpq], low: fmpq, high: fmpq) -> arb:
    """A ball that holds f - q on a cell: Taylor's formula with Lagrange's remainder."""
    zero = next((point for point in function.zeros if low <= point <= high), None)
    centre = (low + high) / 2 if zero is None else zero
    cell = arb(low).union(arb(high))
    length = max(_TAYLOR_ORDER, len(polynomial)) + 1
    at_centre = function.series(arb(centre), length, zero)
    over_cell = function.series(cell, length, zero)
    if at_centre is None or over_cell is None:
        return function.interval_value(low, high) - _horner(polynomial, cell)
    fitted = coefficients(_horner(polynomial, arb_series([arb(centre), 1], prec=length)), length)
    terms = [f - q for f, q in zip([*at_centre[:-1], over_cell[-1]], fitted, strict=True)]
    return arb(_horner(terms, cell - arb(centre)))
