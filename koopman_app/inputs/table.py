"""Named columns from any source, and matching their names as people write them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeAlias

import numpy as np

from koopman_app.errors import InputError

Column: TypeAlias = np.ndarray
"""Numbers, times, or objects: a cell may be text, a number, a time or None."""
Record: TypeAlias = tuple[int, Sequence[object]]
"""A row's number in its file, and its cells."""

_HEADER_WITHIN = 200
# A pure index, as in X[0], is part of the name.
_UNIT = re.compile(r"(.+?)\s*(?:[(\[{](?!\d+[)\]}]$)(.*)[)\]}]|\s(?:in\s|\[1\])(.*)|/(.+))\s*")
_TIME_UNIT = re.compile(r"(t|time|timestamp)[_ ](s|sec|ms|us|ns|min|h)", re.IGNORECASE)


@dataclass(eq=False)
class Table:
    """Columns from `source`. `notes` says what was skipped in reading them.

    `rows` numbers the rows of a file, `unreadable` says why a column was not loaded, and with
    `groups_by_dots` a cell like 1.500 may be a whole number.
    """

    source: str
    header: list[str]
    columns: list[Column]
    rows: Sequence[int] | None = None
    notes: list[str] = field(default_factory=list)
    unreadable: dict[int, str] = field(default_factory=dict)
    groups_by_dots: bool = False

    def find(self, *names: str) -> int | None:
        """The one column with any of these names, or None."""
        found = sorted({k for name in names for k in matches(self.header, name)})
        if len(found) > 1:
            places = " and ".join(f"{k + 1} ({self.header[k].strip()!r})" for k in found)
            raise InputError(
                f"{self.source}: in the header, columns {places} could both be {names[0]!r}"
            )
        if found and found[0] in self.unreadable:
            raise InputError(f"{self.source}: {names[0]!r} {self.unreadable[found[0]]}")
        return found[0] if found else None

    def require(self, name: str) -> int:
        """The one column with this name."""
        if (column := self.find(name)) is None:
            titles = ", ".join(repr(title.strip()[:40]) for title in self.header[:20])
            raise InputError(
                f"{self.source}: no column {name!r} among {titles}; name it in data.columns"
            )
        return column

    def row_number(self, index: int) -> int:
        """The number by which a person finds this row."""
        return index + 1 if self.rows is None else self.rows[index]

    def fault(self, index: int, column: int, problem: str) -> InputError:
        """The error for one cell."""
        title = repr(self.header[column].strip())
        place = title if self.rows is None else f"{column + 1} ({title})"
        return InputError(f"{self.source}, row {self.row_number(index)}, column {place}: {problem}")


def split_unit(title: str) -> tuple[str, str]:
    """The name and the unit, from titles like ``h [m]``, ``h (m)``, ``h/m`` and ``time_ms``."""
    found = _UNIT.fullmatch(title.strip()) or _TIME_UNIT.fullmatch(title.strip())
    return (found[1], "".join(filter(None, found.groups()[1:])).strip()) if found else (title, "")


def _folded(name: str) -> str:
    """A name without case, spacing, or the mark of a comment line."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#%\ufeff")


def matches(header: Sequence[str], name: str) -> list[int]:
    """The columns with this name, by the strictest reading that finds any."""
    titles = [title.strip() for title in header]
    bare = [split_unit(title)[0] for title in titles]
    for wanted in (name, name.removesuffix("[0]")):  # A matrix with one column reads as a vector.
        for reading in (str, _folded):
            for names in (titles, bare):
                if found := [k for k, own in enumerate(names) if reading(own) == reading(wanted)]:
                    return found
    return []


def best_header(records: Iterable[Record], wanted: Sequence[str]) -> tuple[int, int]:
    """How many wanted names the best of the first records has, and its index."""
    most, best = 0, 0
    for index, (_, cells) in enumerate(islice(records, _HEADER_WITHIN)):
        titles = [cell for cell in cells if isinstance(cell, str)]
        if (found := sum(bool(matches(titles, name)) for name in wanted)) > most:
            most, best = found, index
        if most == len(wanted):
            break
    return most, best


def from_records(source: str, records: Sequence[Record], header_at: int) -> Table:
    """The table below a header. Short rows get empty cells."""
    if not records:
        raise InputError(f"{source} has no rows")
    header = ["" if cell is None else str(cell) for cell in records[header_at][1]]
    body = records[header_at + 1 :]
    cells = np.full((len(body), len(header)), None, dtype=object)
    for row, (_, own) in zip(cells, body, strict=True):
        row[: len(own)] = own[: len(header)]
    notes = [f"skipped {header_at} line(s) above the header"] * bool(header_at)
    return Table(source, header, list(cells.T), [number for number, _ in body], notes)
