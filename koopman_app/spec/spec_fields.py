"""Reading a spec's values, with messages that name the key."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import TypeAlias, TypeVar

import numpy as np
import sympy as sp

from koopman_app.arrays import Floats
from koopman_app.errors import InputError
from koopman_app.spec import formulas

Tables: TypeAlias = Mapping[str, Mapping[str, object]]
_Value = TypeVar("_Value")
KEYS = {
    "system": (
        "states", "inputs", "lifting", "sampling_time", "state_box", "input_box", "dynamics",
        "state_equilibrium", "input_equilibrium",
    ),
    "data": (
        "file", "sheet", "columns", "time", "episode", "time_tolerance", "outside", "noise",
        "decimal", "sensor_noise",
    ),
    "residual": ("c_x", "c_u", "rows", "weights", "offset", "from_data"),
    "design": (
        "condition", "objective", "alpha", "denominator", "rho", "degree", "contraction",
        "contains", "symmetric", "floor",
    ),
}  # fmt: skip


def suggestion(word: str, choices: Sequence[str]) -> str:
    """A question naming the closest choice, or else the list of choices."""
    close = get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"


def check_keys(source: Tables) -> None:
    """Raise InputError for any section or key that a spec does not have."""
    homes = {key: section for section, keys in KEYS.items() for key in keys}
    for section, table in source.items():
        if section not in KEYS:
            hint = (
                f"it belongs under [{homes[section]}]"
                if section in homes
                else suggestion(section, list(KEYS))
            )
            raise InputError(f"unknown section or key {section!r}; {hint}")
        if not isinstance(table, Mapping):
            raise InputError(f"{section} must be a table, written [{section}]")
        for key in table:
            if key not in KEYS[section]:
                hint = (
                    f"it belongs under [{homes[key]}]"
                    if key in homes
                    else suggestion(key, KEYS[section])
                )
                raise InputError(f"unknown key {section}.{key}; {hint}")


class Section:
    """One table of a spec. Each getter returns None for an absent key."""

    def __init__(self, source: Tables, name: str) -> None:
        self._table, self._name = source.get(name, {}), name

    def __contains__(self, key: str) -> bool:
        return key in self._table

    @contextmanager
    def about(self, key: str) -> Iterator[None]:
        """Put the key's name before any InputError raised inside."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._name}.{key}: {error}") from None

    def get(self, key: str, kind: type[_Value], described: str) -> _Value | None:
        """The value, which must be of this type."""
        value = self._table.get(key)
        if value is None:
            return None
        if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
            raise InputError(f"{self._name}.{key} must be {described}, got {value!r}")
        return value

    def given(self, key: str, value: _Value | None) -> _Value:
        """What a getter found for a key that must be there."""
        if value is None:
            raise InputError(f"{self._name}.{key} is missing")
        return value

    def choice(self, key: str, choices: Sequence[str]) -> str:
        """One of the choices; by default the first."""
        value = self.get(key, str, f"one of {', '.join(choices)}")
        if value is not None and value not in choices:
            raise InputError(
                f"{self._name}.{key} cannot be {value!r}; {suggestion(value, choices)}"
            )
        return str(value or choices[0])

    def integer(self, key: str, low: int, high: int) -> int | None:
        """A whole number within limits."""
        value = self.get(key, int, "a whole number")
        if value is not None and not low <= value <= high:
            raise InputError(f"{self._name}.{key} = {value} is outside the limits, {low} to {high}")
        return None if value is None else int(value)

    def number(
        self,
        key: str,
        above: float,
        below: float = formulas.MAX_MAGNITUDE,
        *,
        or_equal: bool = False,
    ) -> float | None:
        """A number between the limits."""
        if (value := self.get(key, object, "a number")) is None:
            return None
        with self.about(key):
            number = _constant(value)
        if not (above < number < below or (or_equal and number == above)):
            upper = f" and below {below:g}" if below < formulas.MAX_MAGNITUDE else ""
            raise InputError(
                f"{self._name}.{key} must be {'at least' if or_equal else 'above'} "
                f"{above:g}{upper}, got {value}"
            )
        return number

    def texts(self, key: str, *, or_one: bool = False) -> list[str] | None:
        """A non-empty list of strings; with `or_one`, also a single string."""
        if or_one and isinstance(text := self._table.get(key), str):
            return [text]
        values = self.get(
            key, list, "a string or a list of them" if or_one else "a list of strings"
        )
        if values is not None and not (values and all(isinstance(value, str) for value in values)):
            raise InputError(
                f"{self._name}.{key} must be a non-empty list of strings, got {values!r}"
            )
        return values

    def formulas(self, key: str, names: Sequence[str]) -> tuple[sp.Expr, ...] | None:
        """A list of formulas in these names."""
        texts = self.texts(key)
        with self.about(key):
            return None if texts is None else tuple(formulas.parse(text, names) for text in texts)

    def array(self, key: str, shape: tuple[int, ...], described: str) -> Floats | None:
        """Nested lists of numbers, of this shape."""
        if (value := self.get(key, list, described)) is None:
            return None
        cells = np.array(value, dtype=object)
        with self.about(key):
            if cells.shape != shape:
                raise InputError(f"expected {described}, got {value!r}")
            return np.array([_constant(cell) for cell in cells.flat]).reshape(shape)

    def sizes(self, key: str, shape: tuple[int, ...], described: str) -> Floats | None:
        """Like `array`, for numbers that are not negative. A list may be one number for all."""
        if len(shape) == 1 and not isinstance(self._table.get(key, []), list):
            return np.full(shape, self.number(key, 0, or_equal=True))
        if (values := self.array(key, shape, described)) is not None and (values < 0).any():
            raise InputError(f"{self._name}.{key} must not be negative")
        return values


def _constant(value: object) -> float:
    """A finite number, or a formula for one, such as "pi/2"."""
    number = formulas.parse(value, []) if isinstance(value, str) else value
    if (
        isinstance(number, bool)
        or not isinstance(number, int | float | sp.Expr)
        or not abs(number) <= formulas.MAX_MAGNITUDE
    ):
        raise InputError(f"{value!r} is not a finite number")
    return float(number)
