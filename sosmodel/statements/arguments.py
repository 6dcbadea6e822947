"""Checks on what a user passes, so that nothing is taken for what it is not."""

import math
import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real

import numpy as np
import sympy as sp

from sosmodel.deadline import Deadline
from sosmodel.errors import ModelError
from sosmodel.polynomials.bases import Symbols, as_symbols
from sosmodel.polynomials.conversion import Scalar, as_expression, require_real
from sosmodel.polynomials.rounded import without_floats
from sosmodel.polynomials.variables import DecisionVariable, Parameter

Parameters = Mapping[sp.Symbol, sp.Expr]


def as_indeterminates(symbols: Symbols) -> tuple[sp.Symbol, ...]:
    """Symbols that range over real numbers; see `assumptions` for integers."""
    found = as_symbols(symbols)
    for symbol in found:
        if isinstance(symbol, DecisionVariable | Parameter):
            raise ModelError(
                f"{symbol} is a decision variable or a parameter, not an indeterminate"
            )
        require_real(symbol)
    _require_independent([symbol for symbol in found if isinstance(symbol, sp.Indexed)], found)
    names = Counter(str(symbol) for symbol in found if not isinstance(symbol, sp.Dummy))
    for name in (name for name, count in names.items() if count > 1):
        warnings.warn(
            f"two different symbols are named {name}: their assumptions differ, so they count as "
            "two indeterminates",
            stacklevel=4,
        )
    return found


def _require_independent(entries: Sequence[sp.Indexed], symbols: Sequence[sp.Symbol]) -> None:
    """Raise ModelError if entries such as A[i] and A[j] cannot count as separate numbers."""
    seen: dict[tuple[sp.Basic, ...], sp.Indexed] = {}
    for entry in entries:
        indices = [without_floats(index).expand() for index in entry.indices]
        if varying := [x for index in indices for x in index.free_symbols if x in symbols]:
            raise ModelError(
                f"the index {varying[0]} of {entry} is itself a variable; give it a value"
            )
        if (other := seen.setdefault((entry.base, *indices), entry)) != entry:
            raise ModelError(f"{other} and {entry} are the same entry; write it in one way")


def exact_parameters(values: Mapping[sp.Symbol, Scalar | None]) -> dict[sp.Symbol, sp.Expr]:
    """The values as exact SymPy numbers, or a ModelError that names one that is missing."""
    exact = {}
    for symbol, value in values.items():
        if value is None:
            raise ModelError(
                f"the parameter {symbol} has no value; pass parameters={{{symbol}: ...}}"
            )
        number = without_floats(as_expression(value))
        if not (number.is_number and number.is_real):
            raise ModelError(f"the parameter {symbol} must be a finite real number, got {value}")
        exact[symbol] = number
    return exact


def require_flag(name: str, value: object) -> None:
    """Raise ModelError unless the value is true or false."""
    if not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        raise ModelError(f"{name} is True or False, got {value!r}")


def require_choice(name: str, value: object, choices: Collection[str | None]) -> None:
    """Raise ModelError unless the value is one of the choices."""
    if not isinstance(value, str | None) or value not in choices:
        raise ModelError(f"{name} is one of {', '.join(map(repr, choices))}; got {value!r}")


def require_whole(name: str, value: object, least: int) -> None:
    """Raise ModelError unless the value is a whole number, and not below `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number >= {least}, got {value!r}")


def require_between(name: str, value: object, low: float, high: float = math.inf) -> None:
    """Raise ModelError unless the value is a number strictly between the two; inf is no limit."""
    is_number = isinstance(value, Real | sp.Number) and not isinstance(value, bool)
    number = float(value) if is_number else math.nan  # type: ignore[arg-type]
    if not (low < number < high or low < number == high == math.inf):
        limits = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ModelError(f"{name} must be a number {limits}, got {value!r}")


def deadline_after(time_limit: float | None) -> Deadline:
    """The deadline for a `time_limit` argument. Raises ModelError unless it is positive or None."""
    if time_limit is not None:
        require_between("time_limit", time_limit, 0)
    return Deadline(time_limit)
