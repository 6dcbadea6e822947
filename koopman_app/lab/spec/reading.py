"""Reading a spec's tables by their schema, with messages that name the key and the remedy."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from functools import cache
from operator import attrgetter
from typing import TypeAlias, cast

import msgspec
import msgspec.inspect as info
import numpy as np
from msgspec.structs import FieldInfo, fields
from numpy.typing import ArrayLike

from koopman_app.lab.errors import InputError
from koopman_app.lab.spec import formulas
from koopman_app.lab.spec.schema import Sizes, Tables
from sosmodel.support import Floats

PlainSpec: TypeAlias = Mapping[str, Mapping[str, object]]
"""A spec as plain data: the tables of its TOML file."""

_SIMILARITY = 0.5  # difflib's measure, above which a wrong word counts as a slip for a known one


@cache
def keys() -> dict[str, FieldInfo]:
    """The field of each key, by its name such as "design.alpha"."""
    return {
        f"{table.name}.{key.name}": key for table in fields(Tables) for key in fields(table.type)
    }


def takes(path: str) -> str:
    """What a key takes, in words."""
    match _kind(path):
        case info.Metadata(extra_json_schema={"title": str(title)}):
            return title
        case info.IntType(ge=least, le=most):
            return f"a whole number from {least} to {most}"
        case kind:
            return " or ".join(f'"{choice}"' for choice in _choices(kind))


def check_names(source: PlainSpec) -> None:
    """Raise InputError for any table or key that a spec does not have."""
    sections = Tables.__struct_fields__
    for section, table in source.items():
        if section not in sections:
            raise InputError(f"unknown section or key {section!r}; {_hint(section, sections)}")
        if not isinstance(table, Mapping):
            raise InputError(f"{section} must be a table, written [{section}]")
        known = [key.name for path, key in keys().items() if path.startswith(f"{section}.")]
        for name in table:
            if name not in known:
                raise InputError(f"unknown key {section}.{name}; {_hint(name, known)}")


def read_tables(source: PlainSpec) -> Tables:
    """Convert plain data whose names are known. Raises InputError for a wrong or missing value."""
    values: dict[str, dict[str, object]] = {section: {} for section in Tables.__struct_fields__}
    for path, key in keys().items():
        section, name = path.split(".")
        value = source.get(section, {}).get(name)
        if value is not None:
            values[section][name] = _converted(path, value)
        elif key.required:
            raise InputError(f"{path} is missing")
    return Tables(**{table.name: table.type(**values[table.name]) for table in fields(Tables)})


def first_given(tables: Tables, *paths: str) -> str | None:
    """The first of these keys, such as "design.rho", that has a value; None if none has."""
    return next((path for path in paths if attrgetter(path)(tables) is not None), None)


def array_of(path: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """The numbers of a key as an array. Raises InputError unless they have this shape."""
    cells = np.array(values, dtype=object)
    if cells.shape != shape:
        raise InputError(f"{path} must be {takes(path)}, got {values!r}")
    return cells.astype(float)


def sizes_of(path: str, sizes: Sizes, count: int) -> Floats:
    """Read `count` sizes, from a list of that length or from one number for all."""
    return array_of(path, sizes if isinstance(sizes, list) else [sizes] * count, (count,))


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
    for section in Tables.__struct_fields__:
        if f"{section}.{word}" in keys():
            return f"it belongs under [{section}]"
    return suggestion(word, choices)


def _converted(path: str, value: object) -> object:
    """The value of a key in its type, with formulas for floats evaluated."""
    kind = _kind(path)
    try:
        with about(path):
            return msgspec.convert(_evaluated(value, kind), keys()[path].type)
    except msgspec.ValidationError:
        if isinstance(value, str) and (choices := _choices(kind)):
            raise InputError(f"{path} cannot be {value!r}; {suggestion(value, choices)}") from None
        raise InputError(f"{path} must be {takes(path)}, got {value!r}") from None


def _evaluated(value: object, kind: info.Type) -> object:
    """The value with a finite float wherever its type has one. Raises InputError for no number."""
    match kind, value:
        case info.Metadata(type=inner) | info.UnionType(types=(inner, *_)), _:
            return _evaluated(value, inner)
        case info.ListType(item_type=inner) | info.TupleType(item_types=(inner, *_)), list():
            return [_evaluated(item, inner) for item in cast(list[object], value)]
        case info.DictType(value_type=inner), dict():
            entries = cast(dict[str, object], value).items()
            return {name: _evaluated(item, inner) for name, item in entries}
        case info.FloatType(), list():  # one size for each state
            return [formulas.constant(item) for item in cast(list[object], value)]
        case info.FloatType(), _:
            return formulas.constant(value)
    return value


def _kind(path: str) -> info.Type:
    """The type of a key, as it is if the key is given."""
    kind = info.type_info(keys()[path].type)
    return kind.types[0] if isinstance(kind, info.UnionType) else kind


def _choices(kind: info.Type) -> list[str]:
    return list(map(str, kind.values)) if isinstance(kind, info.LiteralType) else []
