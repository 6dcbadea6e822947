"""The number that a float stands for, and how far its rounding may have moved it.

Nobody who types 0.1 means 3602879701896397 / 2**55. So a float that is a short decimal or a simple
fraction, to within a few units in its last place, is read as that number. Any other float is
*long*. It is read as the binary number that it is, and counts as rounded.

The effect of that rounding is followed to first order. Each long float gets a *nudge*: a relative
change of a few units in its last place, in a direction that depends on its digits alone. Equal
floats therefore move together, and what cancels exactly stays cancelled. The direction is a
complex number of size 1, so that the nudges of different floats all but never cancel by chance.
"""

import cmath
import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from typing import NamedTuple

import numpy as np
from flint import fmpq

from sosmodel.arrays import Bools, Complexes, Floats

DOUBLE = 53  # bits of Python's float
_FEW_UNITS = 3  # bits at the end that a few operations may have spoilt: 4 to 8 units
# A short decimal has this many digits fewer than the float: 12 for a double. One float in a
# thousand is that near to one by chance, and then moves by no more than its own rounding.
_SPARE_DIGITS = 3
_MOST_FRACTION_DIGITS = 9  # of numerator times denominator; one double in a million is so by chance
# Of a denominator without its factors 2 and 5. It bounds the common denominator of an array.
_MOST_ODD_PART = 1000
_SHORT_BINARY = 3  # A float with at most a third of its bits in use is exact, as 2**-40 is.
# What is left when floats cancel has few bits, and is below this share of the floats beside it.
_LEFT_BY_CANCELLING = 2.0**-46
_WINDINGS = 2654435761  # of the direction, as the digits run through their range; any large prime
_READ_SOONER = 8  # floats; so few are read one by one in less time than the quick test takes
_NO_RANGE = 1000  # bits of an exponent, near the end of a double's


_are_literal: ContextVar[bool] = ContextVar("floats are literal", default=False)


@contextmanager
def literal_floats() -> Iterator[None]:
    """Take each float as its exact binary value, within a block or a decorated function.

    It is for claims about the very floats of a stored file or of running code. Such floats count as
    exact, so no verdict is doubted for their rounding. It holds for the thread that enters it.

    Examples
    --------
    >>> with sm.literal_floats():
    ...     sm.PolyMatrix(0.1).to_sympy(exact=True)
    3602879701896397/36028797018963968
    >>> sm.PolyMatrix(0.1).to_sympy(exact=True)
    1/10
    """
    before = _are_literal.set(True)
    try:
        yield
    finally:
        _are_literal.reset(before)


def are_floats_literal() -> bool:
    """Whether the caller is within `literal_floats`."""
    return _are_literal.get()


class Reading(NamedTuple):
    """The `value` that a float stands for, and its `nudge`, which is 0 unless it is long."""

    value: fmpq
    nudge: complex = 0j


def read_float(binary: fmpq, bits: int = DOUBLE, largest: float = 0.0) -> Reading:
    """Read a float of so many bits from its binary value. `largest` is the largest float beside it.

    What is left of floats that cancelled may as well be 0, so its nudge is its whole size.

    >>> [read_float(fmpq(*x.as_integer_ratio())).value for x in (0.1 + 0.2, 1 / 3)]
    [3/10, 1/3]
    """
    top, bottom = abs(int(binary.p)), int(binary.q)
    if not top or are_floats_literal() or (bottom == 1 and top.bit_length() <= bits):
        return Reading(binary)
    is_in_range = abs(top.bit_length() - bottom.bit_length()) < _NO_RANGE
    if (top // (top & -top)).bit_length() <= bits // _SHORT_BINARY:
        is_dust = is_in_range and may_be_dust(top / bottom, largest)
        return Reading(binary, complex(is_dust))
    digits, sign = _short_digits(bits), 1 if binary > 0 else -1
    simple = _simple_fraction(top / bottom, bits) if is_in_range else None
    context = Context(digits, Emin=MIN_EMIN, Emax=MAX_EMAX)
    for ratio in (simple, context.divide(Decimal(top), Decimal(bottom)).as_integer_ratio()):
        if (
            ratio
            and abs(ratio[0] * bottom - top * ratio[1]) << bits <= top * ratio[1] << _FEW_UNITS
        ):
            return Reading(fmpq(sign * ratio[0], ratio[1]))
    mantissa = top / (1 << top.bit_length())
    return Reading(binary, cmath.rect(_tolerance(bits), math.tau * (mantissa * _WINDINGS % 1)))


def may_be_dust(size: float, largest: float) -> bool:
    """Whether a float of this size may be what is left when floats of the larger size cancel."""
    return size <= _LEFT_BY_CANCELLING * largest


def nudges(values: Floats, bits: int) -> Complexes:
    """The nudge of each of these floats, if it is long."""
    mantissas = np.frexp(np.abs(values))[0]
    return np.asarray(_tolerance(bits) * np.exp(1j * math.tau * (mantissas * _WINDINGS % 1)))


def may_be_short(values: Floats, bits: int) -> Bools:
    """A quick test that every float passes which `read_float` does not find long. None is 0."""
    if len(values) <= _READ_SOONER:
        return np.ones(len(values), dtype=bool)
    sizes, room = np.abs(values), 4 * _tolerance(bits)  # The test's own arithmetic rounds too.
    with np.errstate(all="ignore"):
        shifted = sizes * 10.0 ** (_short_digits(bits) - 1 - np.floor(np.log10(sizes)))
        passes = ~(np.abs(shifted - np.round(shifted)) > room * shifted)
        passes |= np.ldexp(np.frexp(sizes)[0], bits // _SHORT_BINARY) % 1 == 0
        # The continued fractions of all, as in `_simple_fraction`, until each has grown too long.
        open_ = np.flatnonzero(~passes)
        rest, before, bottom = sizes[open_], np.zeros(len(open_)), np.ones(len(open_))
        while len(open_):
            top = sizes[open_] * bottom
            is_short = top * bottom <= 2 * _most_product(bits)
            is_near = is_short & (np.abs(top - np.round(top)) <= room * top)
            passes[open_[is_near]] = True
            going = is_short & ~is_near
            open_, rest = open_[going], 1 / (rest[going] % 1)
            before, bottom = bottom[going], np.floor(rest) * bottom[going] + before[going]
    return np.asarray(passes | (sizes % 1 == 0))


def _simple_fraction(size: float, bits: int) -> tuple[int, int] | None:
    """The first convergent of a positive float that is near it, if that is a simple fraction."""
    room, most = 2 * _tolerance(min(bits, DOUBLE)), _most_product(bits)
    rest, before, bottom = size, 0, 1
    while bottom <= most and (top := round(size * bottom)) * bottom <= most:
        if abs(size * bottom - top) <= room * top:
            odd_part = bottom // math.gcd(bottom, 10**bits)
            return (top, bottom) if odd_part <= _MOST_ODD_PART else None
        if not rest % 1:
            return None
        rest = 1 / (rest % 1)
        before, bottom = bottom, int(rest) * bottom + before
    return None


def _tolerance(bits: int) -> float:
    return 2.0 ** (_FEW_UNITS - bits)


def _short_digits(bits: int) -> int:
    return max(int(bits * math.log10(2)) - _SPARE_DIGITS, 1)


def _most_product(bits: int) -> int:
    return int(10 ** min(_short_digits(bits) - 1, _MOST_FRACTION_DIGITS))
