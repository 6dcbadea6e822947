"""CSV and TSV files, however a spreadsheet or a logger saved them."""

import csv
import io
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from koopman_app.data.readers.limits import MAX_COLUMNS
from koopman_app.data.readers.table import Header, Table, best_header, from_records
from koopman_app.errors import InputError
from koopman_app.files import unicode_text

_CODE_PAGES = (
    "cp1252", "cp1253", "cp1250", "cp1251", "cp932", "gbk", "cp949", "mac_roman",
    "cp437", "latin-1",
)  # fmt: skip
# The comma is late, since it also splits 1,5;2,5 into cells, some of which are numbers.
_DELIMITERS = (";", "\t", "|", ",", " ")


def read_text(path: Path, content: bytes, wanted: Sequence[str]) -> Table:
    """A delimited file. Its header is the first line that has the `wanted` names.

    Looking for known names settles the code page and the delimiter with no guessing.
    """
    text, delimiter, header = _locate_header(content, wanted)
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is not text, a workbook, or a NumPy or MATLAB file")
    try:
        records = list(_records(text, delimiter))
    except csv.Error as error:
        raise InputError(f"{path}: not a readable table: {error}") from None
    width = len(records[header.start][1]) if records else 0
    first = "the header" if header.has_titles else "the first row"
    for row, cells in records[header.start + 1 :]:
        if any(cell.strip() for cell in cells[width:]) and not cells[0].startswith(("#", "%")):
            raise InputError(
                f"{path}, row {row}, column {width + 1}: the row has more cells than {first} "
                "(decimal commas need another delimiter, or quotes)"
            )
    if records and len(records[-1][1]) < width and not text.endswith(("\n", "\r")):
        del records[-1][1][-1]  # The logger stopped in this line, perhaps within a number.
    table = from_records(str(path), records, header)
    table.groups_by_dots = delimiter == ";"
    return table


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """(line number, cells) for each line that is not blank."""
    lines = io.StringIO(text.rstrip("\x1a\0"), newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if len(cells) > MAX_COLUMNS:
            raise csv.Error(
                f"line {reader.line_num} has more than the limit of {MAX_COLUMNS:,} cells"
            )
        if delimiter == " ":
            if cells[:1] in (["#"], ["%"]):
                cells[:2] = ["".join(cells[:2])]  # numpy.savetxt's header, or a comment
            cells = _with_units_joined(cells)
        if any(cell.strip() for cell in cells):
            yield reader.line_num, cells


def _with_units_joined(cells: list[str]) -> list[str]:
    """Between spaces, ``h [m]`` is one title."""
    joined: list[str] = []
    for cell in cells:
        if joined and cell.startswith(("[", "(")) and joined[-1][-1:].isalnum():
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _locate_header(content: bytes, wanted: Sequence[str]) -> tuple[str, str, Header]:
    """The text, delimiter and record under which the most wanted names appear."""
    known = unicode_text(content)
    texts = [known] if known is not None else (content.decode(p, "replace") for p in _CODE_PAGES)
    best, most = (known or content.decode("latin-1"), ",", Header(0, 0)), 0
    for text in texts:
        for delimiter in _DELIMITERS:
            with suppress(csv.Error):
                header = best_header(_records(text, delimiter), wanted)
                if header.found > most:
                    best, most = (text, delimiter, header), header.found
            if most == len(wanted):
                return best
    return best
