"""Floats in SymPy expressions: the numbers that they stand for, with their nudges kept."""

from typing import Self

import sympy as sp
from flint import fmpq

from sosmodel.floats import Reading, read_float
from sosmodel.polynomials.sizes import require_readable
from sosmodel.polynomials.variables import Parameter


def reading_of(number: sp.Float, largest: float = 0.0) -> Reading:
    """Read a SymPy float at its own precision. `largest` is the largest float beside it."""
    require_readable(number)
    is_negative, mantissa, exponent, _ = number._mpf_
    binary = fmpq(-int(mantissa) if is_negative else int(mantissa)) * fmpq(2) ** int(exponent)
    return read_float(binary, number._prec, largest)  # noqa: SLF001 (it has no public name)


def without_floats(expression: sp.Basic) -> sp.Basic:
    """Replace each float by the rational that it stands for, so that SymPy cannot round."""
    return expression.xreplace({f: _rational(f) for f in expression.atoms(sp.Float)})


class LongFloat(Parameter):
    """A symbol for a long float. SymPy computes with it exactly, and its `value` stays known."""

    __slots__ = ("value",)
    value: sp.Float

    def __new__(cls, value: sp.Float) -> Self:
        """Name it by enough digits to tell it from any other."""
        symbol: Self = sp.Symbol.__xnew__(cls, sp.srepr(value).split("'")[1], real=True)
        symbol.value = value
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[sp.Float], dict[str, object]]:
        return (self.value,), {}


def with_floats_held(expression: sp.Basic) -> sp.Basic:
    """Like `without_floats`, but each long float becomes a `LongFloat`."""
    floats = expression.atoms(sp.Float)
    images = {f: LongFloat(f) if reading_of(f).nudge else _rational(f) for f in floats}
    return expression.xreplace(images)


def without_held_floats(expression: sp.Basic) -> sp.Basic:
    """Replace each `LongFloat` by the rational that it is."""
    return expression.xreplace({f: _rational(f.value) for f in expression.atoms(LongFloat)})


def _rational(number: sp.Float) -> sp.Rational:
    value = reading_of(number).value
    return sp.Rational(int(value.p), int(value.q))


class Nudged:
    """A coefficient that came of long floats: its exact `value`, and its `change` by their nudges.

    The change is absolute, and is held as two rationals so that no size is out of range.
    """

    __slots__ = ("change", "value")

    def __init__(self, value: fmpq, change: tuple[fmpq, fmpq]) -> None:
        self.value, self.change = value, change

    @classmethod
    def of(cls, reading: Reading) -> "fmpq | Nudged":
        """The coefficient for a float: a plain rational unless the float is long."""
        value, nudge = reading
        if not nudge:
            return value
        real, imaginary = (fmpq(*part.as_integer_ratio()) for part in (nudge.real, nudge.imag))
        return cls(value, (value * real, value * imaginary))

    @property
    def nudge(self) -> complex:
        """The relative change. That of a value which has cancelled exactly is 0."""
        if not self.value:
            return 0j
        real, imaginary = (max(-_HUGE, min(part / self.value, _HUGE)) for part in self.change)
        return complex(float(real), float(imaginary))

    def height_bits(self) -> int:
        """The length of the value, as FLINT's rationals give theirs."""
        return int(self.value.height_bits())

    def __add__(self, other: "fmpq | Nudged") -> "Nudged":
        if not isinstance(other, Nudged):
            return Nudged(self.value + other, self.change)
        (a, b), (c, d) = self.change, other.change
        return Nudged(self.value + other.value, (a + c, b + d))

    def __mul__(self, other: "fmpq | Nudged") -> "Nudged":
        a, b = self.change
        if not isinstance(other, Nudged):
            return Nudged(self.value * other, (a * other, b * other))
        (c, d), u, v = other.change, self.value, other.value
        return Nudged(u * v, (a * v + c * u, b * v + d * u))

    def __pow__(self, power: int) -> "Nudged":
        slope = power * self.value ** max(power - 1, 0)
        return Nudged(self.value**power, (self.change[0] * slope, self.change[1] * slope))

    def __neg__(self) -> "Nudged":
        return Nudged(-self.value, (-self.change[0], -self.change[1]))

    __radd__, __rmul__ = __add__, __mul__


_HUGE = fmpq(2) ** 500  # A larger nudge says no more: the value is all rounding.
