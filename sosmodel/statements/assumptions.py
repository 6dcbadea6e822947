"""Symbols that are assumed to be integers, or to lie in another set with gaps.

What holds for all real values holds for these too, so a proof ignores the assumption. A
counterexample or a minimiser must respect it.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp
from sympy.core.assumptions import check_assumptions

from sosmodel.arrays import Floats


def has_gaps(symbol: sp.Symbol) -> bool:
    """Whether a symbol's assumptions exclude more real numbers than those of one sign."""
    if not symbol.is_Symbol and not isinstance(symbol, sp.Indexed):
        return False
    if len(symbol.assumptions0) <= 1:  # A plain symbol only commutes.
        return False
    facts = ("integer", "rational", "algebraic")
    if any(getattr(symbol, f"is_{fact}") is not None for fact in facts):
        return True
    return symbol.is_zero is False and not (symbol.is_nonnegative or symbol.is_nonpositive)


def admits(point: Mapping[sp.Symbol, sp.Rational]) -> bool:
    """Whether each symbol with gaps may take its value. Signs are conditions of the set."""
    return all(check_assumptions(value, x) for x, value in point.items() if has_gaps(x))


def with_integers(symbols: Sequence[sp.Symbol], point: Floats) -> Floats:
    """The point with each integer symbol's coordinate rounded."""
    return np.where([bool(x.is_integer) for x in symbols], np.round(point), point)
