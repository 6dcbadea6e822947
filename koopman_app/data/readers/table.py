"""Named columns from any source, and matching their names as people write them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np

from koopman_app.data.readers.limits import LONGEST_TEXT, MAX_COLUMNS
from koopman_app.errors import InputError

Column: TypeAlias = np.ndarray
"""Numbers, times, or objects: a cell may be text, a number, a time or None."""
Record: TypeAlias = tuple[int, list[str] | dict[int, object]]
"""A row's number in its file, and its cells: a line's in order, or a sheet's by their column."""

_HEADER_WITHIN = 200  # lines; a logger's preamble is far shorter
# A pure index, as in X[0], is part of the name.
_UNIT = re.compile(r"(.+?)\s*(?:[(\[{](?!\d+[)\]}]$)(.*)[)\]}]|\s(?:in\s|\[1\])(.*)|/(.+))\s*")
_NUMBERED = re.compile(r"\[([0-9]{1,9})\]")  # A column by its place, from 0.
_VALUE = re.compile(
    r"[-+−]?[0-9]*[.,]?[0-9]+\.?([eE][-+]?[0-9]+)?"  # a number
    r"|([-0-9/.]+[ T])?[0-9]+:[0-9:]+([.,][0-9]+)?(Z|[-+][0-9:]+| ?[AaPp][Mm])?"  # a time
)
_TIME_UNIT = re.compile(r"(t|time|timestamp)[_ ](s|sec|ms|us|ns|min|h)", re.IGNORECASE)


@dataclass(eq=False)
class Table:
    """Columns from `source`. `notes` says what was skipped in reading them.

    `rows` numbers the rows of a file, `unreadable` says why a column was not loaded, and with
    `groups_by_dots` a cell like 1.500 may be a whole number.
    """

    source: str
    header: list[str]
    columns: Mapping[int, Column]
    rows: Sequence[int] | None = None
    notes: list[str] = field(default_factory=list)
    unreadable: dict[int, str] = field(default_factory=dict)
    groups_by_dots: bool = False

    def find(self, *names: str) -> int | None:
        """The one column with any of these names, or None. ``[k]`` also names column k."""
        found = sorted({k for name in names for k in matches(self.header, name)})
        found = found or [k for k in _places(names) if k < len(self.header)]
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
    if len(title) > LONGEST_TEXT:  # The patterns take time in the square of its length.
        return title, ""
    found = _UNIT.fullmatch(title.strip()) or _TIME_UNIT.fullmatch(title.strip())
    return (found[1], "".join(filter(None, found.groups()[1:])).strip()) if found else (title, "")


@lru_cache(maxsize=1024)  # The search for a header asks for each name many times.
def _folded(name: str) -> str:
    """A name without case, spacing, or the mark of a comment line."""
    if len(name) > LONGEST_TEXT:
        return name
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#%\ufeff")


def matches(header: Sequence[str], name: str) -> list[int]:
    """The columns with this name, by the strictest reading that finds any."""
    titles = [title.strip() for title in header]
    if _NUMBERED.fullmatch(name):
        return [k for k, title in enumerate(titles) if title == name]
    bare = [split_unit(title)[0] for title in titles]
    for wanted in (name, name.removesuffix("[0]")):  # A matrix with one column reads as a vector.
        for reading in (str, _folded):
            for names in (titles, bare):
                if found := [k for k, own in enumerate(names) if reading(own) == reading(wanted)]:
                    return found
    return []


def _places(names: Sequence[str]) -> list[int]:
    """The columns that these names give by number."""
    return [int(match[1]) for match in map(_NUMBERED.fullmatch, names) if match]


class Header(NamedTuple):
    """Where a table begins: at the record `start`, which has `found` of the wanted columns.

    Unless it `has_titles`, that record is the first row of data.
    """

    found: int
    start: int
    has_titles: bool = True


def best_header(records: Iterable[Record], wanted: Sequence[str]) -> Header:
    """The first record with the most wanted names.

    If the columns are all wanted by number and no title is such a number, the table begins with
    the first record that has the most numbers in them.
    """
    first = [cells_by_column(cells) for _, cells in islice(records, _HEADER_WITHIN)]
    places = _places(wanted)
    best = Header(0, 0)
    for index, cells in enumerate(first):
        titles = [cell for cell in cells.values() if isinstance(cell, str)]
        found = sum(bool(matches(titles, name)) for name in wanted)
        if found > best.found:
            best = Header(found, index)
        if best.found == len(wanted):
            break
    if best.found or len(places) < len(wanted):
        return best
    counts = [sum(_is_value(cells.get(k)) for k in places) for cells in first]
    index = next((k for k, count in enumerate(counts) if count > len(places) / 2), 0)
    return Header(max(counts, default=0), index, has_titles=False)


def cells_by_column(cells: list[str] | dict[int, object]) -> Mapping[int, object]:
    """A record's cells, however it holds them."""
    return cells if isinstance(cells, dict) else dict(enumerate(cells))


def _is_value(cell: object) -> bool:
    """Whether a cell looks like one number or one time, and not like a title or a split line."""
    if not isinstance(cell, str):
        return cell is not None
    return len(cell) <= LONGEST_TEXT and _VALUE.fullmatch(cell.strip()) is not None


def from_records(source: str, records: Sequence[Record], header: Header) -> Table:
    """The table that begins at a header. Short rows get empty cells."""
    if not records:
        raise InputError(f"{source} has no rows")
    first = cells_by_column(records[header.start][1])
    body = records[header.start + header.has_titles :]
    width = max(first) + 1
    if not header.has_titles:
        width = max(max(cells_by_column(cells)) + 1 for _, cells in body[:_HEADER_WITHIN])
    if width > MAX_COLUMNS:
        raise InputError(f"{source} has {width:,} columns; the limit is {MAX_COLUMNS:,}")
    titles = [str(first.get(k, "")) if header.has_titles else f"[{k}]" for k in range(width)]
    above = "the header" if header.has_titles else "the first row of numbers"
    notes = [f"skipped {header.start} line(s) above {above}"] if header.start else []
    return Table(source, titles, _Columns(body), [number for number, _ in body], notes)


class _Columns(dict[int, Column]):
    """Makes a column when it is first asked for. A wide and nearly empty table so costs little."""

    def __init__(self, records: Sequence[Record]) -> None:
        super().__init__()
        self._records = records

    def __missing__(self, k: int) -> Column:
        column = self[k] = np.full(len(self._records), None, dtype=object)
        for row, (_, cells) in enumerate(self._records):
            if isinstance(cells, dict):
                column[row] = cells.get(k)
            elif k < len(cells):
                column[row] = cells[k]
        return column
