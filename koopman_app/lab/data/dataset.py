"""The samples (x, u, x_next), and where each came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from koopman_app.lab.errors import InputError
from koopman_app.lab.spec.system import System
from sosmodel.support import Bools, Floats, Ints, Objects


@dataclass(frozen=True, eq=False)
class Origins(Sequence[str]):
    """Where each sample came from: its label, and its number if that is not 0.

    The words are put together when they are asked for, since a log may have millions of rows.
    """

    labels: Objects
    numbers: Ints

    @classmethod
    def numbered(cls, label: str, numbers: Ints) -> Self:
        """Origins such as "log.csv row 7"."""
        return cls(np.broadcast_to(np.array(label, dtype=object), len(numbers)), numbers)

    @classmethod
    def of(cls, texts: Sequence[str]) -> Self:
        """Return any sequence of origins in this form."""
        if isinstance(texts, cls):
            return texts
        return cls(np.array(texts, dtype=object), np.zeros(len(texts), dtype=np.int64))

    def take(self, which: Ints | Bools | slice) -> Self:
        """The origins of some samples."""
        return replace(self, labels=self.labels[which], numbers=self.numbers[which])

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, k: int | slice) -> "str | Origins":  # type: ignore[override]
        if isinstance(k, slice):
            return self.take(k)
        return f"{self.labels[k]} {self.numbers[k] or ''}".rstrip()


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Samples in plant units, one a row: the input u was held from x until x_next.

    `origins` names each sample in messages, and `notes` lists whatever was left out in reading,
    such as a sample with a masked value.

    Examples
    --------
    >>> len(ka.Dataset(x=[[0.0], [1.0]], u=[[1.0], [0.0]], x_next=[[0.1], [1.1]]))
    2
    """

    x: Floats
    u: Floats
    x_next: Floats
    origins: Sequence[str] = field(default=(), kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in ("x", "u", "x_next")}
        arrays = {name: real_matrix(values, name) for name, values in given.items()}
        x, u, x_next = arrays.values()
        if x.shape != x_next.shape or len(u) != len(x):
            raise InputError(
                f"x, u and x_next need one row a sample, got {x.shape}, {u.shape}, {x_next.shape}"
            )
        masked = np.zeros(len(x), dtype=bool)
        for values in filter(np.ma.is_masked, given.values()):
            masked |= np.ma.getmaskarray(values).reshape(len(x), -1).any(axis=1)
        if masked.all():
            raise InputError("every sample has a masked value")
        kept = ~masked if masked.any() else slice(None)
        for name, array in arrays.items():
            is_bad = ~np.isfinite(array) & ~masked[:, None]
            if is_bad.any():
                row, column = np.argwhere(is_bad)[0] + 1
                raise InputError(f"{name}, row {row}, column {column}: not a finite number")
            object.__setattr__(self, name, array[kept])
        origins = self.origins or Origins.numbered("sample", np.arange(1, len(x) + 1))
        object.__setattr__(self, "origins", Origins.of(origins).take(kept))
        if masked.any():
            note = f"skipped {masked.sum():,} of {len(x):,} samples with a masked value"
            object.__setattr__(self, "notes", (*self.notes, note))

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        return f"<Dataset: {len(self)} samples, {self.x.shape[1]} states, {self.u.shape[1]} inputs>"

    def take(self, which: Ints) -> Self:
        """The samples with these indices."""
        origins = Origins.of(self.origins).take(np.asarray(which))
        return replace(
            self, x=self.x[which], u=self.u[which], x_next=self.x_next[which], origins=origins
        )

    def within(self, system: System, outside: str) -> Self:
        """The samples whose x and u lie in the boxes, once whole turns are taken off the angles.

        The others are an error, or if `outside` is "skip" a note.
        """
        if (self.x.shape[1], self.u.shape[1]) != (len(system.states), len(system.inputs)):
            raise InputError(
                f"{self!r} does not fit {len(system.states)} states and {len(system.inputs)} inputs"
            )
        x = system.wrapped(self.x, near=system.states.equilibrium)
        x_next = system.wrapped(self.x_next, near=x)
        if (x != self.x).any() or (x_next != self.x_next).any():
            return replace(self, x=x, x_next=x_next).within(system, outside)
        values, box = np.hstack([self.x, self.u]), system.box
        beyond = (values < box[:, 0]) | (values > box[:, 1])
        if not beyond.any():
            return self
        kept = np.flatnonzero(~beyond.any(axis=1))
        count = f"{len(self) - len(kept):,} of {len(self):,} samples"
        if outside == "skip" and len(kept):
            return replace(
                self.take(kept), notes=(*self.notes, f"skipped {count} outside the boxes")
            )
        row, col = np.argwhere(beyond)[0]
        raise InputError(
            f"{count} lie outside the boxes, where the residual bound says nothing. The first is "
            f"{self.origins[row]}: {system.names[col]} = {values[row, col]:.9g} is not in "
            f'[{box[col, 0]:g}, {box[col, 1]:g}]. Widen the box, or set data.outside = "skip".'
        )

    def to_csv(self, system: System) -> str:
        """The samples as a CSV file that reads back without loss."""
        table = np.hstack([self.x, self.u, self.x_next])
        rows = (",".join(map(repr, row)) for row in table.tolist())
        return "\n".join([",".join(system.column_names), *rows]) + "\n"


def joined(parts: Sequence[Dataset]) -> Dataset:
    """All the samples of these sets."""
    if len({(part.x.shape[1], part.u.shape[1]) for part in parts}) > 1:
        raise InputError("the trajectories differ in their number of columns")
    if len(parts) == 1:
        return parts[0]
    origins = [Origins.of(part.origins) for part in parts]
    labels = np.concatenate([origin.labels for origin in origins])
    return Dataset(
        np.vstack([part.x for part in parts]),
        np.vstack([part.u for part in parts]),
        np.vstack([part.x_next for part in parts]),
        origins=Origins(labels, np.concatenate([origin.numbers for origin in origins])),
        notes=tuple(note for part in parts for note in part.notes),
    )


def real_matrix(values: ArrayLike, name: str) -> Floats:
    """Floats with one row for each sample; NaN where a value is masked."""
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers") from None
    if not array.size or array.ndim not in (1, 2):
        raise InputError(
            f"{name} must have one row for each sample, and has the shape {array.shape}"
        )
    if isinstance(values, np.ma.MaskedArray):
        array[np.ma.getmaskarray(values)] = np.nan
    return array.reshape(len(array), -1)
