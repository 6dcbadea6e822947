"""The checker's trees, evaluated at a few points: the other side of a read-back."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce
from operator import add, mul

import numpy as np
from flint import arb, fmpq

from sosmodel import check
from sosmodel.arrays import Objects
from sosmodel.deadline import check_time
from sosmodel.proving.reading.point_values import (
    UNDEFINED,
    UNKNOWN,
    Truth,
    Value,
    least_eigenvalues,
    pointwise,
    sign_of,
    truths_by_sign,
    whole_power,
)

_SIGNS = {">=": (0, 1), "psd": (0, 1), ">": (1,), "==": (0,)}  # at which each relation holds
_OPPOSITES = {Truth.TRUE: Truth.FALSE, Truth.FALSE: Truth.TRUE}
# Of a conjunction's operands, the one that comes first here gives its truth.
_FOR_AND = (Truth.FALSE, Truth.UNCLEAR, Truth.UNDEFINED, Truth.TRUE)
_FOR_OR = (Truth.TRUE, Truth.UNCLEAR, Truth.UNDEFINED, Truth.FALSE)


class TreeValues:
    """Evaluates trees with these `leaves`, given a column of values for each variable."""

    def __init__(self, columns: Sequence[Objects], leaves: Mapping[str, check.Polynomial]) -> None:
        self._columns, self._leaves = columns, leaves
        self._known: dict[check.Tree, Objects] = {}

    def truths(self, statement: check.Tree) -> list[Truth]:
        """The truth of a statement at each point."""
        check_time()
        name, operands = statement[0], statement[1:]
        if name == "not":
            return [_OPPOSITES.get(truth, truth) for truth in self.truths(operands[0])]
        if name == "xor":
            return list(map(_either, *map(self.truths, operands)))
        if name not in ("and", "or"):
            return truths_by_sign(self.gap(statement), _SIGNS[str(name)].__contains__)
        return joined(name, list(map(self.truths, operands)), len(self._columns[0]))

    def gap(self, relation: check.Tree) -> Objects:
        """A relation's left side less its right; of a matrix, the least eigenvalue."""
        if relation[0] == "psd":
            return least_eigenvalues([list(map(self.values, row[1:])) for row in relation[1:]])
        return np.asarray(self.values(relation[1]) - self.values(relation[2]))

    def values(self, term: check.Tree) -> Objects:
        """The value of a term at each point."""
        if term not in self._known:
            self._known[term] = self._new_values(term)
        return self._known[term]

    def polynomial(self, p: check.Polynomial) -> Objects:
        """The value of a polynomial at each point."""
        total = np.full(len(self._columns[0]), fmpq(0), dtype=object)
        for monomial, coefficient in p.items():
            check_time()
            factors = (self._columns[k] for k in monomial)
            total = total + reduce(mul, factors, np.array([fmpq(coefficient)], dtype=object))
        return total

    def quotients(self, relation: check.Quotients) -> Objects:
        """The value of a sum of quotients at each point."""
        total = self.polynomial({})
        for top, powers in relation.parts:
            factors = (whole_power(self.polynomial(base), -power) for base, power in powers)
            total = total + reduce(mul, factors, self.polynomial(top))
        return total

    def union(self, parts: Sequence[Sequence[check.Quotients]]) -> list[Truth]:
        """For each point, whether all the relations of some part hold."""
        count = len(self._columns[0])

        def truths(relation: check.Quotients) -> list[Truth]:
            return truths_by_sign(self.quotients(relation), _SIGNS[relation.sense].__contains__)

        return joined(
            "or", [joined("and", list(map(truths, part)), count) for part in parts], count
        )

    def _new_values(self, term: check.Tree) -> Objects:
        match term:
            case str():
                return self.polynomial(self._leaves[term])
            case ("^", base, str(text)):
                exponent, column = Fraction(text), self.values(base)
                if exponent.denominator > 1:
                    column = pointwise(partial(_root, exponent.denominator), column)
                return whole_power(column, exponent.numerator)
            case ("+" | "*" as name, *operands):
                return reduce(add if name == "+" else mul, map(self.values, operands))
        return pointwise(partial(_function, str(term[0])), *map(self.values, term[1:]))


def joined(name: object, operands: Sequence[Sequence[Truth]], count: int) -> list[Truth]:
    """Kleene's "and" or "or" of some statements, at each of `count` points."""
    order = _FOR_AND if name == "and" else _FOR_OR
    return [
        min(truths, key=order.index) for truths in zip([order[-1]] * count, *operands, strict=True)
    ]


def _either(first: Truth, second: Truth) -> Truth:
    if first in _OPPOSITES and second in _OPPOSITES:
        return Truth.FALSE if first is second else Truth.TRUE
    return Truth.UNCLEAR if Truth.UNCLEAR in (first, second) else Truth.UNDEFINED


def _root(order: int, value: fmpq | arb) -> Value:
    sign = sign_of(value)
    if sign == 1:
        return arb(value).root(order)
    return UNKNOWN if sign is None else UNDEFINED if sign else value


def _function(name: str, *arguments: fmpq | arb) -> Value:
    if name == "abs":
        return abs(arguments[0])
    if name in ("min", "max"):
        if all(isinstance(argument, fmpq) for argument in arguments):
            return min(arguments) if name == "min" else max(arguments)
        return reduce(getattr(arb, name), map(arb, arguments))
    if name == "log" and sign_of(arguments[0]) in (0, -1):
        return UNDEFINED
    return getattr(arb(arguments[0]), name)()
