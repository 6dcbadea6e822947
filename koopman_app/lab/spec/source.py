"""Where a spec's samples are, and how to read them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from koopman_app.lab.errors import InputError
from koopman_app.lab.spec.reading import suggestion
from koopman_app.lab.spec.schema import Tables
from koopman_app.lab.spec.system import System


@dataclass(frozen=True)
class DataSource:
    """The table [data] of a spec, with its defaults filled in and its files as paths."""

    files: tuple[Path, ...]
    encoding: str | None
    columns: Mapping[str, str]
    time: str | None
    episode: str | None
    time_tolerance: float
    outside: str
    pushes: str
    noise: float
    decimal: str | None
    sheets: tuple[str, ...]


def data_source_of(tables: Tables, system: System, folder: Path) -> DataSource:
    """Build the source from a spec's tables. File names count from `folder`."""
    table = tables.data
    columns = table.columns or {}
    for name in columns:
        if name not in system.column_names:
            hint = suggestion(name, system.column_names)
            raise InputError(f"data.columns maps {name!r}, which is no state or input; {hint}")
    if not all(name.strip() for name in _several(table.file)):
        raise InputError("data.file is empty; it names the file or files with the samples")
    try:
        "".encode(table.encoding or "utf-8")
    except (LookupError, ValueError):
        raise InputError(f"data.encoding = {table.encoding!r} is no known code page") from None
    return DataSource(
        files=tuple(folder / file for file in _several(table.file)),
        encoding=table.encoding,
        columns=columns,
        time=table.time,
        episode=table.episode,
        time_tolerance=table.time_tolerance,
        outside=table.outside or ("skip" if tables.residual.from_data else "error"),
        pushes=table.pushes,
        noise=table.noise,
        decimal=table.decimal,
        sheets=_several(table.sheet),
    )


def _several(names: str | list[str] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names or ())
