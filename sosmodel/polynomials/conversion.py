"""SymPy expressions and NumPy arrays into exact terms, and back."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import TypeAlias

import numpy as np
import sympy as sp
from flint import fmpq, fmpz

from sosmodel.arrays import Ints, Objects, object_array
from sosmodel.deadline import check_time
from sosmodel.errors import HasQuotient, ModelError
from sosmodel.floats import (
    Reading,
    are_floats_literal,
    may_be_dust,
    may_be_short,
    nudges,
    read_float,
)
from sosmodel.polynomials.powers import Powers
from sosmodel.polynomials.rounded import (
    LongFloat,
    Nudged,
    reading_of,
    with_floats_held,
    without_held_floats,
)
from sosmodel.polynomials.sizes import (
    MAX_BITS,
    require_degree,
    require_power,
    require_products,
    require_readable,
)
from sosmodel.polynomials.terms import (
    SECONDS_PER_TERM,
    Terms,
    collect,
    expand_families,
    linear_terms,
    with_i_reduced,
)
from sosmodel.polynomials.variables import (
    DecisionVariable,
    declarations_of,
    is_coefficient,
    is_complex,
    is_symbol,
    product_of,
    symbol_of,
)

Scalar: TypeAlias = float | Fraction | Decimal | np.number | fmpq | sp.Expr | sp.Poly
"""A number of any common type, or a SymPy expression."""

Numbers: TypeAlias = list[float | str]

# (decision variable, indices of the monomial's factors in order) -> coefficient
_Polynomial = dict[tuple[int, tuple[int, ...]], fmpq | Nudged]
_SHORT_BITS = 500  # A number of this length doubles the cost of its term.
_FEW_PRODUCTS = 16  # So few are multiplied at once, since sizing them would take longer.


def rational(value: Scalar) -> fmpq:
    """The value of an int, a Fraction or a SymPy Rational; of a float, its exact binary value."""
    if isinstance(value, fmpq):
        return value
    if isinstance(value, float):
        return fmpq(*value.as_integer_ratio())
    if isinstance(value, sp.Float):
        require_readable(value)
    exact = sp.Rational(value)
    return fmpq(int(exact.p), int(exact.q))


def sympy_rational(value: fmpq) -> sp.Rational:
    """Convert a FLINT fraction to SymPy's."""
    return sp.Rational(int(value.p), int(value.q))


def to_json(values: Iterable[fmpq]) -> Numbers:
    """Each value as a float if it is one, else as the text "p/q"."""
    return [
        float(v) if v.height_bits() < 1000 and rational(float(v)) == v else str(v) for v in values
    ]


def from_json(stored: Numbers) -> Objects:
    """The rationals that `to_json` wrote."""
    return object_array(
        fmpq(*map(fmpz, v.split("/"))) if isinstance(v, str) else fmpq(*v.as_integer_ratio())
        for v in stored
    )


def over_common_denominator(values: Iterable[fmpq]) -> tuple[Objects, int]:
    """Integer numerators and one denominator for a sequence of exact rationals."""
    pairs = [(int(value.p), int(value.q)) for value in values]
    denominator = math.lcm(*{q for _, q in pairs})
    check_time(len(pairs) * SECONDS_PER_TERM * (1 + denominator.bit_length() / _SHORT_BITS))
    return object_array(p * (denominator // q) for p, q in pairs), denominator


def as_expression(value: Scalar) -> sp.Expr:
    """A number or SymPy expression as a SymPy expression of exactly that value.

    Text is refused, never evaluated.
    """
    if isinstance(value, fmpq):
        return sympy_rational(value)
    if isinstance(value, Decimal) and abs(value.adjusted()) > MAX_BITS // 3:
        raise ModelError(f"a decimal is beyond the limit of 2**±{MAX_BITS:,}")
    if isinstance(value, Decimal | np.longdouble) and abs(float(value)) < math.inf:
        return sp.Rational(*value.as_integer_ratio())
    if isinstance(value, sp.Poly):
        if value.domain.is_FiniteField:
            raise ModelError(f"{value} has coefficients modulo a number, and not real ones")
        return value.as_expr()
    if hasattr(value, "to_sympy") and getattr(value, "shape", None) == (1, 1):
        return value[0, 0].to_sympy(exact=True)  # type: ignore[index]
    if hasattr(value, "_mpf_") and not isinstance(value, sp.Basic):  # from mpmath
        return sp.Float(value, precision=max(value._mpf_[3], 53))
    if isinstance(value, complex | np.complexfloating):
        return as_expression(value.real) + sp.I * as_expression(value.imag)
    try:
        expression = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expression = None
    if not isinstance(expression, sp.Expr) or expression.is_Matrix:
        raise ModelError(f"expected a number or a SymPy expression, got {value!r}")
    require_readable(expression)
    return expression


def require_real(symbol: sp.Symbol) -> None:
    """Raise ModelError unless a symbol stands for a real number."""
    if not symbol.is_commutative:
        kind = "noncommuting"
    elif symbol.is_infinite:
        kind = "infinite"
    elif symbol.is_real is False:
        kind = "imaginary" if symbol.is_imaginary else "not real"
    else:
        return
    raise ModelError(f"the symbol {symbol} is {kind}; only real or complex ones can be stated")


@dataclass(frozen=True)
class Factors:
    """A product of powers, as an entry for `terms_from_array`. SymPy never multiplies them."""

    powers: Sequence[tuple[sp.Expr, int]]


class _Expander:
    """Multiplies out expression trees, far faster than `sympy.expand`."""

    def __init__(self, largest: float = 0.0) -> None:
        """`largest` is the size of the largest float in all that will be expanded, if known."""
        self.symbols: dict[sp.Expr, int] = {}
        self.floats: list[sp.Float] = []
        self._largest = largest
        self._powers: dict[tuple[sp.Expr, int], _Polynomial] = {}

    def expand(self, node: sp.Expr) -> _Polynomial:
        if node.is_Rational:
            return {(0, ()): fmpq(node.p, node.q)}
        if node.is_Float:
            self.floats.append(node)
            return {(0, ()): Nudged.of(reading_of(node, self._largest))}
        if isinstance(node, DecisionVariable):
            return {(node.number, ()): fmpq(1)}
        if node.is_Add:
            total: _Polynomial = defaultdict(fmpq)
            for summand in node.args:
                check_time()
                for key, coefficient in self.expand(summand).items():
                    total[key] += coefficient
            return total
        if node.is_Mul:
            return _product(list(map(self.expand, node.args)))
        if node.is_Pow and node.exp.is_Number and node.exp >= 0 and not node.exp % 1:
            if isinstance(node.base, sp.Abs) and not (node.exp % 2 or is_coefficient(node)):
                inner = self.expand(node.base.args[0])
                return _power(_product([inner, self._conjugate(inner)]), int(node.exp / 2))
            return _power(self.expand(node.base), int(node.exp))
        if node in self.symbols:
            return {(0, (self.symbols[node],)): fmpq(1)}
        return self._other(node)

    def entry(self, entry: "Scalar | Factors") -> _Polynomial:
        if not isinstance(entry, Factors):
            return self.expand(as_expression(entry))
        for base, power in entry.powers:
            if (base, 1) not in self._powers:
                self._powers[base, 1] = self.expand(base)
            if (base, power) not in self._powers:
                self._powers[base, power] = _power(self._powers[base, 1], power)
        return _product([self._powers[factor] for factor in entry.powers])

    def _other(self, node: sp.Expr) -> _Polynomial:
        """What is not made by adding and multiplying: a symbol, a function or a constant."""
        if isinstance(node, LongFloat):
            return self.expand(node.value)
        if is_complex(node):
            return self.expand(sp.re(node) + sp.I * sp.im(node))
        if isinstance(node, sp.re | sp.im | sp.conjugate) and not (
            is_symbol(node) or is_coefficient(node)
        ):
            return self._part(node)
        if node.has(sp.Float, LongFloat):
            return self._function_of_floats(node)
        if node.is_number and node.has(sp.I) and node != sp.I:
            real, imaginary = node.as_real_imag()
            if imaginary and not (real.has(sp.I) or imaginary.has(sp.I)):
                return self.expand(real + sp.I * imaginary)
        return {(0, (self._generator(node),)): fmpq(1)}

    def _function_of_floats(self, node: sp.Expr) -> _Polynomial:
        """Left in a generator, as in 1 / (k + 7.0), a float would round its value later."""
        held = with_floats_held(node)
        self.floats += node.atoms(sp.Float)
        nudge = sum(reading_of(long.value).nudge for long in held.atoms(LongFloat))
        scale = {(0, ()): Nudged.of(Reading(fmpq(1), nudge))}
        return _times(scale, self.expand(without_held_floats(held)))  # type: ignore[arg-type]

    def _is_imaginary(self, monomial: tuple[int, ...]) -> bool:
        return bool(monomial.count(self.symbols.get(sp.I, -1)) % 2)

    def _conjugate(self, polynomial: _Polynomial) -> _Polynomial:
        return {key: -c if self._is_imaginary(key[1]) else c for key, c in polynomial.items()}

    def _part(self, node: sp.re | sp.im | sp.conjugate) -> _Polynomial:
        inner = self.expand(node.args[0])
        if isinstance(node, sp.conjugate):
            return self._conjugate(inner)
        wanted = isinstance(node, sp.im)
        part = {key: c for key, c in inner.items() if self._is_imaginary(key[1]) == wanted}
        return _product([part, self.expand(-sp.I)]) if wanted else part

    def _generator(self, node: sp.Expr) -> int:
        if node.is_number and not (node == sp.I or node.is_real or node.evalf().is_real):
            raise ModelError(f"a coefficient is {node}: it must be finite and not NaN")
        if not (is_symbol(node) or is_coefficient(node)):
            is_quotient = node.is_Pow and node.exp.is_Integer
            raise (HasQuotient if is_quotient else ModelError)(
                f"non-polynomial term {node}. For a function of the indeterminates, use enclose() "
                "or recast_angles(); require_sos() and certify() take quotients; unknowns "
                "may only be added and multiplied."
            )
        if node.has(sp.I) and not (node.is_number or node.is_real):
            raise ModelError(f"write {node} with its real and imaginary parts apart")
        if not is_coefficient(node):
            require_real(node)
        return self.symbols.setdefault(node, len(self.symbols))


def _product(factors: list[_Polynomial]) -> _Polynomial:
    result, products = factors[0], 0
    for factor in factors[1:]:
        products += len(result) * len(factor)
        if products > _FEW_PRODUCTS:
            degree = _degree(result) + _degree(factor)
            require_products(products, degree, _bits(result) + _bits(factor))
        result = _times(result, factor)
    return result


def _power(base: _Polynomial, power: int) -> _Polynomial:
    symbols = {symbol for _, monomial in base for symbol in monomial}
    require_power(len(base), len(symbols), _degree(base), _bits(base), power)
    if len(base) == 1:
        [((variable, monomial), value)] = base.items()
        if not variable:
            return {(0, tuple(sorted(monomial * power))): value**power}
    result: _Polynomial = {(0, ()): fmpq(1)}
    for _ in range(power):
        result = _times(result, base)
    return result


def _times(left: _Polynomial, right: _Polynomial) -> _Polynomial:
    product: _Polynomial = defaultdict(fmpq)
    for (first, monomial), a in left.items():
        check_time()
        for (second, other), b in right.items():
            unknown = _product_of(first, second) if first and second else first + second
            product[unknown, tuple(sorted(monomial + other))] += a * b
    return product


def _product_of(first: int, second: int) -> int:
    return int(product_of(np.array([first]), np.array([second]))[0])


def _degree(polynomial: _Polynomial) -> int:
    return max((len(monomial) for _, monomial in polynomial), default=0)


def _bits(polynomial: _Polynomial) -> int:
    """log2 of the largest numerator or denominator, rounded down."""
    return max((int(value.height_bits()) for value in polynomial.values()), default=1) - 1


def _from_expressions(entries: Objects, largest: float = 0.0) -> Terms:
    expander = _Expander(largest)
    monomials: dict[tuple[int, ...], int] = {}
    records, coefficients = [], []
    for (row, col), entry in np.ndenumerate(entries):
        for (variable, factors), value in expander.entry(entry).items():
            records.append((row, col, monomials.setdefault(factors, len(monomials)), variable))
            coefficients.append(value)
    sizes = [abs(float(number)) for number in expander.floats]
    if (
        not largest
        and sizes
        and may_be_dust(min(filter(None, sizes), default=math.inf), max(sizes))
    ):
        return _from_expressions(entries, max(sizes))
    changes = [c.nudge if isinstance(c, Nudged) else 0j for c in coefficients] if sizes else []
    require_degree(max(map(len, monomials), default=0))
    rows, cols, monomial, variables = np.array(records, dtype=np.int64).reshape(-1, 4).T
    terms = Terms(
        tuple(expander.symbols),
        Powers.listing(list(monomials)),
        rows,
        cols,
        monomial,
        variables,
        *over_common_denominator(c.value if isinstance(c, Nudged) else c for c in coefficients),
        bool(sizes),
        declarations_of(variables),
        np.array(changes) if any(changes) else None,
    )
    return with_i_reduced(terms)


def _from_floats(entries: Objects) -> Terms:
    if not np.isfinite(entries).all():
        row, col = np.argwhere(~np.isfinite(entries))[0]
        raise ModelError(f"entry ({row}, {col}) is {entries[row, col]}: no NaN or infinity allowed")
    row, col = np.nonzero(entries)
    values, bits = entries[row, col].astype(float), np.finfo(entries.dtype).nmant + 1
    fractions, powers = np.frexp(values)
    is_literal = are_floats_literal()
    is_short = np.zeros(len(values), dtype=bool) if is_literal else may_be_short(values, bits)
    lowest = min(int(powers[~is_short].min(initial=53)) - 53, 0)
    mantissas = np.ldexp(fractions * ~is_short, 53).astype(np.int64).astype(object)
    numerators = mantissas << np.maximum(powers - 53 - lowest, 0).astype(object)
    denominator = 1 << -lowest
    changes = np.zeros(0, dtype=complex) if is_literal else nudges(values, bits)
    if is_short.any():
        distinct, index = np.unique(values[is_short], return_inverse=True)
        largest = float(np.abs(values).max())
        readings = [read_float(rational(value), bits, largest) for value in distinct.tolist()]
        scales = [fmpq(1, denominator), *(reading.value for reading in readings)]
        tops, denominator = over_common_denominator(scales)
        numerators *= tops[0]
        numerators[is_short] = tops[1:][index]
        changes[is_short] = np.array([reading.nudge for reading in readings])[index]
    terms = linear_terms(row, col, np.zeros_like(row), numerators, denominator)
    inexact = bool((entries != np.round(entries)).any())
    return replace(terms, inexact=inexact, nudges=changes if changes.any() else None)


def terms_from_array(entries: Objects) -> Terms:
    """The exact terms of a two-dimensional array of numbers or SymPy expressions."""
    if entries.dtype.kind == "f" and entries.itemsize <= 8:
        return collect(_from_floats(entries))
    if entries.dtype.kind in "iub" or set(map(type, entries.flat)) <= {int}:
        row, col = np.nonzero(entries)
        chosen = entries[row, col]
        numerators = chosen if chosen.dtype == object else object_array(map(int, chosen.tolist()))
        return collect(linear_terms(row, col, np.zeros_like(row), numerators))
    if all(isinstance(entry, fmpq) for entry in entries.flat):
        row, col = np.nonzero(entries)
        values = over_common_denominator(entries[row, col])
        return collect(linear_terms(row, col, np.zeros_like(row), *values))
    return collect(_from_expressions(entries.astype(object)))


def monomial_expressions(symbols: Sequence[sp.Expr], exponents: Ints) -> list[sp.Expr]:
    """Each row of exponents as a SymPy monomial."""
    return [
        sp.Mul(*(symbols[k] ** int(row[k]) for k in np.flatnonzero(row).tolist()))
        for row in exponents
    ]


def terms_to_sympy(terms: Terms, shape: tuple[int, int]) -> sp.Matrix:
    """The SymPy matrix with these terms."""
    terms = expand_families(terms)
    monomials = [
        sp.Mul(*(terms.symbols[k] for k in factors)) for factors in terms.monomials.factors()
    ]
    summands = defaultdict(list)
    for k, numerator in enumerate(terms.numerator):
        value = sp.Rational(numerator, terms.denominator)
        if terms.inexact and not value.is_Integer:
            value = sp.Float(value, precision=53)
        term = sp.Mul(value, monomials[terms.monomial[k]], symbol_of(int(terms.variable[k])))
        summands[int(terms.row[k]), int(terms.col[k])].append(term)
    return sp.Matrix(*shape, lambda i, j: sp.Add(*summands[int(i), int(j)]))
