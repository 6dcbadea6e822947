"""Numbers for people to read, rounded to the side on which a claim stays true."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from sosmodel.support import Bools, Floats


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


def significant(value: float, digits: int) -> float:
    """The nearest number with so many digits. Short numbers make short certificates."""
    return float(f"{value:.{digits}g}")


def combination(weights: Floats, names: Sequence[str], is_shown: Bools) -> str:
    """A weighted sum of named signals in short numbers, with only the terms that are shown."""
    return " ".join(f"{weights[k]:+.3g}*{names[k]}" for k in np.flatnonzero(is_shown).tolist())
