"""Reading a spec's tables by their schema, with messages that name the key and the remedy."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from functools import cache
from operator import attrgetter
from typing import NamedTuple, TypeAlias, get_args

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from koopman_app.errors import InputError
from koopman_app.spec.schema import Real, Sizes, Tables
from sosmodel.support import Floats

PlainSpec: TypeAlias = Mapping[str, Mapping[str, object]]
"""A spec as plain data: the tables of its TOML file."""

_SIMILARITY = 0.5  # difflib's measure, above which a wrong word counts as a slip for a known one


class Key(NamedTuple):
    """One key of the schema: the `kind` of its value, and in words what it `takes` and `means`."""

    section: str
    name: str
    kind: object
    is_required: bool
    takes: str
    means: str


@cache
def keys() -> dict[str, Key]:
    """All keys, by their names such as "design.alpha"."""
    found = {}
    for table in msgspec.structs.fields(Tables):
        for field in msgspec.structs.fields(table.type):
            *_, words = get_args(field.type)
            key = Key(
                table.name, field.name, field.type, field.required, words.title, words.description
            )
            found[f"{table.name}.{field.name}"] = key
    return found


def check_names(source: PlainSpec) -> None:
    """Raise InputError for any table or key that a spec does not have."""
    sections = Tables.__struct_fields__
    for section, table in source.items():
        if section not in sections:
            raise InputError(f"unknown section or key {section!r}; {_hint(section, sections)}")
        if not isinstance(table, Mapping):
            raise InputError(f"{section} must be a table, written [{section}]")
        known = [key.name for key in keys().values() if key.section == section]
        for name in table:
            if name not in known:
                raise InputError(f"unknown key {section}.{name}; {_hint(name, known)}")


def read_tables(source: PlainSpec) -> Tables:
    """Convert plain data whose names are known. Raises InputError for a wrong or missing value."""
    values: dict[str, dict[str, object]] = {section: {} for section in Tables.__struct_fields__}
    for path, key in keys().items():
        value = source.get(key.section, {}).get(key.name)
        if value is not None:
            values[key.section][key.name] = _converted(path, value)
        elif key.is_required:
            raise InputError(f"{path} is missing")
    tables = msgspec.structs.fields(Tables)
    return Tables(**{table.name: table.type(**values[table.name]) for table in tables})


def first_given(tables: Tables, *paths: str) -> str | None:
    """The first of these keys, such as "design.rho", that has a value; None if none has."""
    return next((path for path in paths if attrgetter(path)(tables) is not None), None)


def array_of(path: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """The numbers of a key as an array. Raises InputError unless they have this shape."""
    cells = np.array(values, dtype=object)
    if cells.shape != shape:
        raise _wrong(path, values)
    return cells.astype(float)


def sizes_of(path: str, sizes: Sizes, count: int) -> Floats:
    """So many sizes, from a list of that length or from one number for all."""
    values = sizes.values if isinstance(sizes.values, list) else [sizes.values] * count
    return array_of(path, values, (count,))


@contextmanager
def about(path: str) -> Iterator[None]:
    """Put a key's name before any InputError that is raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def suggestion(word: str, choices: Sequence[str]) -> str:
    """A question that names the closest choice, or else the list of choices."""
    close = get_close_matches(word.lower(), choices, n=1, cutoff=_SIMILARITY)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"


def _hint(word: str, choices: Sequence[str]) -> str:
    """What to write for an unknown name, which may be a key of another table."""
    for key in keys().values():
        if key.name == word:
            return f"it belongs under [{key.section}]"
    return suggestion(word, choices)


def _converted(path: str, value: object) -> object:
    kind = keys()[path].kind
    try:
        return msgspec.convert(value, kind, dec_hook=_read_own_type)
    except msgspec.ValidationError as error:
        if isinstance(error.__cause__, InputError):  # A formula's own message says more.
            raise InputError(f"{path}: {error.__cause__}") from None
        if isinstance(value, str) and (choices := _choices(kind)):
            raise InputError(f"{path} cannot be {value!r}; {suggestion(value, choices)}") from None
        raise _wrong(path, value) from None


def _read_own_type(kind: type[Real] | type[Sizes], value: object) -> Real | Sizes:
    return kind.read(value)


def _choices(kind: object) -> list[str]:
    """The strings of any `Literal` within a type."""
    if isinstance(kind, str):
        return [kind]
    return [choice for part in get_args(kind) for choice in _choices(part)]


def _wrong(path: str, value: object) -> InputError:
    return InputError(f"{path} must be {keys()[path].takes}, got {value!r}")
