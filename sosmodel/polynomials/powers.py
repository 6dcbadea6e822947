"""A table of monomials whose size does not grow with the number of symbols."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TypeVar

import numpy as np

from sosmodel.arrays import Bools, Floats, Ints, starts_of
from sosmodel.check import Monomial

EXPONENT = np.int16
Weights = TypeVar("Weights", Ints, Floats)
_BITS = 16  # of a code hold the power, and the rest the symbol
_MASK = 2**16 - 1


@dataclass(frozen=True, eq=False)
class Powers:
    """Each row of `codes` is a monomial: ``symbol << 16 | power`` for its factors, and zeros.

    A row is sorted, so equal monomials have equal rows. Symbols are numbers from 0.
    """

    codes: Ints

    @classmethod
    def of(cls, exponents: Ints) -> "Powers":
        """Build the monomials from a table of exponents, with a column for each symbol."""
        symbols = np.arange(exponents.shape[1]) << _BITS
        return _tidy((symbols + exponents) * (exponents > 0))

    @classmethod
    def listing(cls, monomials: Sequence[Monomial]) -> "Powers":
        """Build the monomials from lists of their symbols, in order and with repeats."""
        lengths = np.fromiter(map(len, monomials), np.int64, len(monomials))
        symbols = np.fromiter(chain.from_iterable(monomials), np.int64, lengths.sum())
        rows = np.arange(len(monomials)).repeat(lengths)
        is_new = np.ones(len(rows), dtype=bool)
        is_new[1:] = (rows[1:] != rows[:-1]) | (symbols[1:] != symbols[:-1])
        rows, counts = rows[is_new], np.bincount(rows[is_new], minlength=len(monomials))
        codes = np.zeros((len(monomials), counts.max(initial=0)), dtype=np.int64)
        powers = np.bincount(is_new.cumsum() - 1)
        codes[rows, np.arange(len(rows)) - counts.cumsum()[rows]] = (
            symbols[is_new] << _BITS | powers
        )
        return cls(codes)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Ints | Bools) -> "Powers":
        return Powers(self.codes[rows])

    @property
    def symbol(self) -> Ints:
        """The symbol of each factor of each monomial; 0 where its exponent is 0."""
        return self.codes >> _BITS

    @property
    def power(self) -> Ints:
        """The exponent of each factor of each monomial."""
        return self.codes & _MASK

    @property
    def degrees(self) -> Ints:
        """The total degree of each monomial."""
        return np.asarray(self.power.sum(axis=1))

    def entries(self) -> tuple[Ints, Ints, Ints]:
        """The row, the symbol and the power of every factor."""
        rows, _ = places = self.codes.nonzero()
        codes = self.codes[places]
        return rows, codes >> _BITS, codes & _MASK

    def dense(self, count: int) -> Ints:
        """The exponents, with a column for each of this many symbols."""
        exponents = np.zeros((len(self), count), dtype=EXPONENT)
        rows, symbols, powers = self.entries()
        exponents[rows, symbols] = powers
        return exponents

    def factors(self) -> list[Monomial]:
        """The inverse of `listing`."""
        flat, degrees = self.symbol.repeat(self.power.ravel()).tolist(), self.degrees
        ends = zip(starts_of(degrees).tolist(), degrees.cumsum().tolist(), strict=True)
        return [tuple(flat[start:end]) for start, end in ends]

    def measure(self, per_symbol: Weights) -> Weights:
        """For each monomial, the sum over its factors of a value per symbol."""
        if not len(per_symbol):
            return np.zeros(len(self), dtype=per_symbol.dtype)
        return np.asarray((per_symbol[self.symbol] * self.power).sum(axis=1))

    def renamed(self, numbers: Ints) -> "Powers":
        """Put the symbol ``numbers[k]`` for the symbol k, or drop it if that is -1."""
        if not len(numbers):
            return Powers(self.codes[:, :0])
        new, power = numbers[self.symbol], self.power
        return _tidy((new << _BITS | power) * ((new >= 0) & (power > 0)))

    def with_powers(self, power: Ints) -> "Powers":
        """Return the monomials with this table in the place of their `power`."""
        return _tidy((self.symbol << _BITS | power) * (power > 0))

    def only(self, symbols: Bools) -> "Powers":
        """Return the monomials with all other symbols set to 1."""
        return self.renamed(np.where(symbols, np.arange(len(symbols)), -1))

    def __mul__(self, other: "Powers") -> "Powers":
        """The products, row by row. No power may reach 2**16."""
        if not (self.codes.shape[1] and other.codes.shape[1]):
            return self if self.codes.shape[1] else other
        codes = np.sort(np.concatenate([self.codes, other.codes], axis=1))
        left, right = codes[:, :-1], codes[:, 1:]
        meets = (left ^ right <= _MASK) & (left > 0)
        right[meets] += left[meets] & _MASK
        left[meets] = 0
        return _tidy(codes)

    def unique(self) -> tuple["Powers", Ints]:
        """The distinct monomials, and the place of each given one among them."""
        if len(self) < 2 or not self.codes.size:
            return Powers(self.codes[:1]), np.zeros(len(self), dtype=np.int64)
        order = np.lexsort(self.codes.T)
        codes, is_new = self.codes[order], np.ones(len(order), dtype=bool)
        is_new[1:] = (codes[1:] != codes[:-1]).any(axis=1)
        places = np.empty_like(order)
        places[order] = is_new.cumsum() - 1
        return Powers(codes[is_new]), places


def stacked(parts: Sequence[Powers]) -> Powers:
    """The monomials of all parts, in turn."""
    width, top = max(part.codes.shape[1] for part in parts), 0
    codes = np.zeros((sum(map(len, parts)), width), dtype=np.int64)
    for part in parts:
        codes[top : top + len(part), width - part.codes.shape[1] :] = part.codes
        top += len(part)
    return Powers(codes)


def _tidy(codes: Ints) -> Powers:
    codes.sort()
    return Powers(codes[:, codes.any(axis=0)])
