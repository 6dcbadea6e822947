"""From files and tables to samples: finding the columns, and pairing the rows of a log."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from koopman_app.lab.data.dataset import Dataset, Origins, joined, real_matrix
from koopman_app.lab.data.readers import cells
from koopman_app.lab.data.readers.array_table import Named, from_arrays, read_arrays
from koopman_app.lab.data.readers.limits import LONGEST_TEXT
from koopman_app.lab.data.readers.stamps import DAY, SECONDS, seem_rounded
from koopman_app.lab.data.readers.table import Table, split_unit
from koopman_app.lab.data.readers.text_table import read_text
from koopman_app.lab.data.readers.workbook import read_workbook
from koopman_app.lab.errors import InputError
from koopman_app.lab.files import PathLike, read_bytes
from koopman_app.lab.spec.spec import Spec
from sosmodel.support import Bools, Floats, Ints

Source: TypeAlias = Named | np.ndarray | PathLike | Sequence["Source"]
_EVEN = 1e-6  # relative; time steps that differ by less are the same but for rounding
_TELLING = re.compile(r"next|\+|time|clock|stamp|[(\[](m?s|sec|min)[)\]]", re.IGNORECASE)
_TIME_NAMES = (("time", "t"), ("timestamp", "datetime"), ("index",))
_ROUNDING = 1e-9  # keeps a step that is just at the tolerance


def load_data(spec: Spec, *tables: Source) -> Dataset:
    """Return the samples in the files that the `spec` names, or else in these `tables`.

    A table is a file, a DataFrame or a dictionary. It holds either (x, u, x_next) rows, or a log.
    The rows of a log are paired only if they follow each other by one sampling time within one
    episode; with no time column, they are taken to. That, and whatever is left out, is listed in
    the result's `notes`.

    Examples
    --------
    >>> ka.load_data(spec, {"x": [0.0, 0.1, 0.15], "u": [1.0, 0.5, 0.0]}).x_next.tolist()
    [[0.1], [0.15]]
    """
    parts = [_samples(spec, table) for table in _opened(spec, tables or spec.data.files, "table ")]
    if not parts:
        raise InputError("data.file is missing; it names the file or files with the samples")
    return joined(parts).within(spec.system, spec.data.outside)


def from_episodes(matrix: ArrayLike, n_inputs: int, *, episode_feature: bool = False) -> Dataset:
    """Return the samples in pykoop's data matrix, whose rows are evenly spaced in time.

    A step with a NaN or a masked value is left out, with a note.

    Parameters
    ----------
    matrix
        Its columns are the states and the inputs. A list of matrices holds several trajectories.
    n_inputs
        How many of the last columns are inputs.
    episode_feature
        Whether a first column, before the states, numbers the episodes.

    Examples
    --------
    >>> log = np.array([[0.0, 1.0], [0.1, 0.5], [0.15, 0.0]])
    >>> ka.from_episodes(log, n_inputs=1).x_next.tolist()
    [[0.1], [0.15]]
    """
    items = (
        list(matrix)
        if isinstance(matrix, list | tuple | np.ndarray) and np.iterable(matrix)
        else []
    )
    runs = items if items and np.ndim(items[0]) == 2 else [matrix]
    parts = []
    for k, run in enumerate(runs, start=1):
        name = f"trajectory {k}" if len(runs) > 1 else "the matrix"
        table = real_matrix(run, name)
        episodes, signals = (table[:, 0], table[:, 1:]) if episode_feature else (None, table)
        if not 0 < n_inputs < signals.shape[1]:
            raise InputError(
                f"{signals.shape[1]} signal columns cannot hold states and {n_inputs} inputs"
            )
        now, then = _successive(np.zeros(len(table)) if episodes is None else episodes)
        if len(now):
            x, u = signals[:, :-n_inputs], signals[:, -n_inputs:]
            parts.append(_complete(name, x[now], u[now], x[then], now + 1, []))
    if not parts:
        raise InputError("no episode has two rows, so there is no sample")
    return joined(parts)


def _opened(spec: Spec, sources: Sequence[Source], prefix: str) -> Iterator[Table]:
    for k, source in enumerate(sources, start=1):
        if isinstance(source, str | os.PathLike):
            yield from _read(spec, Path(source))
        elif isinstance(source, Named | np.ndarray):
            yield from_arrays(source, f"{prefix}{k}")
        elif isinstance(source, list | tuple):
            yield from _opened(spec, source, prefix if len(sources) == 1 else f"{prefix}{k}.")
        else:
            raise InputError(
                "load_data takes files, DataFrames or dictionaries; for plain arrays use Dataset "
                "or from_episodes"
            )


def _read(spec: Spec, path: Path) -> list[Table]:
    content, suffix = read_bytes(path), path.suffix.lower()
    wanted = _titles(spec, spec.system.states.names + spec.system.inputs.names)
    wanted += [title for title in (spec.data.time, spec.data.episode) if title]
    if suffix in (".npy", ".npz", ".mat") or content.startswith((b"\x93NUMPY", b"MATLAB 5")):
        return [read_arrays(path, content)]
    if content.startswith(b"PK\x03\x04") and b"xl/" in content:
        return read_workbook(path, content, wanted, spec.data.sheets)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is an archive, or a workbook of another kind than .xlsx")
    return [read_text(path, content, wanted, spec.data)]


def _titles(spec: Spec, names: Sequence[str]) -> list[str]:
    return [spec.data.columns.get(name, name) for name in names]


def _columns(spec: Spec, table: Table) -> tuple[list[int], int | None]:
    """The columns of x and u, then those of x_next or the time; and the time's column, if any."""
    states, inputs, time = spec.system.states.names, spec.system.inputs.names, None
    columns = [table.require(title) for title in _titles(spec, states + inputs)]
    successors = [
        spec.data.columns.get(f"{x}_next", f"{title}_next")
        for x, title in zip(states, _titles(spec, states), strict=True)
    ]
    is_log = all(table.find(title) is None for title in successors)
    if not is_log:
        columns += [table.require(title) for title in successors]
    else:
        found = (_unused(table, columns, *names) for names in _TIME_NAMES)
        customary = (column for column in found if column is not None)
        time = table.require(spec.data.time) if spec.data.time else next(customary, None)
        if time is not None:
            columns.append(time)
        else:
            _require_log(table, columns, successors[0])
    if twice := [k for k in columns if columns.count(k) > 1]:
        raise InputError(
            f"{table.source}: the column {table.header[twice[0]]!r} would stand for two signals"
        )
    return columns, time


def _require_log(table: Table, taken: list[int], successor: str) -> None:
    """Rows are not paired in their order if a column that is not used may say otherwise."""
    for k, title in enumerate(table.header):
        if k not in taken and _TELLING.search(title[:LONGEST_TEXT]):
            raise InputError(
                f"{table.source} has neither the column {successor!r} nor a time column, and "
                f"{title.strip()[:40]!r} may be one; name it in data.columns or data.time"
            )


def _samples(spec: Spec, table: Table) -> Dataset:
    columns, time = _columns(spec, table)
    n, m = len(spec.system.states), len(spec.system.inputs)
    is_log = len(columns) == n + m + (time is not None)
    labels = _episode_column(spec, table, columns) if is_log else []
    read = table.read(sorted({*columns, *labels, *([0] if table.is_file else [])}), labels)
    _require_one_length(table, read, columns[0], columns[n : n + m] if is_log else [])
    frame = cells.numbers(table, read, columns, time, spec.data.decimal)
    episodes = _episodes(table, labels[0], read, frame.index) if labels else np.zeros(len(frame))
    below = "" if time is None else "".join(cells.words_in(read[time].iloc[:1]))
    del read  # A long log must not be held several times over.
    name, notes, rows = Path(table.source).name, table.notes, frame.index.to_numpy()
    x, u, rest = np.split(frame.to_numpy(), [n, n + m], axis=1)
    if not is_log:
        return _complete(name, x, u, rest, rows, notes)

    now, then = _successive(episodes)
    if time is None:
        paired = _in_succession(table, rows, now, then)
    else:
        unit = split_unit(table.header[time])[1] or below.strip("[]()")
        try:
            paired = _on_time(spec, rest[now, 0], rest[then, 0], unit, rows[now], notes)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    now, then = now[paired], then[paired]
    return _complete(name, x[now], u[now], x[then], rows[now], notes)


def _require_one_length(
    table: Table, read: Mapping[int, pd.Series], first: int, inputs: Sequence[int]
) -> None:
    """A log may end with a state whose `inputs` were never applied."""
    if any(not 0 <= len(read[first]) - len(read[k]) <= (k in inputs) for k in read):
        named = {table.header[k]: len(column) for k, column in read.items()}
        raise InputError(f"{table.source}: the columns differ in length: {named}")


def _in_succession(table: Table, rows: Ints, now: Ints, then: Ints) -> Bools:
    """Which steps of a log without a time cross no blank or skipped line."""
    gaps, stretch = np.diff(rows), np.zeros(len(rows), dtype=np.int64)
    if len(gaps):  # Some files have a blank line after every row.
        stretch[1:] = np.cumsum(gaps > gaps.min())
    paired = np.asarray(stretch[now] == stretch[then])
    if not paired.any():
        raise InputError(f"{table.source} has no two rows in succession")
    notes = table.notes
    notes.append("there is no time column, so successive rows count as one sampling time apart")
    if not paired.all():
        notes.append(f"{(~paired).sum():,} step(s) across a blank or skipped line are not paired")
    return paired


def _complete(
    name: str, x: Floats, u: Floats, x_next: Floats, rows: Ints, notes: list[str]
) -> Dataset:
    """The samples in which no value is missing."""
    whole = ~np.any([np.isnan(part).any(axis=1) for part in (x, u, x_next)], axis=0)
    if not whole.any():
        raise InputError(f"{name}: every sample has a missing value; the first is at row {rows[0]}")
    if not whole.all():
        notes.append(
            f"skipped {(~whole).sum():,} of {len(whole):,} samples with a missing value (the first "
            f"starts at row {rows[whole.argmin()]})"
        )
        x, u, x_next, rows = x[whole], u[whole], x_next[whole], rows[whole]
    told = tuple(f"{name}: {note}" for note in notes)
    return Dataset(x, u, x_next, origins=Origins.numbered(f"{name} row", rows), notes=told)


def _unused(table: Table, taken: list[int], *names: str) -> int | None:
    """A column with a customary name, unless it already stands for a state or an input."""
    return table.find(*(name for name in names if table.find(name) not in taken))


def _episode_column(spec: Spec, table: Table, taken: list[int]) -> list[int]:
    """The column that tells runs apart, as a list that is empty if there is none."""
    title = spec.data.episode
    column = table.require(title) if title else _unused(table, taken, "episode")
    return [] if column is None else [column]


def _episodes(table: Table, column: int, read: Mapping[int, pd.Series], rows: pd.Index) -> Ints:
    """A number for the episode of each of these rows."""
    labels = cells.texts_of(read[column]).reindex(rows)
    if labels.isna().any():
        raise table.fault(labels.isna().idxmax(), column, "the cell is empty")
    return np.asarray(pd.factorize(labels)[0])


def _successive(episodes: np.ndarray) -> tuple[Ints, Ints]:
    """Each row and the next one of the same episode, even if episodes are interleaved."""
    order = np.argsort(episodes, kind="stable")
    same = episodes[order][:-1] == episodes[order][1:]
    now, then = order[:-1][same], order[1:][same]
    return now[np.argsort(now)], then[np.argsort(now)]


def _on_time(
    spec: Spec, starts: Floats, ends: Floats, unit: str, rows: Ints, notes: list[str]
) -> Bools:
    """Which steps take one sampling time. The others, and any jitter, go into `notes`."""
    period, tolerance = spec.system.sampling_time, spec.data.time_tolerance

    def on_time(scale: float) -> tuple[Bools, Bools]:
        is_even = np.abs(scale * (ends - starts) / period - 1) <= tolerance + _ROUNDING
        if is_even.all():
            return is_even, ~is_even
        return is_even, ~is_even & seem_rounded(starts, ends, period / scale, tolerance)

    # The sampling time is in the log's own unit, or else in seconds.
    scale = max(1, SECONDS.get(unit.lower(), 1), key=lambda factor: np.sum(on_time(factor)))
    if scale != 1:
        notes.append(f"the time is in {unit}, and system.sampling_time is read as seconds")
    steps, (is_even, is_rounded) = scale * (ends - starts), on_time(scale)
    paired = is_even | is_rounded
    if not paired.any():
        known = steps[~np.isnan(steps)]
        typical = f"its typical step is {np.median(known):g}" if len(known) else "it has no step"
        if len(known) and np.isclose(DAY * np.median(known), period, rtol=tolerance, atol=0):
            typical += ", so the time counts days, as a spreadsheet's do; format it as a time"
        raise InputError(f"no two rows are system.sampling_time = {period:g} apart; {typical}")
    if is_rounded.any():
        notes.append(
            f"{is_rounded.sum():,} steps are off only by the rounding of their stamps, and count "
            f"as {period:g} (first: after row {rows[is_rounded.argmax()]})"
        )
    if (is_unknown := np.isnan(steps)).any():
        notes.append(
            f"{is_unknown.sum():,} of {len(steps):,} steps are not paired, since a time is missing "
            f"(first: after row {rows[is_unknown.argmax()]})"
        )
    if (is_off := ~paired & ~is_unknown).any():
        notes.append(
            f"{is_off.sum():,} of {len(steps):,} steps are not paired, being over "
            f"{tolerance:.0%} off the sampling time (first: {steps[is_off.argmax()]:g} after row "
            f"{rows[is_off.argmax()]})"
        )
    if np.abs(steps[is_even] / period - 1).max(initial=0) > _EVEN:
        notes.append(
            f"uneven sampling: paired steps run from {steps[is_even].min():.6g} to "
            f"{steps[is_even].max():.6g}, and all count as {period:g}"
        )
    return paired
