"""Values and truths at a few points, for both sides of a read-back.

A *column* has one value for each point: a rational, a ball that holds the value, or UNDEFINED. A
ball that is not finite says that nothing is known. Balls need FLINT's precision, so all of this
runs within `precise`.
"""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import Self, TypeAlias

import numpy as np
from flint import arb, fmpq

from sosmodel.arrays import Objects, object_array

_EIGENVALUE_ERROR = 1e-12  # of the matrix's size; far above what LAPACK's rounding does


class Undefined:
    """The value of a term that is not real. It makes each sum and product with it undefined too."""

    def __add__(self, _other: object) -> Self:
        return self

    __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __add__


UNDEFINED = Undefined()
UNKNOWN = arb("nan")
Value: TypeAlias = fmpq | arb | Undefined


class Truth(Enum):
    """What a statement is at a point."""

    TRUE = auto()
    FALSE = auto()
    UNDEFINED = auto()
    """It hangs on a term that is not real."""
    UNCLEAR = auto()
    """It is too close to call."""


def pointwise(function: Callable[..., Value], *columns: Objects) -> Objects:
    """Apply a function at each point at which its arguments are defined and known."""

    def at_point(*values: Value) -> Value:
        if any(value is UNDEFINED for value in values):
            return UNDEFINED
        return function(*values) if all(map(is_known, values)) else UNKNOWN

    return object_array(map(at_point, *columns))


def is_known(value: Value) -> bool:
    """Whether a value is a rational or a finite ball."""
    return isinstance(value, fmpq) or (isinstance(value, arb) and value.is_finite())


def sign_of(value: Value) -> int | None:
    """The sign of a value, or None if that is not known."""
    if isinstance(value, Undefined):
        return None
    return 1 if value > 0 else -1 if value < 0 else 0 if value == 0 else None


def truths_by_sign(column: Objects, holds: Callable[[int], bool]) -> list[Truth]:
    """The truth of a relation at each point, from the difference of its sides."""
    truths = {sign: Truth.TRUE if holds(sign) else Truth.FALSE for sign in (-1, 0, 1)}
    signs = ((value, sign_of(value)) for value in column)
    return [
        Truth.UNDEFINED if value is UNDEFINED else Truth.UNCLEAR if sign is None else truths[sign]
        for value, sign in signs
    ]


def whole_power(column: Objects, exponent: int) -> Objects:
    """Raise a column to a whole power. A negative one is undefined at 0."""

    def power(value: fmpq | arb) -> Value:
        if sign_of(value) in (1, -1) or (isinstance(value, fmpq) and exponent >= 0):
            return value**exponent
        if exponent < 0:
            return UNDEFINED if sign_of(value) == 0 else UNKNOWN
        return arb(0, value.abs_upper() ** exponent) if exponent else fmpq(1)

    return column if exponent == 1 else pointwise(power, column)


def least_eigenvalues(rows: Sequence[Sequence[Objects]]) -> Objects:
    """A ball for the least eigenvalue of a symmetric matrix of columns, at each point."""

    def least(*entries: fmpq | arb) -> Value:
        balls = list(map(arb, entries))
        middle = np.reshape([float(ball.mid()) for ball in balls], (len(rows), len(rows)))
        if not np.isfinite(middle).all():
            return UNKNOWN
        radius = _EIGENVALUE_ERROR * np.abs(middle).sum() + sum(float(b.rad()) for b in balls)
        return arb(float(np.linalg.eigvalsh(middle)[0]), float(radius) + np.finfo(float).tiny)

    return pointwise(least, *(entry for row in rows for entry in row))


def may_agree(first: Value, second: Value) -> bool:
    """Whether two values may be the same."""
    if isinstance(first, fmpq) and isinstance(second, fmpq):
        return bool(first == second)
    if is_known(first) and is_known(second):
        return bool(arb(first).overlaps(arb(second)))
    is_undefined = first is UNDEFINED or second is UNDEFINED
    return not (is_undefined and (is_known(first) or is_known(second)))
