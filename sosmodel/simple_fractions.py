"""Short fractions near floats. They make short certificates, and may hit an exact zero."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

from flint import fmpq

# Steps of a digit at first, where the special points are. Then the digits double.
_DENOMINATORS = (10, 100, 10**3, 10**4, 10**6, 10**8, 10**16, 10**32)


def simplest_within(value: float | Fraction, error: float | Fraction) -> Fraction:
    """The fraction with the least denominator that is at most `error` from the value.

    Of several whole numbers it is the nearest, but 0 comes before all.

    >>> simplest_within(0.3334, 1e-3)
    Fraction(1, 3)
    """
    exact, room = Fraction(value), Fraction(error)
    if abs(exact) <= room:
        return Fraction(0)
    if abs(round(exact) - exact) <= room:
        return Fraction(round(exact))
    # The continued fractions of the two ends agree, until a whole number lies between them.
    low, high = (fmpq(*end.as_integer_ratio()) for end in (exact - room, exact + room))
    wholes = []
    while low.ceil() > high:
        whole = low.floor()
        wholes.append(whole)
        low, high = 1 / (high - whole), 1 / (low - whole)
    simplest = fmpq(low.ceil())
    for whole in reversed(wholes):
        simplest = whole + 1 / simplest
    return Fraction(int(simplest.p), int(simplest.q))


def ever_finer(point: Iterable[float]) -> Iterator[list[fmpq]]:
    """Distinct rational points near this one, with ever longer denominators; last, the point.

    >>> list(ever_finer([0.3125]))
    [[3/10], [5/16]]
    """
    exact = list(map(Fraction, point))
    previous = None
    for limit in _DENOMINATORS:
        near = [value.limit_denominator(limit) for value in exact]
        if near != previous:
            yield [fmpq(value.numerator, value.denominator) for value in near]
        previous = near
    if exact != previous:
        yield [fmpq(value.numerator, value.denominator) for value in exact]
