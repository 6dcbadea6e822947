"""Dates and clock times in a log, as seconds."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

_CLOCK = re.compile(
    r"(?:(?P<days>\d+) days?,? |(?P<date>\S.*?)[ T_]+)??"
    r"(?:(?P<h>\d+):)?(?P<m>\d\d?):(?P<s>\d\d(?:[.,]\d+)?) ?(?P<half>[AaPp][Mm])?"
)
_DAY = 86_400
SECONDS = {"s": 1, "sec": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6}
SECONDS |= {"ns": 1e-9, "min": 60, "h": 3600}


class Stamps:
    """Reads one column's stamps, from an origin of its own."""

    def __init__(self) -> None:
        self._origin: datetime | None = None
        self._dates: dict[str | None, int] = {}

    def seconds(self, cell: object) -> float | None:
        """None unless the cell is a date with a time, a clock time or a duration."""
        if isinstance(cell, timedelta):
            return cell.total_seconds()
        text = str(cell).strip()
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
