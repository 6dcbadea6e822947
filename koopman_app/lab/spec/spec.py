"""The spec: everything that a design is told."""

import json
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from koopman_app.lab.errors import InputError
from koopman_app.lab.files import PathLike, encoding_of, read_bytes
from koopman_app.lab.spec.reading import PlainSpec, check_names, read_tables
from koopman_app.lab.spec.request import Request, request_of
from koopman_app.lab.spec.residual import NormResidual, RowResidual, bound_of
from koopman_app.lab.spec.source import DataSource, data_source_of
from koopman_app.lab.spec.system import System, system_of


@dataclass(frozen=True, eq=False, repr=False)
class Spec:
    """Everything that a design is told, checked. Get one from `load_spec` or `Spec.from_dict`.

    Attributes
    ----------
    system, data, design
        The tables of those names, with their defaults filled in.
    source, folder
        The plain data that it was made from, and the folder that its data files count from.
    bound
        The paper's bound on the residual, or one for each row. None if it is still to be chosen.
    rows
        What the paper's bound is about: the "lifted" state, or only the "state".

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
    bound: NormResidual | RowResidual | None
    rows: str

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
        bound = bound_of(tables, system)
        request = request_of(tables, system, has_row_bound=isinstance(bound, RowResidual))
        if tables.residual.rows == "state" and request.condition != "state":
            raise InputError('residual.rows = "state" only works with design.condition = "state"')
        return cls(
            system=system,
            data=data_source_of(tables, system, Path(folder)),
            design=request,
            source=plain,
            folder=Path(folder),
            bound=bound,
            rows=tables.residual.rows or "lifted",
        )

    @property
    def from_data(self) -> bool:
        """Whether the residual bound is to be estimated from the samples."""
        return isinstance(self.bound, RowResidual) and self.bound.weights is None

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


def norm_bound_of(spec: Spec) -> NormResidual:
    """The paper's bound. Raises InputError, naming what is missing, if the spec has none."""
    if isinstance(spec.bound, RowResidual):
        raise InputError("this needs residual.c_x and c_u, and the spec has a bound for each row")
    if spec.bound is None:
        missing = "c_u" if is_given(spec, "residual.c_x") else "c_x"
        raise InputError(f"residual.{missing} is missing")
    return spec.bound


def load_spec(path: PathLike) -> Spec:
    """Read a spec from a TOML file in Unicode, or in the Western code page of Windows.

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
    try:
        text = content.decode(encoding_of(content)).lstrip("\ufeff")
        return Spec.from_dict(_toml(text), path.parent)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def _toml(text: str) -> PlainSpec:
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        hint = "; it has a no-break space, which TOML does not take" if "\xa0" in text else ""
        raise InputError(f"{error}{hint}") from None


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
