"""Tables from named arrays: NumPy and MATLAB files, dictionaries and DataFrames."""

import io
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from koopman_app.lab.data.readers.limits import require_few_values, require_small_archive
from koopman_app.lab.data.readers.table import Table
from koopman_app.lab.errors import InputError

_PICKLED = "holds pickled objects, and loading them would run code; save numeric arrays"


@runtime_checkable
class Named(Protocol):
    """A dictionary of arrays, or a DataFrame."""

    def items(self) -> Iterable[tuple[object, object]]:
        """Each name with its values."""


def from_arrays(arrays: Named | np.ndarray, source: str) -> Table:
    """Each vector is a column. Column k of a matrix X is ``X[k]``, and a field is ``s.field``."""
    pairs = [("", arrays)] if isinstance(arrays, np.ndarray) else arrays.items()
    named = [pair for name, value in pairs for pair in _columns(_title(name), value)]
    taken = {name for name, _ in named}
    named += [(name, column) for name, column in _index(arrays) if name not in taken]

    def read(columns: Sequence[int], _as_text: Collection[int]) -> dict[int, pd.Series]:
        return {k: pd.Series(named[k][1], range(1, len(named[k][1]) + 1)) for k in columns}

    return Table(source, [name for name, _ in named], read, is_file=False)


def read_arrays(path: Path, content: bytes) -> Table:
    """A .npy, .npz or .mat file. Pickled objects are never loaded."""
    stream, pickled = io.BytesIO(content), []
    try:
        if path.suffix.lower() == ".mat" or content.startswith(b"MATLAB"):
            from scipy.io import loadmat, whosmat  # slow to import

            require_few_values(str(path), sum(math.prod(shape) for _, shape, _ in whosmat(stream)))
            stored = loadmat(stream, simplify_cells=True)
            arrays = {key: value for key, value in stored.items() if not key.startswith("__")}
        elif isinstance(stored := np.load(stream, allow_pickle=False), np.ndarray):
            arrays = {"": stored}
        else:
            require_small_archive(path, content, is_text=False)
            arrays = {}
            for key in stored:
                try:
                    arrays[key] = stored[key]
                except ValueError as error:
                    if "allow_pickle" not in str(error):
                        raise
                    pickled.append(key)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(
            f"{path} is a MATLAB v7.3 file; save it again with save(..., '-v7')"
        ) from None
    except Exception as error:  # The readers raise many unrelated types for a damaged file.
        raise InputError(f"{path} is not a readable file of numeric arrays: {error}") from None
    table = from_arrays(arrays | {key: [] for key in pickled}, str(path))
    table.unreadable = {table.header.index(key): _PICKLED for key in pickled}
    return table


def _title(name: object) -> str:
    """A DataFrame's second header row holds units, as a rule."""
    return f"{name[0]} [{name[-1]}]" if isinstance(name, tuple) else str(name)


def _index(frame: object) -> Iterator[tuple[str, np.ndarray]]:
    """A DataFrame's named index levels. An unnamed one counts only if it could be a time."""
    index = getattr(frame, "index", None)
    for level, name in enumerate(getattr(index, "names", ())):
        assert index is not None
        values = index.get_level_values(level)
        if name is not None or values.dtype.kind in "fmM":
            yield "index" if name is None else str(name), np.asarray(values)


def _columns(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, Mapping):
        for key, part in value.items():
            yield from _columns(f"{name}.{key}" if name else key, part)
        return
    array = np.asarray(value, dtype=object if isinstance(value, list) else None)
    require_few_values(name or "an array", array.size)
    if array.dtype.names:
        fields = value if isinstance(value, np.ndarray) else array
        yield from _columns(name, {key: fields[key] for key in array.dtype.names})
        return
    if isinstance(value, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(value), np.array(None), array)
    array = np.atleast_1d(np.squeeze(array))
    if array.ndim == 1:
        yield name, array
    elif array.ndim == 2:
        # A log has more samples than signals, whichever way it was stored.
        for k, column in enumerate(array.T if len(array) >= array.shape[1] else array):
            yield f"{name}[{k}]", column
