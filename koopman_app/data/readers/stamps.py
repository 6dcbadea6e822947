"""The stamps of a log: dates and clock times as seconds, and stamps that were rounded."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from koopman_app.data.readers.limits import LONGEST_TEXT
from sosmodel.support import Bools, Floats

_CLOCK = re.compile(
    r"(?:(?P<days>\d+) days?,? |(?P<date>\S.*?)[ T_]+)??"
    r"(?:(?P<h>\d+):)?(?P<m>\d\d?):(?P<s>\d\d(?:[.,]\d+)?) ?(?P<half>[AaPp][Mm])?"
)
_DAY = 86_400  # seconds
_MOST_DECIMALS = 12  # of a second; a number of days holds no more
_YEAR, _LAST_DAY = 366, 2_900_000  # A smaller serial number is no date, and nor is a larger one.
_WINDOW = 16  # steps; over so many, a lost sample shows in spite of the rounding
_WHOLE = 1e-4  # A stamp this near to a multiple of the last digit is one.
SECONDS = {"s": 1, "sec": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6}
SECONDS |= {"ns": 1e-9, "min": 60, "h": 3600}


@dataclass(frozen=True)
class SerialTime:
    """A workbook's date, clock time or duration as it is stored: `days` since an `epoch`."""

    days: float
    epoch: datetime

    def __str__(self) -> str:
        return f"the time {self.days:.15g} days"

    def seconds_after(self, whole_days: int) -> float:
        """In as few decimals as the stored number allows, since that has only 15 digits."""
        seconds = (self.days - whole_days) * _DAY
        error_bound = _DAY * 10.0 ** (Decimal(self.days).adjusted() - 14)
        shorter = (round(seconds, digits) for digits in range(_MOST_DECIMALS))
        return next((own for own in shorter if abs(own - seconds) <= error_bound), seconds)


class Stamps:
    """Reads one column's stamps, from an origin of its own."""

    def __init__(self) -> None:
        self._origin: datetime | None = None
        self._dates: dict[str | None, int] = {}

    def seconds(self, cell: object) -> float | None:
        """None unless the cell is a date with a time, a clock time or a duration."""
        if isinstance(cell, timedelta):
            return cell.total_seconds()
        if isinstance(cell, SerialTime):
            return self._of_serial(cell)
        text = str(cell).strip()
        if len(text) > LONGEST_TEXT:
            return None
        if ":" in text or isinstance(cell, date) or re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            with suppress(ValueError):
                moment = datetime.fromisoformat(text.replace(" UTC", "Z"))
                moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
                self._origin = self._origin or moment
                return (moment - self._origin).total_seconds()
        if not (clock := _CLOCK.fullmatch(text)):
            return None
        hours = int(clock["h"] or 0)
        if clock["half"]:
            hours = hours % 12 + 12 * (clock["half"].lower() == "pm")
        # 01/03 may be in January or in March. So dates are set far apart, and no step joins two.
        day = int(clock["days"] or 0) + 3 * self._dates.setdefault(clock["date"], len(self._dates))
        return (
            day * _DAY + hours * 3600 + int(clock["m"]) * 60 + float(clock["s"].replace(",", "."))
        )

    def _of_serial(self, time: SerialTime) -> float | None:
        if not abs(time.days) < _LAST_DAY:
            return None
        if time.days < _YEAR:
            return time.seconds_after(0)
        midnight = (time.epoch + timedelta(int(time.days))).replace(tzinfo=UTC)
        self._origin = self._origin or midnight
        return (midnight - self._origin).total_seconds() + time.seconds_after(int(time.days))


def seem_rounded(starts: Floats, ends: Floats, period: float, tolerance: float) -> Bools:
    """Which steps are those of an even clock whose stamps were rounded to a power of ten.

    Such a step is one of the two multiples of that digit beside the period. It lies in a window of
    such steps, whose stamps stay within one digit of an even clock's.
    """
    is_rounded = np.zeros(len(starts), dtype=bool)
    if len(starts) < _WINDOW:
        return is_rounded
    # A finer digit is within the tolerance, and a coarser one would hide a window.
    finest, coarsest = math.log10(tolerance * period), math.log10(_WINDOW / 2 * period)
    for power in range(math.ceil(finest), math.floor(coarsest) + 1):
        digits, wanted = np.array([starts, ends]) / 10.0**power, period / 10.0**power
        steps = np.round(digits[1] - digits[0])
        is_whole = (np.abs(digits - np.round(digits)) < _WHOLE).all(axis=0)
        errors = np.where(is_whole & (np.abs(steps - wanted) < 1 - _WHOLE), steps - wanted, np.nan)
        drifts = np.cumsum(sliding_window_view(errors, _WINDOW), axis=1)
        is_even = np.abs(drifts).max(axis=1) < 1 + _WHOLE
        is_rounded |= np.convolve(is_even, np.ones(_WINDOW)) > 0
    return is_rounded
