"""Named columns from any source, and matching their names as people write them."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import pandas as pd

from koopman_app.lab.data.readers.limits import LONGEST_TEXT
from koopman_app.lab.errors import InputError

Reader: TypeAlias = Callable[[Sequence[int], Collection[int]], dict[int, pd.Series]]
"""It returns the columns with these numbers, of which the second ones are to stay text.

Each is indexed by the numbers of its rows. A cell may be a number, a time, text or missing.
"""

HEADER_WITHIN = 200  # lines; a logger's preamble is far shorter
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
    """Titles from `source`, and a way to `read` their columns.

    Attributes
    ----------
    is_file
        Whether the rows are lines, which may be blank or hold comments.
    notes, unreadable
        What was skipped in reading; and for some columns, why they cannot be read.
    decimal, groups_by_dots
        The decimal mark, if the first rows tell it; and whether 1.500 may be a whole number.
    """

    source: str
    header: list[str]
    read: Reader
    is_file: bool = True
    notes: list[str] = field(default_factory=list)
    unreadable: dict[int, str] = field(default_factory=dict)
    decimal: str | None = None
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
            hint = "" if name.isascii() else ", or the file's code page in data.encoding"
            raise InputError(
                f"{self.source}: no column {name!r} among {titles}; name it in data.columns{hint}"
            )
        return column

    def fault(self, row: int, column: int, problem: str) -> InputError:
        """The error for one cell."""
        title = repr(self.header[column].strip())
        place = f"{column + 1} ({title})" if self.is_file else title
        return InputError(f"{self.source}, row {row}, column {place}: {problem}")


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
                if found := [
                    k for k, title in enumerate(names) if reading(title) == reading(wanted)
                ]:
                    return found
    return []


def _places(names: Sequence[str]) -> list[int]:
    """The columns that these names give by number."""
    return [int(match[1]) for match in map(_NUMBERED.fullmatch, names) if match]


class Header(NamedTuple):
    """The `titles` of a table, of which so many wanted ones were `found`.

    Its data begin after `start` rows. `notes` says what is above them.
    """

    found: int
    titles: list[str]
    start: int
    notes: list[str]


def best_header(rows: Sequence[Sequence[object]], wanted: Sequence[str]) -> Header:
    """The first of a file's first rows with the most wanted names.

    If the columns are all wanted by number and no title is such a number, the table begins with
    the first row that has numbers in most of them.
    """
    filled = [k for k, cells in enumerate(rows) if any(str(cell or "").strip() for cell in cells)]
    found, first = 0, min(filled, default=0)
    for k in filled:
        titles = [cell for cell in rows[k] if isinstance(cell, str)]
        if (count := sum(bool(matches(titles, name)) for name in wanted)) > found:
            found, first = count, k
        if found == len(wanted):
            break
    places = _places(wanted)
    if found or len(places) < len(wanted):
        titles = ["" if cell is None else str(cell) for cell in rows[first]] if rows else []
        return Header(found, titles, first + 1, _above(filled, first, "the header"))
    counts = [sum(k < len(cells) and _is_value(cells[k]) for k in places) for cells in rows]
    first = next((k for k, count in enumerate(counts) if count > len(places) / 2), 0)
    titles = [f"[{k}]" for k in range(max(map(len, rows[first:]), default=0))]
    notes = _above(filled, first, "the first row of numbers")
    return Header(max(counts, default=0), titles, first, notes)


def _above(filled: Sequence[int], first: int, what: str) -> list[str]:
    count = sum(k < first for k in filled)
    return [f"skipped {count} line(s) above {what}"] if count else []


def _is_value(cell: object) -> bool:
    """Whether a cell looks like one number or one time, and not like a title or a split line."""
    if not isinstance(cell, str):
        return cell is not None
    return len(cell) <= LONGEST_TEXT and _VALUE.fullmatch(cell.strip()) is not None
