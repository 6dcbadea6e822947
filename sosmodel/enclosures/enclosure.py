"""Rigorous polynomial enclosures of non-polynomial expressions on a box."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp
from flint import fmpq

from sosmodel.enclosures.univariate import Quotient, Unbounded, approximate
from sosmodel.errors import ModelError
from sosmodel.polynomials import balls
from sosmodel.polynomials.conversion import Scalar, as_expression, sympy_rational
from sosmodel.polynomials.matrix import PolyMatrix, Relation
from sosmodel.polynomials.rounded import without_floats

_Interval = tuple[fmpq, fmpq]
_MAX_DEGREE = 20  # no SOS program could use a higher one


@dataclass(frozen=True)
class Enclosure:
    """A polynomial that takes every value of an expression.

    For each point of the box there are values in [-1, 1] of the new indeterminates `errors` at
    which `polynomial` equals the expression exactly. So whatever is proved about `polynomial` on
    `domain`, which states the box and those intervals, is true of the expression.

    Examples
    --------
    >>> enclosure = sm.enclose(sp.exp(x), {x: (0, 1)})
    >>> len(enclosure.errors), enclosure.polynomial.is_polynomial()
    (1, True)
    """

    polynomial: sp.Expr | sp.Matrix
    errors: tuple[sp.Symbol, ...]
    domain: tuple[Relation, ...]


def enclose(
    expression: Scalar | sp.MatrixBase | Sequence[Scalar],
    box: Mapping[sp.Symbol, tuple[Scalar, Scalar]],
    degree: int = 3,
) -> Enclosure:
    """Enclose an expression or matrix on a box, by a polynomial with error terms.

    Each function (sin, cos, tan, tanh, sinh, cosh, atan, exp, log, sqrt, a quotient, with a
    removable zero or none) becomes a polynomial in its argument, plus an error term. If the box
    holds the origin and the function is smooth, that term vanishes there, as a stability proof
    needs.

    Parameters
    ----------
    expression
        Symbols outside the box may occur in it polynomially.
    box
        ``{x: (low, high)}``, for each symbol inside a function.
    degree
        Of the polynomial that stands for each function.

    Returns
    -------
    Enclosure
        Whatever is proved about its polynomial, on its domain, is true of the expression.

    Examples
    --------
    >>> sine = sm.enclose(sp.sin(x), {x: (-1, 1)})
    >>> sm.certify(x * sine.polynomial - x**2 / 2, on=sine.domain).proved
    True
    """
    if not isinstance(degree, int) or not 1 <= degree <= _MAX_DEGREE:
        raise ModelError(f"the degree of an enclosure is 1 to {_MAX_DEGREE}, got {degree!r}")
    encloser = _Encloser({symbol: _interval(symbol, ends) for symbol, ends in box.items()}, degree)
    if isinstance(expression, sp.MatrixBase | list | tuple):
        polynomial = sp.Matrix(
            [as_expression(e) for e in expression]
            if not isinstance(expression, sp.MatrixBase)
            else expression
        ).applyfunc(encloser.entry)
    else:
        polynomial = encloser.entry(as_expression(expression))
    domain = [
        PolyMatrix((symbol - sympy_rational(low)) * (sympy_rational(high) - symbol)) >= 0
        for symbol, (low, high) in encloser.box.items()
    ]
    return Enclosure(polynomial, tuple(s for s in encloser.box if s not in box), tuple(domain))


def _interval(symbol: sp.Symbol, ends: tuple[Scalar, Scalar]) -> _Interval:
    numbers = [without_floats(as_expression(end)) for end in ends]
    if (
        len(numbers) != 2
        or not all(n.is_number and n.is_real for n in numbers)
        or not numbers[0] < numbers[1]
    ):
        raise ModelError(f"the box of {symbol} must be finite, with low < high; got {ends}")
    low, high = map(_bounds, numbers)
    return low[0], high[1]


def _bounds(number: sp.Expr) -> _Interval:
    """Short rationals on either side of a number; the number itself if it is rational."""
    middle, error = balls.approximate(number)
    if error is None:
        raise ModelError(f"cannot bound {number} rigorously")
    if not error:
        return middle, middle
    return fmpq(((middle - error) * 2**70).floor(), 2**70), fmpq(
        ((middle + error) * 2**70).ceil(), 2**70
    )


class _Encloser:
    """Rewrites expressions from the inside out, adding each new error symbol to `box`."""

    def __init__(self, box: dict[sp.Symbol, _Interval], degree: int) -> None:
        self.box, self._degree = box, degree
        self._stated = set(box)
        self._t = sp.Dummy("t", real=True)
        self._done: dict[tuple[sp.Expr, sp.Expr], sp.Expr] = {}

    def entry(self, expression: sp.Expr) -> sp.Expr:
        return sp.expand(self._rewrite(without_floats(expression)), power_exp=False, log=False)

    def _rewrite(self, node: sp.Expr) -> sp.Expr:
        if node.is_polynomial(*node.free_symbols) or not node.free_symbols:
            return node
        if node.is_Add:
            try:
                return sp.Add(*map(self._rewrite, node.args))
            except Unbounded:
                joined = sp.together(node)
                if joined.is_Add:
                    raise
                return self._rewrite(joined)  # The poles of the summands may cancel.
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            return self._rewrite(node.base) ** node.exp
        if node.is_Mul:
            return self._product(node)
        if node.is_Pow and node.exp.free_symbols:
            return self._rewrite(sp.exp(node.exp * sp.log(node.base), evaluate=False))
        inner, *rest = node.args
        if any(arg.free_symbols for arg in rest):
            raise ModelError(f"cannot enclose {node}: it is a function of several arguments")
        if len(node.free_symbols) == 1 and not _is_affine(inner):
            (symbol,) = node.free_symbols
            try:  # A function of one symbol is tighter, and of lower degree, when taken whole.
                return self._function(node.xreplace({symbol: self._t}), symbol, node)
            except Unbounded:
                pass
        return self._function(node.func(self._t, *rest), inner, node)

    def _product(self, node: sp.Expr) -> sp.Expr:
        """A quotient is enclosed with all the factors that could cancel a zero of its divisor."""
        for factor in node.args:
            if factor.is_Pow and factor.exp.is_negative and factor.base.free_symbols:
                symbols = factor.base.free_symbols
                inner = next(iter(symbols)) if len(symbols) == 1 else factor.base
                images = {other: other.subs(inner, self._t) for other in node.args}
                related = [
                    other for other, image in images.items() if image.free_symbols == {self._t}
                ]
                whole = self._function(
                    sp.Mul(*(images[other] for other in related)), inner, sp.Mul(*related)
                )
                return whole * self._rewrite(
                    sp.Mul(*(other for other in node.args if other not in related))
                )
        return sp.Mul(*map(self._rewrite, node.args))

    def _function(self, function: sp.Expr, inner: sp.Expr, shown: sp.Expr) -> sp.Expr:
        """The enclosure of ``function(t)`` at ``t = inner``."""
        if (function, inner) not in self._done:
            if outside := shown.free_symbols - self._stated:
                raise ModelError(
                    f"cannot enclose {shown}: the box does not bound {min(map(str, outside))}"
                )
            argument = sp.expand(self._rewrite(inner))
            # With an irrational constant moved into the function, the origin is a rational point.
            constant = argument.xreplace(dict.fromkeys(self.box, sp.S.Zero))
            shifted = function.subs(self._t, self._t + constant)
            try:
                self._done[function, inner] = self._fit(shifted, argument - constant)
            except Unbounded as error:
                raise Unbounded(f"cannot enclose {shown} on this box: {error}") from None
        return self._done[function, inner]

    def _fit(self, function: sp.Expr, argument: sp.Expr) -> sp.Expr:
        t, (low, high) = self._t, self._range(argument)
        whole = Quotient(function, t, low, high)
        base, factor = sp.S.Zero, sp.S.One
        try:
            if not low <= 0 <= high:
                raise Unbounded
            value = whole.value_at(fmpq(0))
            polynomial, radius = approximate(
                Quotient((function - value) / t, t, low, high), self._degree - 1
            )
            base, factor = value, argument
        except Unbounded:
            polynomial, radius = approximate(whole, self._degree)
        error = sp.Dummy(f"e{len(self.box) - len(self._stated) + 1}", real=True)
        self.box[error] = (fmpq(-1), fmpq(1))
        fit = sum(sympy_rational(c) * argument**k for k, c in enumerate(polynomial))
        return base + factor * (fit + sympy_rational(radius) * error)

    def _range(self, polynomial: sp.Expr) -> _Interval:
        """Bounds on an expanded polynomial over the box, term by term."""
        low = high = fmpq(0)
        for term in sp.Add.make_args(polynomial):
            coefficient, monomial = term.as_independent(*self.box)
            ends = _bounds(coefficient)
            for symbol, power in monomial.as_powers_dict().items():
                if symbol != 1:
                    a, b = self.box[symbol]
                    extremes = [a ** int(power), b ** int(power), *([fmpq(0)] if a < 0 < b else [])]
                    products = [end * extreme for end in ends for extreme in extremes]
                    ends = min(products), max(products)
            low, high = low + ends[0], high + ends[1]
        return low, high


def _is_affine(expression: sp.Expr) -> bool:
    return bool(expression.is_polynomial() and sp.total_degree(expression) <= 1)
