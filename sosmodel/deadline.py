"""The one clock. Loops ask it, solvers are told what is left, and nothing is ever interrupted."""

import math
import time
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from copy import copy
from typing import Self, TypeVar

from sosmodel import check

_Result = TypeVar("_Result")

# A call promises to return within 1.5 times its limit plus 2 s. Checking what the search found may
# use this much of that. The rest is for the step that is under way when the time runs out.
_OVERTIME_SHARE, _OVERTIME_SECONDS = 0.42, 1.0
# A part of a search checks what it found within this share of its own time, beyond that time.
_OVERTIME_OF_A_PART = 0.25
_LEAST_LIMIT = 1e-3  # seconds; solvers read 0 as no limit


class OutOfTime(Exception):
    """A loop asked a deadline that had passed. `Deadline.run` catches it."""


def _tell_nobody(_step: str) -> None:
    """The default for `Deadline.progress`. Unlike a lambda, it can be pickled."""


class Deadline:
    """The moment at which a search must end, for searches that are made of many solves.

    Parameters
    ----------
    seconds
        How long from now; None is never.
    progress
        A function that is told, in words, each step that the search tries.

    Examples
    --------
    >>> deadline = Deadline(60)
    >>> first_half = deadline.share(0.5)
    >>> first_half.time_limit <= 30  # what to pass to Program.solve
    True
    """

    def __init__(
        self, seconds: float | None = None, progress: Callable[[str], None] | None = None
    ) -> None:
        self.seconds = math.inf if seconds is None else float(seconds)
        self.progress = progress or _tell_nobody
        self.started = time.monotonic()
        self._end = self.started + self.seconds
        self._end_of_overtime = self._end + _OVERTIME_SHARE * self.seconds + _OVERTIME_SECONDS

    @property
    def left(self) -> float:
        """The seconds until the deadline: infinite without one, and negative after it."""
        return self._end - time.monotonic()

    @property
    def has_passed(self) -> bool:
        """Whether no time is left."""
        return self.left <= 0

    @property
    def time_limit(self) -> float | None:
        """The time that is left, as a `time_limit` argument takes it: positive, or None."""
        return None if self._end == math.inf else max(self.left, _LEAST_LIMIT)

    @property
    def excuse(self) -> str:
        """What an answer says if this deadline, or a share of it, cut its search short."""
        return f"the time limit of {self.seconds:g} s was reached"

    def share(self, part: float) -> Self:
        """An earlier deadline, after this positive part of the time that is left."""
        now = time.monotonic()
        span = part * max(self._end - now, 0)
        end = min(self._end, now + span)
        return copy(self)._moved(end, end + _OVERTIME_OF_A_PART * span)  # noqa: SLF001

    @property
    def overtime(self) -> Self:
        """The later deadline for checking what was found before this one."""
        return copy(self)._moved(self._end_of_overtime, self._end_of_overtime)  # noqa: SLF001

    def telling(self, progress: Callable[[str], None] | None) -> Self:
        """Return this deadline with another function to tell the steps to, unless None."""
        other = copy(self)
        other.progress = progress or self.progress
        return other

    def _moved(self, end: float, end_of_overtime: float) -> Self:
        self._end, self._end_of_overtime = end, min(self._end_of_overtime, end_of_overtime)
        return self

    def check(self) -> None:
        """Leave the work that `run` is running, if the deadline has passed."""
        if self.has_passed:
            raise OutOfTime

    def run(self, work: Callable[[], _Result]) -> _Result | None:
        """The result of ``work()``, or None if it meets a `check` after the deadline.

        The loops of this package check the deadline of the innermost `run` that they are in.
        """

        def under_this_deadline() -> _Result:
            _current.set(self)
            check.METER.set(lambda _steps: self.check())
            self.check()
            return work()

        try:
            return copy_context().run(under_this_deadline)
        except OutOfTime:
            return None


_NEVER = Deadline()
_current: ContextVar[Deadline] = ContextVar("deadline", default=_NEVER)


def current_deadline() -> Deadline:
    """The deadline of the innermost `Deadline.run` in this thread; outside any, it is never."""
    return _current.get()


def check_time(needed: float = 0.0) -> None:
    """Leave the innermost `Deadline.run` if its time is up. Every long loop calls this.

    Work that cannot be stopped passes an estimate of the seconds `needed`, and so is
    not begun if it would end too late.
    """
    if _current.get().left <= needed:
        raise OutOfTime
