"""Excel workbooks. This needs openpyxl, the 'xlsx' extra."""

import io
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from koopman_app.lab.data.readers.limits import require_small_archive
from koopman_app.lab.data.readers.table import HEADER_WITHIN, Table, best_header
from koopman_app.lab.errors import InputError

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

_LAST_ROW = 2**20  # as in Excel


def read_workbook(
    path: Path, content: bytes, wanted: Sequence[str], sheets: Sequence[str]
) -> list[Table]:
    """The named sheets, or else the one that has the `wanted` columns. No formula is evaluated."""
    if not find_spec("openpyxl"):
        raise InputError(f"{path} is a workbook; install the 'xlsx' extra to read it")
    from openpyxl import load_workbook

    require_small_archive(path, content)
    with _naming(path):
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        found = {sheet.title: sheet for sheet in book.worksheets}
        headers = {name: best_header(_first_rows(sheet), wanted) for name, sheet in found.items()}
    if missing := [name for name in sheets if name not in found]:
        raise InputError(f"{path} has no sheet {missing[0]!r}, only {', '.join(map(repr, found))}")
    if not sheets:
        most = max((header.found for header in headers.values()), default=0)
        sheets = [name for name, header in headers.items() if header.found == most]
        if len(sheets) > 1 and most == len(wanted):
            raise InputError(
                f"{path}: the sheets {', '.join(map(repr, sheets))} all have these columns; "
                "name one or several in data.sheet"
            )
        sheets = sheets[:1]
    tables = []
    for name in sheets:
        _, titles, start, notes = headers[name]
        read = partial(_columns, path, found[name], start)
        tables.append(Table(f"{path} [{name}]", titles, read, notes=notes))
    return tables


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl raises many unrelated types for a damaged file.
        raise InputError(f"{path} is not a readable .xlsx workbook: {error}") from None


def _first_rows(sheet: "Worksheet") -> list[Sequence[object]]:
    # The stated size may be wrong, and one formatted cell can widen it to billions of cells.
    sheet.reset_dimensions()  # type: ignore[attr-defined]
    return list(sheet.iter_rows(max_row=HEADER_WITHIN, values_only=True))


def _columns(
    path: Path, sheet: "Worksheet", start: int, columns: Sequence[int], _as_text: Collection[int]
) -> dict[int, pd.Series]:
    """The table's `Reader`, for the rows after the first `start`."""
    filled = {}
    with _naming(path):
        rows = sheet.iter_rows(start + 1, _LAST_ROW, 1, max(columns) + 1, values_only=True)
        for number, cells in enumerate(rows, start + 1):
            if cells.count(None) < len(cells):
                filled[number] = [cells[k] for k in columns]
    frame = pd.DataFrame(filled.values(), list(filled), columns, dtype=object)
    return {k: frame[k] for k in columns}
