"""Points where a claim with roots is tight, and the functions that vanish at them.

At such a point each term of a proof is 0. So only functions that vanish there can be squared, and
a solver that is given just those has room for rounding.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, product

import sympy as sp
from flint import fmpq, fmpq_mat, fmpq_mpoly

from sosmodel.deadline import check_time
from sosmodel.goals.goal import Goal, exponents, support
from sosmodel.polynomials.conversion import rational, sympy_rational

# As a rule, equality holds where some variables are 0 and the others are equal.
_PATTERN, _SIGNED_PATTERN = (1, 0), (1, 0, -1)
_MOST_PATTERNS = 100
_ZERO = 1e-10  # of the size of a polynomial's terms


class EqualityCase:
    """A point of all variables, in SymPy's radicals. It only guides the search."""

    def __init__(self, values: Sequence[sp.Expr]) -> None:
        self._values, self._floats = values, list(map(float, values))
        self._parts: dict[tuple[int, ...], dict[sp.Expr, fmpq]] = {}

    def sign(self, p: fmpq_mpoly) -> int:
        """The sign of a polynomial at this point, as floats tell it."""
        terms = [
            float(c) * math.prod(x**power for x, power in zip(self._floats, powers, strict=True))
            for powers, c in zip(exponents(p), p.coeffs(), strict=True)
        ]
        total = math.fsum(terms)
        return 0 if abs(total) <= _ZERO * sum(map(abs, terms)) else 1 if total > 0 else -1

    def rows(self, basis: Sequence[fmpq_mpoly]) -> Iterator[list[fmpq]]:
        """For each radical in the monomials' values, its rational factor in each of them."""
        parts = [self._radicals(exponents(monomial)[0]) for monomial in basis]
        for radical in dict.fromkeys(radical for part in parts for radical in part):
            yield [part.get(radical, fmpq(0)) for part in parts]

    def _radicals(self, powers: tuple[int, ...]) -> dict[sp.Expr, fmpq]:
        if powers not in self._parts:
            check_time()
            value = sp.expand(sp.Mul(*map(sp.Pow, self._values, powers)))
            parts = value.as_coefficients_dict()
            self._parts[powers] = {radical: rational(c) for radical, c in parts.items()}
        return self._parts[powers]


def equality_cases(goal: Goal) -> list[EqualityCase]:
    """Find the tight points of a pattern, scaled to meet an equation or a condition's edge."""
    signs = (_PATTERN if k in goal.nonnegative else _SIGNED_PATTERN for k in range(goal.free))
    points = dict.fromkeys(
        tuple(scale * value for value in pattern)
        for pattern in islice(product(*signs), _MOST_PATTERNS)
        for scale in _scales(goal, pattern)
    )
    cases = (EqualityCase(values) for point in points if (values := _with_roots(goal, point)))
    return [case for case in cases if _is_tight(goal, case)]


def vanishing(basis: list[fmpq_mpoly], cases: Sequence[EqualityCase]) -> list[list[fmpq]]:
    """Rational combinations of the monomials that span those which vanish in all cases."""
    rows = [row for case in cases for row in case.rows(basis)]
    echelon, rank = fmpq_mat(len(rows), len(basis), [c for row in rows for c in row]).rref()
    reduced = echelon.tolist()[:rank]
    pivots = [next(k for k, c in enumerate(row) if c) for row in reduced]
    found = []
    for k in (k for k in range(len(basis)) if k not in pivots):
        check_time()
        combination = [fmpq(j == k) for j in range(len(basis))]
        found.append(combination)
        for pivot, row in zip(pivots, reduced, strict=True):
            combination[pivot] = -row[k]
    return found


def _scales(goal: Goal, pattern: Sequence[int]) -> list[sp.Expr]:
    """1, and the positive multiples of a pattern at which a condition without roots is 0."""
    scale, found = sp.Dummy("scale"), [sp.S.One]
    roots = _with_roots(goal, [0] * goal.free) or []
    for p, _ in goal.conditions:
        if not all(k < goal.free or (roots and k in goal.constants) for k in support(p)):
            continue
        along = sp.expand(_at(p, [*(scale * value for value in pattern), *roots[goal.free :]]))
        if along.has(scale):  # The formulas for higher degrees give numbers of no usable form.
            solutions = sp.roots(along, scale, cubics=False, quartics=False)
            found += [root for root in solutions if root.is_positive]
    return found


def _with_roots(goal: Goal, point: Sequence[sp.Expr]) -> list[sp.Expr] | None:
    """The point, followed by the roots' values. None if one is not real."""
    values = list(map(sp.sympify, point))
    for n, radicand, sign in goal.definitions.values():
        check_time()
        side = -1 if _at(sign, values).is_negative else 1
        inner = sp.expand(side ** int(n) * _at(radicand, values))
        if not inner.is_nonnegative:
            return None
        values.append(side * sp.sqrtdenest(sp.root(inner, n)))
    return values


def _at(p: fmpq_mpoly, values: Sequence[sp.Expr]) -> sp.Expr:
    """The value, for values of the first variables. The others must not occur."""
    terms = zip(exponents(p), p.coeffs(), strict=True)
    return sp.Add(*(sp.Mul(sympy_rational(c), *map(sp.Pow, values, powers)) for powers, c in terms))


def _is_tight(goal: Goal, case: EqualityCase) -> bool:
    signs = ((case.sign(p), sense) for p, sense in goal.conditions)
    is_inside = all(sign == 0 or (sign > 0 and sense != "==") for sign, sense in signs)
    return is_inside and case.sign(goal.subject) == 0
