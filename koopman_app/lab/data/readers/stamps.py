"""The stamps of a log: dates and clock times as seconds, and stamps that were rounded."""

import math

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from koopman_app.lab.data.readers.limits import LONGEST_TEXT
from sosmodel.support import Bools, Floats

_CLOCK = r"^(?:(?P<date>\S.*?)[ T_]+)??(?P<clock>\d+(?::\d\d?){1,2}(?:\.\d+)?) ?(?P<half>[AP]M)?$"
DAY = 86_400  # seconds
_WINDOW = 16  # steps; over so many, a lost sample shows in spite of the rounding
_WHOLE = 1e-4  # A stamp this near to a multiple of the last digit is one.
SECONDS = {"s": 1, "sec": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6}
SECONDS |= {"ns": 1e-9, "min": 60, "h": 3600}


def in_seconds(texts: pd.Series) -> pd.Series:
    """Dates, clock times and durations as seconds from some origin. NaN for any other text."""
    is_stamp = (texts.str.len() <= LONGEST_TEXT) & texts.str.contains(r":|^\d{4}-\d\d-\d\d$")
    stamps = texts[is_stamp].str.replace(r"(?<=\d),(?=\d)", ".", regex=True)
    seconds = pd.Series(np.nan, texts.index)
    for reading in (_iso_dates, _durations, _clock_times):
        if len(stamps):
            found = reading(stamps).dropna()
            seconds[found.index], stamps = found, stamps.drop(found.index)
    return seconds


def _iso_dates(stamps: pd.Series) -> pd.Series:
    dated = stamps[stamps.str.match(r"\d{4}-?\d\d-?\d\d")].str.replace(" UTC", "Z")
    moments = pd.to_datetime(dated, format="ISO8601", utc=True, errors="coerce")
    return (moments - moments.min()).dt.total_seconds()


def _durations(stamps: pd.Series) -> pd.Series:
    return pd.to_timedelta(stamps[stamps.str.contains("day")], errors="coerce").dt.total_seconds()


def _clock_times(stamps: pd.Series) -> pd.Series:
    parts = stamps.str.upper().str.extract(_CLOCK).dropna(subset="clock")
    clock = parts.clock.where(parts.clock.str.count(":") == 2, "0:" + parts.clock)
    seconds = pd.to_timedelta(clock, errors="coerce").dt.total_seconds()
    seconds = seconds.where(parts.half.isna(), seconds % (DAY / 2) + DAY / 2 * (parts.half == "PM"))
    # 01/03 may be in January or in March. So dates are set far apart, and no step joins two.
    return seconds + 3 * DAY * (pd.factorize(parts.date)[0] + 1)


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
        drift = np.zeros(len(errors) - _WINDOW + 1)
        is_even = np.ones(len(drift), dtype=bool)
        for of_step in sliding_window_view(errors, _WINDOW).T:
            drift += of_step
            is_even &= np.abs(drift) < 1 + _WHOLE
        is_rounded |= np.convolve(is_even, np.ones(_WINDOW)) > 0
    return is_rounded
