"""What the user wrote, evaluated at a few points.

This is one side of a read-back, so it shares nothing with the reader. Sums, products and whole
powers are plain arithmetic. Every other function, relation and connective is evaluated by SymPy.
A long float is a ball as wide as its rounding.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial, reduce
from operator import add, mul

import numpy as np
import sympy as sp
from flint import arb, fmpq

from sosmodel.arrays import Objects, object_array
from sosmodel.deadline import check_time
from sosmodel.polynomials.conversion import sympy_rational
from sosmodel.polynomials.matrix import PolyMatrix, Relation
from sosmodel.polynomials.rounded import reading_of, without_floats
from sosmodel.proving.reading.point_values import (
    UNDEFINED,
    UNKNOWN,
    Truth,
    Value,
    least_eigenvalues,
    pointwise,
    truths_by_sign,
    whole_power,
)
from sosmodel.statements.domains import Statement, relations

_DIGITS = 50  # of SymPy's values
_ERROR = 1e-40  # relative; what those digits are trusted to
_LARGEST = 2**200  # SymPy would take long to reduce a larger angle.
# A function of a ball is taken at both ends, and widened by this many radii, for a kink in between.
_KINK = 2
_ANY_TOPS = -50, 50  # Odd halves of these are of both signs, and are never 0 or 1.
_SENSES = {">=": sp.Ge, ">>": sp.Ge, ">": sp.Gt, "==": sp.Eq}


class WrittenValues:
    """Evaluates terms and statements, given a column of `count` values for each symbol.

    `largest` is the size of the largest float, beside which another may be dust.
    """

    def __init__(self, columns: Mapping[sp.Expr, Objects], count: int, largest: float = 0) -> None:
        self._known: dict[sp.Expr, Objects] = dict(columns)
        self._symbols, self._count, self._largest = list(columns), count, largest
        self._gaps: dict[sp.Rel, Objects] = {}

    def truths(self, statement: Statement) -> list[Truth]:
        """The truth of a statement at each point."""
        check_time()
        if isinstance(statement, sp.Rel) and not any(side.is_Matrix for side in statement.args):
            return truths_by_sign(self.gap(statement), partial(_holds, statement.func))
        if isinstance(statement, list | tuple):
            return self._joined(sp.And, list(map(self.truths, statement)))
        if isinstance(statement, sp.logic.boolalg.BooleanFunction):
            return self._joined(statement.func, list(map(self.truths, statement.args)))
        if isinstance(statement, sp.logic.boolalg.BooleanAtom):
            return [Truth.TRUE if statement else Truth.FALSE] * self._count
        entries = []
        for relation in relations(statement):
            holds = partial(_holds, _SENSES[relation.sense])
            parts = [relation.expression] if relation.sense == ">>" else relation.expression
            gaps = (self.gap(Relation(part, relation.sense)) for part in parts)
            entries += [truths_by_sign(gap, holds) for gap in gaps]
        return self._joined(sp.And, entries)

    def gap(self, relation: sp.Rel | Relation) -> Objects:
        """A scalar relation's left side less its right; of a matrix, the least eigenvalue."""
        if isinstance(relation, sp.Rel):
            if relation not in self._gaps:
                self._gaps[relation] = self._difference(relation)
            return self._gaps[relation]
        matrix = relation.expression
        if relation.sense != ">>":
            return self.values(matrix)
        lines = range(matrix.shape[0])
        return least_eigenvalues([[self.values(matrix[i, j]) for j in lines] for i in lines])

    def values(self, term: sp.Expr | PolyMatrix) -> Objects:
        """The value of a scalar at each point."""
        if isinstance(term, PolyMatrix):
            return self._polynomial(term)
        if term.is_Rational:
            return self._constant(fmpq(term.p, term.q))
        if term not in self._known:
            check_time()
            self._known[term] = self._new_values(term)
        return self._known[term]

    def _new_values(self, term: sp.Expr) -> Objects:
        if term.is_Float:
            return self._constant(_rounded(*reading_of(term, self._largest)))
        if term.is_Add or term.is_Mul:
            return reduce(add if term.is_Add else mul, map(self.values, term.args))
        if term.is_Symbol or isinstance(term, sp.Indexed):
            # The checked statement lacks it. If it has cancelled, any values do, and else few.
            tops = np.random.default_rng(len(self._known)).integers(*_ANY_TOPS, self._count)
            return object_array(fmpq(2 * top + 1, 2) for top in tops.tolist())
        if not term.args:
            return self._constant(from_sympy(term))
        if not term.is_Pow:
            return pointwise(partial(_by_sympy, term.func), *map(self.values, term.args))
        base = self.values(term.base)
        if not term.exp.is_Number:  # Where the base is not positive, no claim is made.
            return pointwise(_variable_power, base, self.values(term.exp))
        exponent = without_floats(term.exp)
        if exponent.is_Integer:
            return whole_power(base, int(exponent))
        return pointwise(partial(_by_sympy, lambda value: value**exponent), base)

    def _difference(self, relation: sp.Rel) -> Objects:
        parts = [symbol for symbol in self._symbols if isinstance(symbol, sp.re | sp.im)]
        if not (parts or relation.has(sp.I)):
            return np.asarray(self.values(relation.lhs) - self.values(relation.rhs))
        # Balls are real, so with complex numbers SymPy does all.
        sides, found = [without_floats(side) for side in relation.args], []
        for place in range(self._count):
            check_time()
            point = {x: _to_sympy(self._known[x][place]) for x in self._symbols}
            wholes = {
                z: point[sp.re(z)] + sp.I * point[sp.im(z)] for (z,) in (p.args for p in parts)
            }
            left, right = (sp.sympify(side.xreplace(point | wholes)) for side in sides)
            gap = (left - right).expand()
            is_equation = isinstance(relation, sp.Eq | sp.Ne)
            found.append(
                UNKNOWN if gap.free_symbols else from_sympy(abs(gap) if is_equation else gap)
            )
        return object_array(found)

    def _polynomial(self, matrix: PolyMatrix) -> Objects:
        terms, total = matrix.terms, self._constant(fmpq(0))
        columns, factors = list(map(self.values, terms.symbols)), terms.monomials.factors()
        for k, numerator in enumerate(terms.numerator):
            check_time()
            nudge = 0j if terms.nudges is None else terms.nudges[k]
            coefficient = self._constant(_rounded(fmpq(numerator, terms.denominator), nudge))
            total = total + reduce(
                mul, (columns[j] for j in factors[terms.monomial[k]]), coefficient
            )
        return total

    def _constant(self, value: Value) -> Objects:
        return np.full(self._count, value, dtype=object)

    def _joined(self, connective: type, operands: Sequence[Sequence[Truth]]) -> list[Truth]:
        points = zip(*operands, strict=True) if operands else [()] * self._count
        return [_connected(connective, truths) for truths in points]


def _rounded(value: fmpq, nudge: complex) -> Value:
    return value * arb(1, float(abs(nudge))) if nudge else value


@lru_cache(maxsize=64)
def _holds(relation: type, sign: int) -> bool:
    return bool(relation(sign, 0))


@lru_cache(maxsize=4096)
def _connected(connective: type, truths: tuple[Truth, ...]) -> Truth:
    """SymPy's connective, with a new symbol for each operand that is neither true nor false."""
    known = {Truth.TRUE: sp.true, Truth.FALSE: sp.false}
    result = connective(*(known[truth] if truth in known else sp.Dummy() for truth in truths))
    if result is sp.true or result is sp.false:
        return Truth.TRUE if result else Truth.FALSE
    return Truth.UNCLEAR if Truth.UNCLEAR in truths else Truth.UNDEFINED


def _variable_power(base: fmpq | arb, exponent: fmpq | arb) -> Value:
    return _by_sympy(sp.Pow, arb(base), arb(exponent)) if base > 0 else UNKNOWN


def _by_sympy(function: sp.FunctionClass, *arguments: fmpq | arb) -> Value:
    """SymPy's value of a function at rationals, or a ball for its values on some balls."""
    if not all(abs(argument) < _LARGEST for argument in arguments):
        return UNKNOWN
    radius = sum(argument.rad() for argument in arguments if isinstance(argument, arb))
    sides = (-1, 1) if radius else (0,)
    ends = [from_sympy(function(*(_to_sympy(a, side) for a in arguments))) for side in sides]
    if not radius or all(end is UNDEFINED for end in ends):
        return ends[0]
    if any(end is UNDEFINED for end in ends):
        return UNKNOWN
    return arb(ends[0]).union(arb(ends[1])) + arb(0, _KINK * radius)


def _to_sympy(value: fmpq | arb, side: int = 0) -> sp.Expr:
    """A rational as it is; of a ball, the middle or one end."""
    if isinstance(value, fmpq):
        return sympy_rational(value)
    mantissa, exponent = (value.mid() + side * value.rad()).mid().man_exp()
    return sp.Float(int(mantissa), 2 * _DIGITS) * sp.Float(2, 2 * _DIGITS) ** int(exponent)


def from_sympy(number: sp.Expr) -> Value:
    """The value of a SymPy number, which is UNDEFINED unless that is real and finite."""
    if number.is_Rational:
        return fmpq(number.p, number.q)
    value = number.evalf(_DIGITS)
    if not value.is_Float:
        return UNKNOWN if value.is_real else UNDEFINED
    is_negative, mantissa, exponent, _ = value._mpf_
    return arb((-int(mantissa) if is_negative else int(mantissa), int(exponent))) * arb(1, _ERROR)
