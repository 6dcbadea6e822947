"""The spec: everything that a design is told."""

import json
import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from koopman_app.errors import InputError
from koopman_app.files import PathLike, read_bytes, unicode_text
from koopman_app.spec.reading import PlainSpec, check_names, read_tables
from koopman_app.spec.request import Request, request_of
from koopman_app.spec.residual import Residual, RowResidual, residual_of, row_residual_of
from koopman_app.spec.source import DataSource, data_source_of
from koopman_app.spec.system import System, system_of


@dataclass(frozen=True, eq=False, repr=False)
class Spec:
    """Everything that a design is told, checked. Get one from `load_spec` or `Spec.from_dict`.

    Attributes
    ----------
    system, data, design
        The tables of those names, with their defaults filled in.
    source, folder
        The plain data that it was made from, and the folder that its data files count from.
    row_residual
        The bound for each row, or None if the spec has the paper's bound, `residual`.
    stated_residual
        Like `residual`, but never an error: a constant that is not given is NaN.

    Examples
    --------
    >>> spec = ka.Spec.from_dict({
    ...     "system": {
    ...         "states": ["x"], "inputs": ["u"], "lifting": ["x"], "sampling_time": 0.01,
    ...         "state_box": [[-1, 1]], "input_box": [[-4, 4]], "dynamics": ["x + u"],
    ...     },
    ...     "residual": {"c_x": 1e-4, "c_u": 1e-4},
    ...     "design": {"condition": "state"},
    ... })
    >>> spec.design.objective
    'feasible'
    """

    system: System
    data: DataSource
    design: Request
    source: PlainSpec
    folder: Path
    row_residual: RowResidual | None = None
    stated_residual: Residual = field(kw_only=True)

    @classmethod
    def from_dict(cls, source: PlainSpec, folder: PathLike = ".") -> Self:
        """Build a spec from the tables and keys that its TOML file would have.

        Parameters
        ----------
        source
            A mapping for each table. NumPy arrays and numbers may stand for lists and numbers.
        folder
            Where the names in data.file count from.

        Raises InputError, naming the key, for anything wrong.
        """
        check_names(source)
        plain = json.loads(json.dumps(source, default=_plain))
        tables = read_tables(plain)
        system = system_of(tables)
        row_residual = row_residual_of(tables, system)
        request = request_of(tables, system, has_row_bound=row_residual is not None)
        return cls(
            system=system,
            data=data_source_of(tables, system, Path(folder)),
            design=request,
            source=plain,
            folder=Path(folder),
            row_residual=row_residual,
            stated_residual=residual_of(tables, request.condition),
        )

    @property
    def from_data(self) -> bool:
        """Whether the residual bound is to be estimated from the samples."""
        return self.row_residual is not None and self.row_residual.weights is None

    @property
    def residual(self) -> Residual:
        """The paper's bound. Raises InputError if the spec does not give it."""
        if self.row_residual is not None:
            raise InputError(
                "this needs residual.c_x and c_u, and the spec has a bound for each row"
            )
        require_bound(self)
        return self.stated_residual

    def updated(self, changes: Mapping[str, object]) -> Self:
        """Return a copy with some keys set, or removed where the value is None.

        >>> spec.updated({"design.objective": "rate"}).design.objective
        'rate'
        """
        source = {section: dict(table) for section, table in self.source.items()}
        for path, value in changes.items():
            section, _, key = path.partition(".")
            source.setdefault(section, {})[key] = value
            if value is None:
                del source[section][key]
        return self.from_dict(source, self.folder)

    def __repr__(self) -> str:
        return f"Spec({self.source})"


def is_given(spec: Spec, path: str) -> bool:
    """Whether a spec has a key such as "design.floor", and does not leave it to its default."""
    section, _, key = path.partition(".")
    return spec.source.get(section, {}).get(key) is not None


def require_bound(spec: Spec) -> None:
    """Raise InputError unless the spec has a residual bound of either kind, as a design needs."""
    if spec.row_residual is not None:
        return
    for name, value in (("c_x", spec.stated_residual.c_x), ("c_u", spec.stated_residual.c_u)):
        if math.isnan(value):
            raise InputError(f"residual.{name} is missing")


def load_spec(path: PathLike) -> Spec:
    """Read a spec from a TOML file in UTF-8, UTF-16 or UTF-32.

    Parameters
    ----------
    path
        The file. The names in its data.file count from its folder.

    Returns
    -------
    Spec
        It is checked, and no text in it is ever executed. Anything wrong raises an InputError
        that names the file and the key.

    Examples
    --------
    >>> ka.load_spec("plant.toml").system.states.names
    ('x',)
    """
    path = Path(path)
    content = read_bytes(path)
    unicode = unicode_text(content)
    text = content.decode("latin-1") if unicode is None else unicode
    try:
        source = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
        # A legacy code page is harmless in comments. In a value it would have to be guessed.
        if unicode is None and not json.dumps(source, ensure_ascii=False, default=str).isascii():
            raise InputError("it has non-ASCII text in an unknown code page; save it as UTF-8")
        return Spec.from_dict(source, path.parent)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
