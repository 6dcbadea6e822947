"""Quotients as polynomials, through denominators whose signs are proved."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np
import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.polynomials.conversion import as_expression
from sosmodel.polynomials.denominators import DenominatorReader
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix, as_array
from sosmodel.polynomials.rounded import without_held_floats
from sosmodel.polynomials.variables import DecisionVariable

_Powers = frozenset[tuple[sp.Expr, int]]


@dataclass(frozen=True, eq=False)
class Quotient:
    """``numerator / denominator``, whose denominator is not negative on the set."""

    numerator: PolyMatrix
    denominator: PolyMatrix


class Quotients:
    """A scalar or matrix as a sum of quotients, one for each distinct denominator.

    It has a value where none of its `poles` is 0. Those include inner and cancelled denominators.
    """

    def __init__(self, p: MatrixLike) -> None:
        entries, reader = as_array(p), DenominatorReader()
        self._is_scalar = entries.ndim == 0
        if entries.ndim < 2:
            entries = entries.reshape(-1, 1)
        numerators: dict[_Powers, dict[tuple[int, ...], list[sp.Expr]]] = {}
        for place, entry in np.ndenumerate(entries):
            for numerator, denominator in reader.summands(as_expression(entry)):
                by_variable = numerators.setdefault(
                    frozenset(denominator.items()), defaultdict(list)
                )
                by_variable[place].append(numerator)
        self._sums: dict[_Powers, sp.Matrix] = defaultdict(partial(sp.zeros, *entries.shape))
        for powers, by_variable in numerators.items():
            for place, terms in by_variable.items():
                self._sums[powers][place] = sp.Add(*terms)
        self.poles = list(reader.poles)
        for pole in self.poles:
            if pole.has(DecisionVariable):
                raise ModelError(f"the denominator {pole} holds an unknown; multiply it out")
        self._signs: dict[sp.Expr, int] = {}

    @property
    def parts(self) -> list[PolyMatrix]:
        """All numerators, and all factors of denominators."""
        return list(map(PolyMatrix, [*self._sums.values(), *self.poles]))

    @property
    def summands(self) -> list[tuple[PolyMatrix, list[tuple[PolyMatrix, int]]]]:
        """Each numerator, with the powers in its denominator."""
        return [
            (PolyMatrix(top), [(PolyMatrix(base), k) for base, k in sp.ordered(powers)])
            for powers, top in self._sums.items()
        ]

    def prove_signs(self, is_nonnegative: Callable[[PolyMatrix, str], bool]) -> None:
        """Ask for a proof that each factor or its negative, under some name, is nonnegative.

        A factor whose sign is not proved will be squared, which is right for either sign.
        """
        odd = {base for powers in self._sums for base, power in powers if power % 2}
        for k, base in enumerate(sp.ordered(odd)):
            for sign in (1, -1):
                if is_nonnegative(PolyMatrix(sign * base), f"denominator {k}"):
                    self._signs[base] = sign
                    break

    def together(self) -> Quotient:
        """Return the sum over one denominator."""
        return self._over(list(self._sums))

    def apart(self) -> list[Quotient]:
        """Return the parts over their own denominators, the polynomial part first."""
        return [self._over([powers]) for powers in dict.fromkeys([frozenset(), *self._sums])]

    @property
    def degree(self) -> int:
        """A bound on the degrees above and below in `together`, without forming them."""

        def of(powers: Iterable[tuple[sp.Expr, int]]) -> int:
            return sum(power * PolyMatrix(base).degree for base, power in powers)

        excess = (PolyMatrix(top).degree - of(powers) for powers, top in self._sums.items())
        return of(self._common(list(self._sums)).items()) + max(0, *excess)

    def at(self, point: Mapping[sp.Symbol, sp.Expr]) -> sp.Matrix | None:
        """The value at an exact point; None at a pole."""
        poles = map(without_held_floats, self.poles)
        if any(sp.sympify(pole.xreplace(point)).expand() == 0 for pole in poles):
            return None
        parts = (top / sp.Mul(*(b**k for b, k in powers)) for powers, top in self._sums.items())
        return reduce(add, (without_held_floats(part).xreplace(point) for part in parts))

    def _common(self, which: list[_Powers]) -> dict[sp.Expr, int]:
        highest: dict[sp.Expr, int] = defaultdict(int)
        for base, power in (pair for powers in which for pair in powers):
            highest[base] = max(highest[base], power + power % 2 * (base not in self._signs))
        return highest

    def _over(self, which: list[_Powers]) -> Quotient:
        common = self._common(which)
        sign = math.prod(self._signs.get(base, 1) ** power for base, power in common.items())

        def rest(powers: dict[sp.Expr, int]) -> PolyMatrix:
            factors = (PolyMatrix(b) ** (k - powers.get(b, 0)) for b, k in common.items())
            return math.prod(factors, start=PolyMatrix(sign))

        tops = (PolyMatrix(self._sums[powers]) * rest(dict(powers)) for powers in which)
        numerator = sum(tops, start=PolyMatrix(0))
        return Quotient(numerator[0, 0] if self._is_scalar else numerator, rest({}))
