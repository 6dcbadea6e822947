"""Excel workbooks. This needs openpyxl, the 'xlsx' extra."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from koopman_app.data.readers.limits import require_small_archive
from koopman_app.data.readers.stamps import SerialTime
from koopman_app.data.readers.table import Record, Table, best_header, from_records
from koopman_app.errors import InputError

if TYPE_CHECKING:
    from openpyxl import Workbook


def read_workbook(
    path: Path, content: bytes, wanted: Sequence[str], sheets: Sequence[str]
) -> list[Table]:
    """The named sheets, or else the one that has the `wanted` columns. No formula is evaluated."""
    found = _sheets(path, content, sheets)
    headers = {name: best_header(records, wanted) for name, records in found.items()}
    if not sheets:
        most = max((header.found for header in headers.values()), default=0)
        sheets = [name for name, header in headers.items() if header.found == most]
        if len(sheets) > 1 and most == len(wanted):
            raise InputError(
                f"{path}: the sheets {', '.join(map(repr, sheets))} all have these columns; "
                "name one or several in data.sheet"
            )
        sheets = sheets[:1]
    return [from_records(f"{path} [{name}]", found[name], headers[name]) for name in sheets]


def _sheets(path: Path, content: bytes, names: Sequence[str]) -> dict[str, list[Record]]:
    """The rows of these sheets, or of all if none is named."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{path} is a workbook; install the 'xlsx' extra to read it") from None
    require_small_archive(path, content)
    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        titles = [sheet.title for sheet in book.worksheets]
        found = {own: list(_records(book, own)) for own in titles if own in (names or titles)}
    except Exception as error:  # It raises many unrelated types for a damaged file.
        raise InputError(f"{path} is not a readable .xlsx workbook: {error}") from None
    if missing := [name for name in names if name not in titles]:
        raise InputError(f"{path} has no sheet {missing[0]!r}, only {', '.join(map(repr, titles))}")
    return found


def _records(book: Workbook, title: str) -> Iterator[Record]:
    """The cells that hold something.

    This uses openpyxl's parser directly. Its public ways make every cell of the rectangle that the
    sheet spans, which one formatted cell can widen to billions, and round times to milliseconds.
    """
    from openpyxl.worksheet._reader import WorkSheetParser

    sheet, time_styles = book[title], vars(book)["_date_formats"]
    with sheet._get_source() as source:  # type: ignore[attr-defined]  # noqa: SLF001
        parser = WorkSheetParser(source, vars(sheet)["_shared_strings"], data_only=True)
        for number, cells in parser.parse():
            filled: dict[int, object] = {}
            for cell in (cell for cell in cells if cell["value"] is not None):
                is_time = cell["data_type"] == "n" and cell["style_id"] in time_styles
                value = SerialTime(cell["value"], book.epoch) if is_time else cell["value"]
                filled[cell["column"] - 1] = value
            if filled:
                yield number, filled
