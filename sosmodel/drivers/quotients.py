"""Quotients as polynomials, through denominators whose signs are proved."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.modelling.solution import Solution
from sosmodel.polynomials.conversion import without_floats
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix, as_array
from sosmodel.polynomials.variables import is_coefficient

_Powers = frozenset[tuple[sp.Expr, int]]


@dataclass(frozen=True, eq=False)
class Quotient:
    """``numerator / denominator``, whose denominator is not negative on the set."""

    numerator: PolyMatrix
    denominator: PolyMatrix


def has_quotients(p: MatrixLike) -> bool:
    """Whether an indeterminate is in a denominator."""
    entries = () if isinstance(p, PolyMatrix) else as_array(p).flat
    powers = (w for e in entries if isinstance(e, sp.Expr) for w in e.atoms(sp.Pow))
    return any(w.exp.is_Integer and w.exp < 0 and not is_coefficient(w.base) for w in powers)


class Quotients:
    """A scalar or matrix as a sum of quotients, one for each distinct denominator."""

    def __init__(self, p: MatrixLike) -> None:
        entries = as_array(p)
        self.stated = sp.Matrix(entries.reshape(-1, 1) if entries.ndim < 2 else entries)
        self._is_scalar = entries.ndim == 0
        self._sums: dict[_Powers, sp.Matrix] = defaultdict(lambda: sp.zeros(*self.stated.shape))
        for place, entry in self.stated.todok().items():
            for term in _summands(without_floats(entry)):
                numerator, powers = _split(term)
                self._sums[powers][place] += numerator
        self._signs: dict[sp.Expr, int] = {}
        self.lemmas: list[Solution] = []

    @property
    def parts(self) -> list[PolyMatrix]:
        """All numerators, and all factors of denominators."""
        return list(map(PolyMatrix, [*self._sums.values(), *self._factors]))

    @property
    def summands(self) -> list[tuple[PolyMatrix, list[tuple[PolyMatrix, int]]]]:
        """Each numerator, with the powers in its denominator."""
        return [
            (PolyMatrix(top), [(PolyMatrix(base), k) for base, k in sp.ordered(powers)])
            for powers, top in self._sums.items()
        ]

    def prove_signs(self, nonnegative: Callable[[PolyMatrix, str], Solution]) -> None:
        """A factor whose sign is not proved will be squared, which is right for either sign."""
        odd = {base for powers in self._sums for base, power in powers if power % 2}
        for k, base in enumerate(sp.ordered(odd)):
            for sign in (1, -1):
                if (lemma := nonnegative(PolyMatrix(sign * base), f"denominator {k}")).proved:
                    self._signs[base] = sign
                    self.lemmas.append(lemma)
                    break

    def together(self) -> Quotient:
        """Over one denominator."""
        return self._over(list(self._sums))

    def apart(self) -> list[Quotient]:
        """Over their own denominators, the polynomial part first."""
        return [self._over([powers]) for powers in dict.fromkeys([frozenset(), *self._sums])]

    @property
    def degree(self) -> int:
        """That of the numerator or denominator of `together`, at most, without forming them."""

        def of(powers: Iterable[tuple[sp.Expr, int]]) -> int:
            return sum(power * PolyMatrix(base).degree for base, power in powers)

        excess = (PolyMatrix(top).degree - of(powers) for powers, top in self._sums.items())
        return of(self._common(list(self._sums)).items()) + max(0, *excess)

    @property
    def _factors(self) -> set[sp.Expr]:
        return {base for powers in self._sums for base, _ in powers}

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


def _summands(expression: sp.Expr) -> Iterator[sp.Expr]:
    """Through sums and their constant multiples."""
    for term in sp.Add.make_args(expression):
        factor, rest = term.as_coeff_Mul()
        yield from (factor * part for part in _summands(rest)) if rest.is_Add else [term]


def _split(term: sp.Expr) -> tuple[sp.Expr, _Powers]:
    """A numerator, and real polynomials with their powers in the denominator."""
    numerator, denominator = term.as_numer_denom() if has_quotients(term) else (term, sp.S.One)
    powers: dict[sp.Expr, int] = defaultdict(int)
    for factor in sp.Mul.make_args(denominator):
        base, power = factor.as_base_exp()
        if is_coefficient(factor):
            numerator /= factor
            continue
        if not power.is_Integer or isinstance(base, sp.Abs):
            base, power = factor, 1
        if (polynomial := PolyMatrix(base)).is_zero:
            raise ModelError(f"the denominator {base} is zero")
        if sp.I in polynomial.terms.symbols:
            numerator, base = numerator * sp.conjugate(base) ** power, base * sp.conjugate(base)
        powers[base] += int(power)
    return numerator, frozenset(powers.items())
