"""Excel workbooks. This needs openpyxl, the 'xlsx' extra."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path

from koopman_app.errors import InputError
from koopman_app.inputs.table import Record, Table, best_header, from_records


def read_workbook(
    path: Path, content: bytes, wanted: Sequence[str], sheets: Sequence[str]
) -> list[Table]:
    """The named sheets, or else the one that has the `wanted` columns. No formula is evaluated."""
    found = _sheets(path, content)
    if missing := [name for name in sheets if name not in found]:
        raise InputError(f"{path} has no sheet {missing[0]!r}, only {', '.join(map(repr, found))}")
    headers = {name: best_header(records, wanted) for name, records in found.items()}
    if not sheets:
        most = max((count for count, _ in headers.values()), default=0)
        sheets = [name for name, (count, _) in headers.items() if count == most]
        if len(sheets) > 1 and most == len(wanted):
            raise InputError(
                f"{path}: the sheets {', '.join(map(repr, sheets))} all have these columns; "
                "name one or several in data.sheet"
            )
        sheets = sheets[:1]
    return [from_records(f"{path} [{name}]", found[name], headers[name][1]) for name in sheets]


def _sheets(path: Path, content: bytes) -> dict[str, list[Record]]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{path} is a workbook; install the 'xlsx' extra to read it") from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except Exception as error:  # It raises many unrelated types for a damaged file.
        raise InputError(f"{path} is not a readable .xlsx workbook: {error}") from None
    return {
        sheet.title: [
            (number, cells)
            for number, cells in enumerate(sheet.iter_rows(values_only=True), start=1)
            if any(cell is not None for cell in cells)
        ]
        for sheet in book.worksheets
    }
