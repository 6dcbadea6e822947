"""Reading a SymPy expression as a sum of quotients, with every denominator that was written.

SymPy's own `together` and `as_numer_denom` turn 1/(1/x + 1/y) into x y/(x + y), which has a value
at x = 0. So this file walks the expression itself, and lets SymPy compute only with polynomials.
"""

from collections import Counter
from collections.abc import Iterator
from functools import reduce
from operator import or_
from typing import NamedTuple, TypeAlias

import sympy as sp

from sosmodel.deadline import check_time
from sosmodel.errors import ModelError
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix, as_array
from sosmodel.polynomials.rounded import with_floats_held
from sosmodel.polynomials.sizes import MAX_BITS, require_degree, require_readable
from sosmodel.polynomials.terms import require_expandable
from sosmodel.polynomials.variables import is_coefficient

Denominator: TypeAlias = Counter[sp.Expr]
"""A product of real polynomials, each with its power."""


class Summand(NamedTuple):
    """A polynomial over a denominator."""

    numerator: sp.Expr
    denominator: Denominator


def has_quotients(p: MatrixLike) -> bool:
    """Whether an indeterminate is in a denominator."""
    entries = () if isinstance(p, PolyMatrix) else as_array(p).flat
    expressions = [entry for entry in entries if isinstance(entry, sp.Expr)]
    for expression in expressions:
        require_readable(expression)
    return any(map(_divides, expressions))


def _divides(expression: sp.Expr) -> bool:
    powers = expression.atoms(sp.Pow)
    return any(w.exp.is_Integer and w.exp < 0 and not is_coefficient(w.base) for w in powers)


class DenominatorReader:
    """Splits expressions into summands, and collects their `poles`.

    An expression has a value exactly where none of the polynomials in `poles` is 0. Those include
    the inner and the cancelled denominators, which no summand shows.
    """

    def __init__(self) -> None:
        self.poles: dict[sp.Expr, None] = {}  # a set, in a fixed order

    def summands(self, expression: sp.Expr) -> Iterator[Summand]:
        """The terms of a sum, through brackets and their constant multiples."""
        scale, rest = _constant_and_rest(expression)
        if not rest.is_Add:
            yield self._quotient(expression)
            return
        for term in rest.args:
            for numerator, denominator in self.summands(term):
                yield Summand(scale * numerator, denominator)

    def _quotient(self, node: sp.Expr) -> Summand:
        """Any expression over one denominator."""
        check_time()
        if not _divides(node):
            return Summand(_polynomial(node), Counter())
        if node.is_Add:
            return _sum(list(map(self._quotient, node.args)))
        if node.is_Mul:
            return _product(list(map(self._quotient, node.args)))
        if node.is_Pow and node.exp.is_Integer and node.exp >= 0:
            return _power(self._quotient(node.base), int(node.exp))
        if node.is_Pow and node.exp.is_Integer:
            # |z| is no polynomial, but its even powers are.
            step = 2 if isinstance(node.base, sp.Abs) and node.exp.is_even else 1
            base = _power(self._quotient(node.base), step)
            return _power(self._reciprocal(base), -int(node.exp) // step)
        raise ModelError(f"non-polynomial term {node}, of a quotient")

    def _reciprocal(self, quotient: Summand) -> Summand:
        numerator, denominator = _written_out(quotient.denominator), Denominator()
        for factor in sp.Mul.make_args(quotient.numerator):
            base, power = factor.as_base_exp()
            if is_coefficient(factor) or not power.is_Integer or isinstance(base, sp.Abs):
                base, power = factor, 1
            polynomial = PolyMatrix(base)
            if polynomial.is_zero:
                raise ModelError(f"the denominator {base} is zero")
            if is_coefficient(base):
                numerator /= base
                continue
            if sp.I in polynomial.terms.symbols:
                numerator *= sp.conjugate(base) ** power
                base *= sp.conjugate(base)
            denominator[base] += int(power)
            self.poles[base] = None
        return Summand(numerator, denominator)


def _polynomial(node: sp.Expr) -> sp.Expr:
    """A part with no quotient. A root is refused here, before SymPy can square it away."""
    for power in node.atoms(sp.Pow):
        if not (power.exp.is_Number and not power.exp % 1) and not is_coefficient(power):
            raise ModelError(f"non-polynomial term {power}, beside a quotient")
    return with_floats_held(node)


def _constant_and_rest(expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """A number times one other factor, or else 1 and the expression. Nothing is evaluated."""
    if expression.is_Mul and len(expression.args) == 2 and expression.args[0].is_Number:
        return with_floats_held(expression.args[0]), expression.args[1]
    return sp.S.One, expression


def _written_out(denominator: Denominator) -> sp.Expr:
    return sp.Mul(*(base**power for base, power in denominator.items()))


def _sum(parts: list[Summand]) -> Summand:
    common = reduce(or_, (part.denominator for part in parts))
    numerators = (top * _written_out(common - bottom) for top, bottom in parts)
    return Summand(sp.Add(*numerators), common)


def _product(parts: list[Summand]) -> Summand:
    """Equal factors cancel, which keeps the degrees low. The reader still has their poles."""
    denominator = sum((part.denominator for part in parts), Denominator())
    kept = []
    for factor in sp.Mul.make_args(sp.Mul(*(part.numerator for part in parts))):
        base, power = factor.as_base_exp()
        shared = min(int(power), denominator[base]) if power.is_Integer and power > 0 else 0
        denominator[base] -= shared
        kept.append(base ** (power - shared) if shared else factor)
    return Summand(sp.Mul(*kept), +denominator)


def _power(quotient: Summand, power: int) -> Summand:
    constant = quotient.numerator.as_coeff_Mul()[0]
    if constant.is_Rational and max(abs(constant.p), constant.q).bit_length() * power > MAX_BITS:
        raise ModelError(f"a coefficient would have more than the limit of {MAX_BITS:,} bits")
    denominator = Denominator(
        {base: exponent * power for base, exponent in quotient.denominator.items()}
    )
    for base, multiplicity in denominator.items():
        require_degree(multiplicity)
        require_expandable(PolyMatrix(base).terms, multiplicity)
    return Summand(quotient.numerator**power, +denominator)
