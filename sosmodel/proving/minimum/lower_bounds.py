"""Levels just below the best value that is known, to be proved as lower bounds."""

import math
from abc import ABC, abstractmethod
from typing import Protocol

from flint import fmpq

from sosmodel.arrays import Floats
from sosmodel.polynomials.conversion import rational
from sosmodel.proving.methods import Budget

AIM = 0.9  # of the tolerance; the rest is for writing the bound in short numbers
_LOOSER = (1, 30, 1000)  # multiples of the tolerance, tried in turn until a level is proved
_BETTER_POINTS = 5  # How often a level may turn out to be too high, before a looser one is tried.
_FOR_A_LEVEL = 0.6  # of the time that is left; a tight level may fail, and a looser one needs time


class Best(Protocol):
    """The lowest `point` so far that is shown to be in the set, and its `value`."""

    point: Floats | None
    value: float

    @property
    def estimate(self) -> float:
        """The value to aim below, which is infinite if there is none."""


class Levels(ABC):
    """A search for a bound within a `tolerance` of the best value. Terms have this `size`."""

    best: Best
    _tolerance: float
    _size: float

    def is_close(self, lower: fmpq) -> bool:
        """Whether a bound is within the tolerance of the best point's value."""
        return self.best.point is not None and rational(self.best.value) - lower <= self._slack

    @abstractmethod
    def _prove(self, level: fmpq, budget: Budget) -> bool:
        """Whether the level is proved. If a point below it turns up, the descent goes on there."""

    @property
    def _slack(self) -> fmpq:
        return rational(self._tolerance) * rational(
            max(abs(self.best.estimate), min(self._size, 1))
        )

    def _level(self, slack: fmpq) -> fmpq:
        """A short number within this much below the best value."""
        aim = rational(AIM)
        return shortened(rational(self.best.estimate) - aim * slack, (1 - aim) * slack)

    def _prove_levels(self, budget: Budget, known: fmpq | None = None) -> None:
        """Compare the function with one level at a time, unless a `known` bound is as good."""
        if math.isinf(self.best.estimate):
            return
        for multiple in _LOOSER:
            for _ in range(_BETTER_POINTS):
                before, level = self.best.estimate, self._level(multiple * self._slack)
                if known is not None and known >= level:
                    return
                if self._prove(level, budget.share(_FOR_A_LEVEL)):
                    return
                if self.best.estimate == before:
                    break


def shortened(value: fmpq, loss: fmpq) -> fmpq:
    """A decimal fraction that is at most this much below the value."""
    unit = fmpq(10) ** math.floor(math.log10(int(loss.p)) - math.log10(int(loss.q)))
    return (value / unit).floor() * unit
