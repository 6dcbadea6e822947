"""From a table's cells to numbers. A missing value becomes NaN, and any other fault an error."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real

import numpy as np

from koopman_app.data.readers.stamps import Stamps
from koopman_app.data.readers.table import Table
from sosmodel.support import Bools, Floats

_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "nat", "none", "null"}
_MISSING |= {"#div/0!", "#value!", "#num!", "#ref!"}
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "min", "max"}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_TYPOGRAPHY = str.maketrans("−\u00a0\u202f", "-  ")
_TYPOGRAPHY |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # full-width signs


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping} '’][0-9]{{3}})+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def text_of(cell: object) -> str:
    """A cell as plain text; empty if its value is missing."""
    text = str(cell).translate(_TYPOGRAPHY).strip()
    return "" if text.lower() in _MISSING else text


def remarks(table: Table, columns: Sequence[int]) -> Bools:
    """The rows that have no number in these columns.

    They are units, comments or a repeated header; right below the header, 1 is a unit. A file's
    rows also count if they are commented out, or if they sum the others up.
    """
    chosen = [table.columns[k] for k in columns]
    found = np.zeros(max(map(len, chosen)), dtype=bool)
    if table.rows is None and any(column.dtype.kind not in "OSU" for column in chosen):
        return found
    for index, cells in enumerate(zip(*chosen, strict=False)):
        first = "" if table.rows is None else text_of(table.columns[0][index]).lower()
        if first.startswith(("# ", "% ")) or (0 in columns and first.rstrip(":") in _SUMMARIES):
            found[index] = True
        elif not any(_is_number(cell) and (index or text_of(cell) != "1") for cell in cells):
            found[index] = table.rows is not None or any(map(text_of, cells))
    return found


def numbers(
    table: Table, columns: Sequence[int], skipped: Bools, decimal: str | None, time: int | None
) -> Floats:
    """These columns side by side, with NaN in the `skipped` rows. Time stamps become seconds."""
    values, texts = np.full((len(skipped), len(columns)), np.nan), []
    for place, k in enumerate(columns):
        column, stamps = table.columns[k], Stamps()
        if column.dtype.kind in "mM" and k == time:
            start = column[np.isnat(column).argmin()]
            column = (column - start) / np.timedelta64(1, "s")
        if column.dtype.kind in "biuf":
            values[: len(column), place] = column
            continue
        for index in np.flatnonzero(~skipped[: len(column)]).tolist():
            cell = column[index]
            if isinstance(cell, Real | Decimal | np.bool_):
                values[index, place] = float(cell)
            elif k == time and (seconds := stamps.seconds(cell)) is not None:
                values[index, place] = seconds
            elif text := text_of(cell):
                texts.append((index, place, text))

    mark = decimal or _decimal_mark(table, columns, texts)
    for index, place, text in texts:
        if not _NUMBER[mark].fullmatch(text):
            kind = "a number or a time stamp" if columns[place] == time else "a number"
            other = f" with the decimal mark {mark!r}" if _is_number(text) else ""
            raise table.fault(index, columns[place], f"{text[:40]!r} is not {kind}{other}")
        values[index, place] = float(text.translate(_TO_PLAIN[mark]))
    is_empty = np.isnan(values).all(axis=0)
    if is_empty.any():
        column_number = columns[is_empty.argmax()]
        raise table.fault(int(skipped.argmin()), column_number, "the whole column is empty")
    if np.isinf(values).any():
        index, place = np.argwhere(np.isinf(values))[0].tolist()
        raise table.fault(index, columns[place], "the value is infinite or too large")
    return values


def _is_number(cell: object) -> bool:
    if isinstance(cell, Real):
        return not math.isnan(cell)
    text = text_of(cell)
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def _decimal_mark(table: Table, columns: Sequence[int], texts: list[tuple[int, int, str]]) -> str:
    """The mark that the first telling cell uses. "1,234" alone tells nothing."""
    unclear = None
    for index, place, text in texts:
        fitting = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
        if len(fitting) == 1:
            return fitting[0]
        if fitting and unclear is None and ("," in text or ("." in text and table.groups_by_dots)):
            unclear = table.fault(
                index,
                columns[place],
                f"{text!r} may have a decimal mark or a thousands separator; set data.decimal to "
                '"." or ","',
            )
    if unclear is not None:
        raise unclear
    return "."
