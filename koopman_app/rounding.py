"""Numbers for people to read, rounded to the side on which a claim stays true."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context


def at_least(value: float, digits: int = 6) -> float:
    """The least number with so many digits that is not below the value as Python prints it."""
    return float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value))))


def at_most(value: float, digits: int = 6) -> float:
    """The greatest number with so many digits that is not above the value as Python prints it."""
    return float(Context(digits, ROUND_FLOOR).create_decimal(repr(float(value))))


def contraction_text(contraction: float) -> str:
    """Rounded up, with enough digits to tell it from 1."""
    roundings = (at_least(contraction, digits) for digits in range(8, 18))
    return repr(next((value for value in roundings if value < 1), contraction))
