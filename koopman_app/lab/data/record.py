"""Samples as a record in time: its runs, a memory along them, and the part kept for judging."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.spec.system import System
from sosmodel.support import Bools, Floats, Ints

# Samples are set aside in whole segments, since neighbours in a log agree. Stored results depend on
# these numbers.
_SEGMENTS = 40
_JUDGED_EVERY = 5
_HELD_OUT_EVERY = 4
_FORGOTTEN = 1e-17  # A smaller power of the memory's matrix changes no float.


@dataclass(frozen=True, eq=False)
class Record:
    """The `data` as an estimate for a `system` uses them.

    The samples with the numbers in `pushes` are left out. So are the first `warm_up` of each run,
    in which the system's memory still depends on its start.
    """

    system: System
    data: Dataset
    pushes: tuple[int, ...] = ()
    warm_up: int = 0

    @cached_property
    def ages(self) -> Ints:
        """How many samples of its run come before each. A run ends at a gap, and after a push."""
        goes_on = (self.data.x[1:] == self.data.x_next[:-1]).all(axis=1) & ~self._is_pushed[:-1]
        numbers = np.arange(len(self.data))
        starts = np.where(np.append(False, goes_on), 0, numbers)
        return numbers - np.maximum.accumulate(starts)

    @property
    def is_log(self) -> bool:
        """Whether most samples begin where the one before has ended."""
        return bool(np.median(self.ages) > 0)

    @cached_property
    def points(self) -> Floats:
        """The deviations of each sample's states, memory and inputs from the equilibrium."""
        return self.system.deviations(self.whole.x, self.whole.u)

    @cached_property
    def whole(self) -> Dataset:
        """All samples, with the memory beside the measured states."""
        system, data = self.system, self.data
        if system.memory is None:
            return data
        blank = np.zeros((len(data), len(system.memory)))
        drive = system.next_memory(np.hstack([data.x, blank]), data.u)
        own_part = system.memory[:, system.measured : len(system.states)]
        now = filtered(own_part, drive, self.ages)
        then = drive + now @ own_part.T
        return replace(data, x=np.hstack([data.x, now]), x_next=np.hstack([data.x_next, then]))

    @cached_property
    def is_usable(self) -> Bools:
        """Which samples are neither pushed nor in a warm-up."""
        return ~self._is_pushed & (self.ages >= self.warm_up)

    @property
    def is_seen(self) -> Bools:
        """Which samples the model and its bound may be made from."""
        return self.is_usable & ~_every(_JUDGED_EVERY, len(self.data))

    @cached_property
    def seen(self) -> Dataset:
        """The samples of `is_seen`, with the memory."""
        return self.whole.take(np.flatnonzero(self.is_seen))

    @cached_property
    def usable(self) -> Dataset:
        """The samples of `is_usable`, with the memory."""
        return self.whole.take(np.flatnonzero(self.is_usable))

    @cached_property
    def _is_pushed(self) -> Bools:
        is_pushed = np.zeros(len(self.data), dtype=bool)
        is_pushed[list(self.pushes)] = True
        return is_pushed


def held_out(count: int) -> Bools:
    """Which of so many seen samples a bound is not fitted to, and only widened for."""
    return _every(_HELD_OUT_EVERY, count)


def filtered(matrix: Floats, drive: Floats, ages: Ints) -> Floats:
    """The m with ``m[k + 1] = matrix @ m[k] + drive[k]``, which is 0 at the start of each run.

    The first axis is time, and the last the memory. Each pass doubles how far back the sums reach.
    """
    ages = ages.reshape(-1, *[1] * (drive.ndim - 1))
    total = np.roll(drive, 1, axis=0) * (ages > 0)
    reach = 1
    while reach <= ages.max() and np.abs(matrix).max(initial=0) > _FORGOTTEN:
        moved = np.tensordot(total[:-reach], matrix.T, axes=1)
        total[reach:] += moved * (ages[reach:] >= reach)
        matrix = matrix @ matrix
        reach *= 2
    return np.asarray(total)


def _every(period: int, count: int) -> Bools:
    segment = np.arange(count) * _SEGMENTS // count
    return np.asarray(segment % period == period - 1)
