"""Numbers in few digits, for people to read and for short certificates."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from flint import fmpq


def at_least(value: float, digits: int = 6) -> float:
    """Return the least number with so many `digits` that is not below the `value` as it prints.

    An upper bound so stays one.

    >>> at_least(0.1231, 3)
    0.124
    """
    return float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value))))


def at_most(value: float, digits: int = 6) -> float:
    """Return the greatest number with so many `digits` that is not above the `value` as it prints.

    A lower bound so stays one.

    >>> at_most(0.1239, 3)
    0.123
    """
    return float(Context(digits, ROUND_FLOOR).create_decimal(repr(float(value))))


def significant(value: float, digits: int) -> float:
    """Return the number with so many `digits` that is nearest to the `value`.

    >>> significant(1234.5, 2)
    1200.0
    """
    return float(f"{value:.{digits}g}")


def short_fraction(value: float, digits: int) -> fmpq:
    """Return the decimal fraction with so many `digits` that is nearest to the `value`, exactly."""
    return fmpq(*Decimal(f"{value:.{digits}g}").as_integer_ratio())
