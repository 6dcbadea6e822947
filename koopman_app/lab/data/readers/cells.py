"""From a table's cells to numbers. A missing value becomes NaN, and any other fault an error."""

import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from koopman_app.lab.data.readers.stamps import in_seconds
from koopman_app.lab.data.readers.table import Table
from koopman_app.lab.errors import InputError

_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "nat", "none", "null"}
_MISSING |= {"#div/0!", "#value!", "#num!", "#ref!"}
_SUMMARY = r"(totals?|sum|mean|average|min|max):*"
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_TYPOGRAPHY = str.maketrans("−\u00a0\u202f", "-  ")
_TYPOGRAPHY |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # full-width signs


def _pattern(decimal: str, grouping: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping} '’][0-9]{{3}})+)"
    return rf"[-+]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_ANY_NUMBER = "|".join(f"(?:{pattern})" for pattern in _NUMBER.values())


def texts_of(cells: pd.Series) -> pd.Series:
    """The cells that are not missing, as plain text."""
    texts = cells.dropna().map(str).astype(object).str.translate(_TYPOGRAPHY).str.strip()
    return texts[~texts.str.lower().isin(_MISSING)]


def words_in(cells: pd.Series) -> pd.Series:
    """The text of the cells that do not hold numbers already."""
    return texts_of(cells[~_are_numbers(cells)])


def told_mark(columns: Iterable[pd.Series]) -> str | None:
    """The decimal mark that the first telling cell uses. "1,234" alone tells nothing."""
    for texts in map(texts_of, columns):
        has_point, has_comma = (texts.str.fullmatch(_NUMBER[mark]) for mark in ".,")
        if (telling := has_point != has_comma).any():
            return "." if has_point[telling].iloc[0] else ","
    return None


def numbers(
    table: Table, cells: Mapping[int, pd.Series], columns: Sequence[int], time: int | None,
    decimal: str | None,
) -> pd.DataFrame:  # fmt: skip
    """Return some `columns` side by side, by their rows' numbers. Time stamps become seconds.

    Rows without numbers are left out, and the table gets a note. `cells` has the first column too.
    """
    if time is not None and cells[time].dtype.kind in "mM":
        cells = {**cells, time: (cells[time] - cells[time].min()).dt.total_seconds()}
    texts = {k: words_in(cells[k]) for k in cells.keys() & {0, *columns}}
    values = pd.DataFrame({k: _given_numbers(cells[k]) for k in columns}, copy=False)
    if time is not None and len(stamps := in_seconds(texts[time]).dropna()):
        values.loc[stamps.index, time] = stamps
        texts[time] = texts[time].drop(stamps.index)
    remarks = _remarks(table, values, texts)
    if len(remarks):
        table.notes.append(
            f"skipped {len(remarks):,} row(s) without numbers (first: row {remarks[0]})"
        )
        values = values.drop(remarks)
    texts = {k: texts[k].drop(remarks, errors="ignore") for k in columns}
    mark = decimal or table.decimal or told_mark(texts.values()) or _untold_mark(table, texts)
    for k in (k for k in columns if len(texts[k])):
        for row, text in texts[k][~texts[k].str.fullmatch(_NUMBER[mark])].items():
            kind = "a number or a time stamp" if k == time else "a number"
            other = f" with the decimal mark {mark!r}" if re.fullmatch(_ANY_NUMBER, text) else ""
            raise table.fault(row, k, f"{text[:40]!r} is not {kind}{other}")
        values.loc[texts[k].index, k] = texts[k].str.translate(_TO_PLAIN[mark]).astype(float)
    if table.is_file and (is_blank := values.isna().all(axis=1)).any():
        values = values[~is_blank]
    _require_values(table, values)
    return values


def _are_numbers(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind in "biuf":
        return pd.Series(True, cells.index)
    is_number = (isinstance(cell, float | Real | Decimal | np.bool_) for cell in cells.to_numpy())
    return pd.Series(np.fromiter(is_number, bool), cells.index)


def _given_numbers(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind in "biuf":
        return cells.astype(float)
    return cells.astype(object).where(_are_numbers(cells), np.nan).astype(float)


def _remarks(table: Table, values: pd.DataFrame, texts: Mapping[int, pd.Series]) -> pd.Index:
    """The rows that have text and no number: units, comments, totals or a repeated header."""
    words = pd.DataFrame({k: texts[k] for k in values}, dtype=object).sort_index()
    is_spelt = words.apply(lambda column: column.str.fullmatch(_ANY_NUMBER, na=False)).astype(bool)
    is_number = is_spelt | values.loc[words.index].notna()
    for row in words.index[:1].intersection(values.index[:1]):
        if (words.loc[row].notna() & ~is_spelt.loc[row]).any():  # Among units, 1 is one too.
            is_number.loc[row] &= (words.loc[row] != "1") & (values.loc[row] != 1)
    found = words.index[~is_number.any(axis=1).to_numpy(bool)]
    if not table.is_file:
        return found
    pattern = r"[#%](\s.*)?" + (f"|{_SUMMARY}" if 0 in values else "")
    return found.union(texts[0].index[texts[0].str.fullmatch(pattern, case=False).to_numpy(bool)])


def _untold_mark(table: Table, texts: Mapping[int, pd.Series]) -> str:
    """The point, unless a cell such as "1,234" would mean another number with the comma."""
    marks = "[.,]" if table.groups_by_dots else ","
    for k, column in texts.items():
        is_unclear = column.str.fullmatch(_ANY_NUMBER) & column.str.contains(marks)
        for row, text in column[is_unclear].items():
            problem = "may have a decimal mark or a thousands separator"
            raise table.fault(row, k, f'{text!r} {problem}; set data.decimal to "." or ","')
    return "."


def _require_values(table: Table, values: pd.DataFrame) -> None:
    if not len(values):
        raise InputError(f"{table.source} has no rows of data")
    for k, column in values.items():
        if column.isna().all():
            raise table.fault(values.index[0], k, "the whole column is empty")
        if (is_infinite := np.isinf(column)).any():
            raise table.fault(is_infinite.idxmax(), k, "the value is infinite or too large")
