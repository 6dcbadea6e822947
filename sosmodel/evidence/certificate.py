"""A certificate as plain data, and its stored form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self, TypedDict, cast

import numpy as np
from flint import fmpq

from sosmodel.arrays import Ints, Objects, object_array, packing, positions, triangle
from sosmodel.errors import ModelError
from sosmodel.polynomials.conversion import Numbers, from_json, rational, sympy_rational, to_json
from sosmodel.polynomials.variables import (
    Declaration,
    declaration_of,
    is_product,
    label,
    split_products,
)
from sosmodel.statements.model import Centre


class _StoredPart(TypedDict):
    factor: int
    basis: list[list[int]]
    entries: Numbers


class _Stored(TypedDict, total=False):
    format: int
    centre: Numbers
    centres: dict[str, Numbers]
    values: dict[str, Numbers]
    constraints: dict[str, list[_StoredPart]]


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
        if all(self.entries.tolist()):
            return self
        used = self.entries.astype(bool)
        kept = np.flatnonzero(used if free else used[packing(len(self.basis))].any(axis=0))
        entries = (
            self.entries[kept] if free else self.matrix[np.ix_(kept, kept)][triangle(len(kept))]
        )
        return Part(self.factor, tuple(self.basis[k] for k in kept), entries)


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """Exact values for a program's unknowns, and the parts of each constraint, by name.

    With a `centre`, the parts' monomials are in the indeterminates less that point; the
    constraints in `centres` have their own. It proves nothing by itself: `Program.verify` checks
    it against a program.

    Examples
    --------
    >>> program = sm.Program([x])
    >>> _ = program.require_sos(x**2 - x + program.scalar("c"))
    >>> stored = program.solve().certificate.to_dict()  # plain data, fit for JSON
    >>> program.verify(sm.Certificate.from_dict(stored)).proved
    True
    """

    values: Mapping[str, Objects]
    parts: Mapping[str, tuple[Part, ...]]
    centre: Centre = ()
    centres: Mapping[str, Centre] = field(default_factory=dict)

    def centre_of(self, constraint: str) -> Centre:
        """The point that this constraint's monomials count from."""
        return self.centres.get(constraint, self.centre)

    def to_dict(self) -> dict[str, object]:
        """A form that JSON stores without loss: format 1, or 2 if it needs `centres`."""
        stored: _Stored = {"format": 2 if self.centres else 1}
        if self.centre:
            stored["centre"] = to_json(map(rational, self.centre))
        if self.centres:
            stored["centres"] = {k: to_json(map(rational, c)) for k, c in self.centres.items()}
        stored["values"] = {name: to_json(values) for name, values in self.values.items()}
        stored["constraints"] = {
            name: [
                {
                    "factor": part.factor,
                    "basis": [[e.row, e.slot, *e.factors] for e in part.basis],
                    "entries": to_json(part.entries),
                }
                for part in parts
            ]
            for name, parts in self.parts.items()
        }
        return dict(stored)

    @classmethod
    def from_dict(cls, stored: Mapping[str, object]) -> Self:
        """The certificate that `to_dict` wrote. Raises ModelError for anything else."""
        data = cast(_Stored, stored)
        try:
            if data["format"] not in (1, 2):
                raise ValueError(
                    f"its format is {data['format']!r}, and this version reads 1 and 2"
                )
            return cls(
                {name: from_json(values) for name, values in data["values"].items()},
                {name: tuple(map(_part, parts)) for name, parts in data["constraints"].items()},
                _centre(data.get("centre", [])),
                {name: _centre(point) for name, point in data.get("centres", {}).items()},
            )
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise ModelError(
                f"not a readable certificate: {type(error).__name__}: {error}"
            ) from None

    def __repr__(self) -> str:
        return f"Certificate(variables={list(self.values)}, constraints={list(self.parts)})"


@dataclass(frozen=True, eq=False)
class Assignment:
    """A certificate's values, looked up by the numbers of a program's unknowns."""

    declarations: tuple[Declaration, ...]
    certificate: Certificate

    @cached_property
    def _table(self) -> tuple[Ints, Objects]:
        ordered = sorted(self.declarations, key=lambda d: d.start)
        numbers = [np.zeros(1, dtype=np.int64), *(d.numbers for d in ordered)]
        values = [object_array([fmpq(1)]), *(self.certificate.values[d.name] for d in ordered)]
        return np.concatenate(numbers), np.concatenate(values)

    def __call__(self, numbers: Ints) -> Objects:
        """The values of these scalar unknowns, or products of two."""
        if is_product(numbers).any():
            first, second = split_products(numbers)
            return np.asarray(self(first) * self(second))
        known, values = self._table
        found = positions(known, numbers)
        result = values[found]
        for place in np.flatnonzero(found < 0):  # It may be an alias that the program never met.
            if not (product := declaration_of(number := int(numbers[place])).stands_for):
                raise ModelError(f"{label(number)} is not a variable of the solved program")
            result[place] = self(np.array([product]))[0]
        return result


def _centre(stored: Numbers) -> Centre:
    return tuple(map(sympy_rational, from_json(stored)))


def _part(stored: _StoredPart) -> Part:
    numbers = [stored["factor"], *(number for element in stored["basis"] for number in element)]
    if not all(type(number) is int and number >= 0 for number in numbers):
        raise ValueError("indices must be whole numbers >= 0")
    basis = tuple(Element(row, slot, tuple(factors)) for row, slot, *factors in stored["basis"])
    return Part(stored["factor"], basis, from_json(stored["entries"]))
