"""Rigorous evaluation of SymPy expressions in ball arithmetic, with their Taylor coefficients."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from operator import add, mul
from threading import RLock
from typing import TypeAlias

import numpy as np
import sympy as sp
from flint import arb, arb_series, ctx, fmpq, fmpz

from sosmodel.arrays import Floats, Ints, Objects, object_array, unique_rows
from sosmodel.errors import ModelError
from sosmodel.polynomials.conversion import monomial_expressions, over_common_denominator, rational
from sosmodel.polynomials.sizes import MAX_BITS
from sosmodel.polynomials.terms import Terms, collect, numbered
from sosmodel.polynomials.variables import is_coefficient

_BITS = 256  # far more than any certificate's margin needs, and still quick
_SERIES_LENGTH = 64  # terms of a power series; above the order of any enclosure
Ball: TypeAlias = arb | arb_series
_CONTEXT = RLock()
_FUNCTIONS: dict[sp.FunctionClass, Callable[[Ball], Ball]] = {
    sp.sin: lambda t: t.sin(),
    sp.cos: lambda t: t.cos(),
    sp.tan: lambda t: t.tan(),
    sp.exp: lambda t: t.exp(),
    sp.log: lambda t: t.log(),
    sp.atan: lambda t: t.atan(),
    sp.asin: lambda t: t.asin(),
    sp.acos: lambda t: t.acos(),
    sp.erf: lambda t: t.erf(),
    sp.sinh: lambda t: (t.exp() - (-t).exp()) / 2,
    sp.cosh: lambda t: (t.exp() + (-t).exp()) / 2,
    sp.tanh: lambda t: _tanh(t),
}


def _tanh(t: Ball) -> Ball:
    # Keeping the exponential small keeps the ball narrow.
    sign = 1 if coefficients(t, 1)[0].mid() >= 0 else -1
    return sign * (2 / (1 + (t * (-2 * sign)).exp()) - 1)


@contextmanager
def precise(bits: int = _BITS) -> Iterator[None]:
    """Run a block with FLINT at this many bits, and then put its precision back.

    FLINT has one precision for the whole process. So threads take turns in these blocks, and code
    that runs beside this package should change the precision in no other way.

    Examples
    --------
    >>> import flint
    >>> with precise(bits=100):
    ...     flint.ctx.prec
    100
    """
    with _CONTEXT:
        saved = ctx.prec, ctx.cap
        ctx.prec, ctx.cap = bits, _SERIES_LENGTH
        try:
            yield
        finally:
            ctx.prec, ctx.cap = saved


def coefficients(series: Ball, count: int) -> list[arb]:
    """The first Taylor coefficients of a series or a constant."""
    if isinstance(series, arb_series) and series.prec < count:
        # Other code may shorten FLINT's series at any time, and what is cut off is not zero.
        raise ModelError(f"FLINT cut a series to {series.prec} terms, and {count} are needed")
    known = list(series.coeffs()) if isinstance(series, arb_series) else [series]
    return (known + [arb(0)] * count)[:count]


def ball_value(node: sp.Expr, values: Mapping[sp.Symbol, Ball]) -> Ball:
    """A ball, or a series of balls, that holds the value; not finite where it may be undefined."""
    if node in values:
        return values[node]
    if node.is_Rational or node.is_Float:
        return arb(rational(node))
    if node in (sp.pi, sp.E):
        return arb.pi() if node == sp.pi else arb(1).exp()
    if node.is_Add or node.is_Mul:
        return reduce(add if node.is_Add else mul, (ball_value(part, values) for part in node.args))
    if node.is_Pow:
        base = ball_value(node.base, values)
        if not node.exp.is_Integer:
            return (ball_value(node.exp, values) * base.log()).exp()
        power = reduce(mul, [base] * abs(int(node.exp)))
        return power if node.exp > 0 else 1 / power
    if node.func in _FUNCTIONS:
        return _FUNCTIONS[node.func](ball_value(node.args[0], values))
    known = ", ".join(sorted(function.__name__ for function in _FUNCTIONS))
    raise ModelError(f"cannot bound {node} rigorously; the known functions are sqrt, {known}")


def exact(point: arb) -> fmpq:
    """The value of a ball of radius zero, such as a midpoint or a bound."""
    if not point.mid().is_finite():
        raise FloatingPointError("a number is not finite")
    mantissa, exponent = point.mid().man_exp()
    if abs(exponent) > MAX_BITS:
        raise ModelError(f"a number is beyond the limit of 2**±{MAX_BITS:,}")
    return fmpq(mantissa) * fmpq(2) ** int(exponent)


def approximate(number: sp.Expr) -> tuple[fmpq, fmpq | None]:
    """A rational near a real number, and a bound on its error, if one can be proved."""
    if number.is_Rational:
        return rational(number), fmpq(0)
    if not number.evalf().is_real:
        raise ModelError(f"a coefficient is {number}: it must be real, finite and not NaN")
    try:
        with precise():
            ball = ball_value(number, {})
            if ball.is_finite():
                return exact(ball), exact(ball.rad())
    except ModelError:
        pass
    return rational(number.evalf(_BITS // 3)), None


def coefficient_values(
    terms: Terms, parameters: Mapping[sp.Symbol, sp.Expr]
) -> tuple[Objects, Objects]:
    """Each term's coefficient as a rational, with its parameters and irrational constants in.

    Also a bound on each one's error: zero if it is exact, None if no bound can be proved.
    """
    denominator = fmpz(terms.denominator)  # Converting a long integer is slow.
    values = object_array(fmpq(numerator, denominator) for numerator in terms.numerator)
    if not any(map(is_coefficient, terms.symbols)):
        return values, np.zeros(len(terms), dtype=object)
    middles, radii, which = _factors(terms, parameters)
    errors = np.zeros(len(terms), dtype=object)
    for k, radius in enumerate(radii):
        if radius != 0:
            errors[which == k] = None if radius is None else np.abs(values[which == k]) * radius
    return values * middles[which], errors


def _factors(
    terms: Terms, parameters: Mapping[sp.Symbol, sp.Expr]
) -> tuple[Objects, list[fmpq | None], Ints]:
    """The products of parameters and constants, as `approximate` gives them; and each term's."""
    factors = [symbol for symbol in terms.symbols if is_coefficient(symbol)]
    powers, power_of = unique_rows(terms.exponents(factors))
    numbers = monomial_expressions([sp.sympify(f.xreplace(parameters)) for f in factors], powers)
    pairs = [approximate(number) for number in numbers]
    middles = object_array(middle for middle, _ in pairs)
    return middles, [radius for _, radius in pairs], power_of[terms.monomial]


def coefficient_floats(terms: Terms, parameters: Mapping[sp.Symbol, sp.Expr]) -> Floats:
    """The values of `coefficient_values` as floats, with the same signs."""
    terms = _rationalised(terms, parameters)
    rounded = terms.floats
    if np.count_nonzero(rounded) < np.count_nonzero(terms.numerator):
        raise ModelError("a coefficient is below the range of a float (1e-308)")
    return rounded


def merged_floats(terms: Terms, parameters: Mapping[sp.Symbol, sp.Expr]) -> Floats:
    """The coefficients once like terms have merged, in an order that no parameter affects."""
    known = _rationalised(terms, parameters)
    monomial = known.monomials.unique()[1][known.monomial]
    _, group = unique_rows(np.column_stack([known.row, known.col, monomial, known.variable]))
    sums = np.zeros(group.max(initial=-1) + 1, dtype=object)
    np.add.at(sums, group, known.numerator)
    return replace(known, numerator=sums).floats


def _rationalised(terms: Terms, parameters: Mapping[sp.Symbol, sp.Expr]) -> Terms:
    """Term for term, with the values of `coefficient_values`."""
    others = tuple(symbol for symbol in terms.symbols if not is_coefficient(symbol))
    if len(others) == len(terms.symbols):
        return terms
    middles, _, which = _factors(terms, parameters)
    tops, bottom = over_common_denominator(middles)
    return replace(
        terms,
        symbols=others,
        monomials=terms.powers(numbered(others)),
        numerator=terms.numerator * tops[which],
        denominator=terms.denominator * bottom,
    )


def estimated(terms: Terms, parameters: Mapping[sp.Symbol, sp.Expr]) -> Terms:
    """Collected terms with the parameters in, and irrational constants rounded to 256 bits.

    Sums that are zero but for that rounding are left out. This is for guesses alone.
    """
    rounded = _rationalised(terms, parameters)
    if rounded is not terms:
        places = np.column_stack([rounded.row, rounded.col, rounded.variable])
        group = unique_rows(np.hstack([places, rounded.monomials.codes[rounded.monomial]]))[1]
        sums, errors = np.zeros((2, len(terms)), dtype=object)
        np.add.at(sums, group, rounded.numerator)
        np.add.at(errors, group, [e or 0 for e in coefficient_values(terms, parameters)[1]])
        rounded = rounded.take((np.abs(sums) > errors * rounded.denominator)[group])
    return collect(rounded)
