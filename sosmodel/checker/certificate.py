"""A certificate as plain data, and its stored form."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from flint import fmpq, fmpz

from sosmodel.arrays import Ints, Objects, object_array, packing, positions, triangle
from sosmodel.errors import ModelError
from sosmodel.polynomials.conversion import rational, sympy_rational
from sosmodel.polynomials.variables import Declaration, label
from sosmodel.statements.model import Centre

_FORMAT = 1


class Element(NamedTuple):
    """A basis element. `factors` lists the indeterminates of its monomial, repeats included."""

    row: int
    slot: int
    factors: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Part:
    """A packed Gram matrix that multiplies 1 or an inequality, or the multiplier of an equality."""

    factor: int
    basis: tuple[Element, ...]
    entries: Objects

    @property
    def matrix(self) -> Objects:
        """The full Gram matrix."""
        return self.entries[packing(len(self.basis))]

    def trimmed(self, free: bool) -> "Part":
        """The part without the basis elements that it does not use."""
        used = self.entries.astype(bool)
        if used.all():
            return self
        kept = np.flatnonzero(used if free else used[packing(len(self.basis))].any(axis=0))
        entries = (
            self.entries[kept] if free else self.matrix[np.ix_(kept, kept)][triangle(len(kept))]
        )
        return Part(self.factor, tuple(self.basis[k] for k in kept), entries)


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """Exact values for a program's unknowns, and the parts of each constraint, by name.

    With a `centre`, the parts' monomials are in the indeterminates less that point. It proves
    nothing by itself: `Program.verify` checks it against a program.
    """

    values: Mapping[str, Objects]
    parts: Mapping[str, tuple[Part, ...]]
    centre: Centre = ()

    def to_dict(self) -> dict[str, Any]:
        """A form that JSON stores without loss."""
        return {
            "format": _FORMAT,
            **(
                {"centre": _stored(object_array(map(rational, self.centre)))} if self.centre else {}
            ),
            "values": {name: _stored(values) for name, values in self.values.items()},
            "constraints": {
                name: [
                    {
                        "factor": part.factor,
                        "basis": [[e.row, e.slot, *e.factors] for e in part.basis],
                        "entries": _stored(part.entries),
                    }
                    for part in parts
                ]
                for name, parts in self.parts.items()
            },
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """The certificate that `to_dict` wrote. Raises ModelError for anything else."""
        try:
            if stored["format"] != _FORMAT:
                raise ValueError(
                    f"its format is {stored['format']!r}, and this version reads {_FORMAT}"
                )
            values = {name: _loaded(values) for name, values in stored["values"].items()}
            parts = {
                name: tuple(map(_part, parts)) for name, parts in stored["constraints"].items()
            }
            centre = tuple(map(sympy_rational, _loaded(stored.get("centre", []))))
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise ModelError(
                f"not a readable certificate: {type(error).__name__}: {error}"
            ) from None
        return cls(values, parts, centre)

    def __repr__(self) -> str:
        return f"Certificate(variables={list(self.values)}, constraints={list(self.parts)})"


@dataclass(frozen=True, eq=False)
class Assignment:
    """A certificate's values, looked up by the numbers of a program's unknowns."""

    declarations: tuple[Declaration, ...]
    certificate: Certificate

    @cached_property
    def _table(self) -> tuple[Ints, Objects]:
        numbers = [np.zeros(1, dtype=np.int64), *(d.numbers for d in self.declarations)]
        values = [
            object_array([fmpq(1)]),
            *(self.certificate.values[d.name] for d in self.declarations),
        ]
        return np.concatenate(numbers), np.concatenate(values)

    def __call__(self, numbers: Ints) -> Objects:
        """The values of these scalar unknowns."""
        known, values = self._table
        found = positions(known, numbers)
        if (found < 0).any():
            raise ModelError(
                f"{label(int(numbers[found < 0][0]))} is not a variable of the solved program"
            )
        return values[found]


def _stored(values: Objects) -> list[float | str]:
    """Each value as a float if it is one, else as the text "p/q"."""
    fits = (v.height_bits() < 1000 and rational(float(v)) == v for v in values)
    return [float(v) if fit else str(v) for v, fit in zip(values, fits, strict=True)]


def _loaded(stored: list[Any]) -> Objects:
    return object_array(
        fmpq(*map(fmpz, v.split("/"))) if isinstance(v, str) else fmpq(*v.as_integer_ratio())
        for v in stored
    )


def _part(stored: Mapping[str, Any]) -> Part:
    numbers = [stored["factor"], *(number for element in stored["basis"] for number in element)]
    if not all(type(number) is int and number >= 0 for number in numbers):
        raise ValueError("indices must be whole numbers >= 0")
    basis = tuple(Element(row, slot, tuple(factors)) for row, slot, *factors in stored["basis"])
    return Part(stored["factor"], basis, _loaded(stored["entries"]))
