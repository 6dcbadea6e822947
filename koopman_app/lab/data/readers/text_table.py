"""CSV and TSV files, however a spreadsheet or a logger saved them.

The spec's names find the header and the delimiter in the first lines, and pandas reads the rest.
"""

import csv
import io
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import pandas as pd

from koopman_app.lab.data.readers.cells import told_mark
from koopman_app.lab.data.readers.limits import MAX_COLUMNS
from koopman_app.lab.data.readers.table import HEADER_WITHIN, Header, Table, best_header
from koopman_app.lab.errors import InputError
from koopman_app.lab.files import encoding_of
from koopman_app.lab.spec.source import DataSource

# The comma is late, since it also splits 1,5;2,5 into cells, some of which are numbers.
_DELIMITERS = (";", "\t", "|", ",", " ")
_HEAD = 2**16  # bytes that show the encoding
_PARTS_OF_A_CHARACTER = bytes(range(128, 256))  # in UTF-8; the head must not end within one
_CELLS_AT_ONCE = 2**17  # A cell of text makes only so many others text, which is slow to read.


def read_text(path: Path, content: bytes, wanted: Sequence[str], source: DataSource) -> Table:
    """A delimited file. Its header is the first line that has the `wanted` names."""
    encoding = source.encoding or encoding_of(content[:_HEAD].rstrip(_PARTS_OF_A_CHARACTER))
    lines = [line.lstrip("\ufeff") for line in islice(_opened(content, encoding), HEADER_WITHIN)]
    if "\0" in "".join(lines).rstrip("\0"):
        raise InputError(f"{path} is not text, a workbook, or a NumPy or MATLAB file")
    if not "".join(lines).strip():
        raise InputError(f"{path} has no rows")
    delimiter, header = _locate_header(lines, wanted)
    if len(header.titles) > MAX_COLUMNS:
        raise InputError(f"{path} has a line of more than the limit of {MAX_COLUMNS:,} cells")
    body = _Body(path, content, encoding, delimiter, header)
    table = Table(str(path), header.titles, body.read, notes=header.notes)
    table.groups_by_dots = delimiter == ";"
    columns = [k for k in map(table.find, wanted) if k is not None]
    first_rows = body.read(columns, columns, HEADER_WITHIN)
    table.decimal = source.decimal or told_mark(first_rows.values())
    table.read = replace(body, decimal=table.decimal).read
    return table


def _opened(content: bytes, encoding: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace")


def _locate_header(lines: Sequence[str], wanted: Sequence[str]) -> tuple[str, Header]:
    """The delimiter and the line under which the most wanted names appear."""
    headers = {
        delimiter: best_header([_cells(line, delimiter) for line in lines], wanted)
        for delimiter in _DELIMITERS
    }
    return max(headers.items(), key=lambda pair: pair[1].found or (pair[0] == ",") / 2)


def _cells(line: str, delimiter: str) -> list[str]:
    """The cells of one line. Between spaces, ``h [m]`` is one title, and so is ``# x``."""
    cells: list[str] = []
    with suppress(csv.Error):  # A line that is no row of a table has no cells.
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []):
            is_unit = cells and cell.startswith(("[", "(")) and cells[-1][-1:].isalnum()
            if delimiter == " " and (is_unit or cells in (["#"], ["%"])):
                cells[-1] += f" {cell}"
            else:
                cells.append(cell)
    return cells


@dataclass(frozen=True)
class _Body:
    """The rows below a header. Without a `decimal` mark, all their cells stay text."""

    path: Path
    content: bytes
    encoding: str
    delimiter: str
    header: Header
    decimal: str | None = None

    def read(
        self, columns: Sequence[int], as_text: Collection[int], rows: int | None = None
    ) -> dict[int, pd.Series]:
        """The table's `Reader`, for at most so many `rows`."""
        width = len(self.header.titles)
        lines = _opened(self.content, self.encoding)
        for _ in range(self.header.start):
            lines.readline()
        try:
            chunks = pd.read_csv(
                _Numbered(lines, self.delimiter, width),
                sep=r"\s+" if self.delimiter == " " else self.delimiter,
                usecols=sorted({0, *columns, width}),
                dtype={str(k): object for k in as_text} if self.decimal else object,
                decimal=self.decimal or ".",
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
                chunksize=_CELLS_AT_ONCE // (width + 1),
                nrows=rows,
            )
            frame = pd.concat(chunks).rename(columns=int)
        except ValueError as error:
            raise InputError(f"{self.path}: not a readable table: {error}") from None
        frame.index += self.header.start + 1
        # pandas would drop a cell too many, and give the others to the wrong columns.
        beyond = frame.loc[frame[width].notna(), [0, width]].astype(str)
        for row, first, cell in beyond.itertuples():
            if cell.strip() and not str(first).startswith(("#", "%")):
                raise InputError(
                    f"{self.path}, row {row}, column {width + 1}: the row has more cells than the "
                    "first one (decimal commas need another delimiter, or quotes)"
                )
        return {k: frame[k] for k in columns}


class _Numbered(io.TextIOBase):
    """Some lines under the titles 0, 1, ..., of which there is one more than the table's width."""

    def __init__(self, lines: io.TextIOWrapper, delimiter: str, width: int) -> None:
        self._lines, self._delimiter, self._width = lines, delimiter, width
        self._titles = delimiter.join(map(str, range(width + 1))) + "\n"

    def read(self, size: int | None = -1) -> str:
        text = (self._lines.read(size) + self._lines.readline()).rstrip("\x1a\0")
        if "\0" in text:
            raise ValueError("it is not text all through")
        before, end, last = text.rpartition("\n")
        if len(_cells(last, self._delimiter)) < self._width:
            # The logger stopped in this line, perhaps within a number.
            text = before + end + last.rpartition(self._delimiter)[0]
        titles, self._titles = self._titles, ""
        return titles + text.lstrip("\ufeff")
