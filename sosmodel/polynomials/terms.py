"""The storage behind a polynomial matrix: exact sparse terms, and their vectorised arithmetic."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np
import sympy as sp

from sosmodel.arrays import Bools, Complexes, Floats, Ints, Objects, ranges, triangle
from sosmodel.deadline import check_time
from sosmodel.errors import ModelError
from sosmodel.memory import require_memory
from sosmodel.polynomials.powers import Powers, stacked
from sosmodel.polynomials.sizes import require_degree, require_power
from sosmodel.polynomials.variables import (
    Declaration,
    declaration_of,
    declarations_of,
    is_coefficient,
    product_of,
)

BYTES_PER_TERM = 200  # at the peak of a product, with its working copies
SECONDS_PER_TERM = 7e-7  # to make it, or to collect it
_MOST_CANCELLED = 2**500  # a part over its sum, far beyond where the sum is all rounding
_CANCELLED_UP_TO = 5000  # terms; among more, a common factor is rare and slow to look for


@dataclass(frozen=True, eq=False)
class Terms:
    """A sum of terms ``numerator / denominator * monomial * variable``, each at a (row, col).

    `monomials` are in the `symbols`, by their places, and `monomial` indexes them.
    Besides indeterminates, `symbols` may hold parameters, irrational constants and i. Floats
    are stored as the rationals that they stand for; `inexact` only makes them print as floats.
    If some were long, `nudges` has the relative change of each coefficient; see `sosmodel.floats`.
    `declarations` keeps those of the variables alive, and makes them known where it is unpickled.
    """

    symbols: tuple[sp.Expr, ...]
    monomials: Powers
    row: Ints
    col: Ints
    monomial: Ints
    variable: Ints
    numerator: Objects
    denominator: int = 1
    inexact: bool = False
    declarations: frozenset[Declaration] = frozenset()
    nudges: Complexes | None = None

    def __len__(self) -> int:
        return len(self.row)

    def take(self, which: Ints | Bools, numerator: Objects | None = None) -> Self:
        """The selected terms, with their own numerators or these."""
        return replace(
            self,
            row=self.row[which],
            col=self.col[which],
            monomial=self.monomial[which],
            variable=self.variable[which],
            numerator=self.numerator[which] if numerator is None else numerator,
            nudges=None if self.nudges is None else self.nudges[which],
        )

    def within(self, axis: int, lines: Ints) -> tuple[Ints, Ints]:
        """The terms in these rows, or for the `axis` 1 columns; and the place of each one's line.

        The first call sorts the terms. Later ones cost only as much as they return.
        """
        order, ordered = self._by_col if axis else self._by_row
        first = ordered.searchsorted(lines)
        counts = ordered.searchsorted(lines, side="right") - first
        return order[ranges(first, counts)], np.arange(len(lines)).repeat(counts)

    @cached_property
    def _by_row(self) -> tuple[Ints, Ints]:
        return np.argsort(self.row, kind="stable"), np.sort(self.row)

    @cached_property
    def _by_col(self) -> tuple[Ints, Ints]:
        return np.argsort(self.col, kind="stable"), np.sort(self.col)

    def moved(self, row: Ints, col: Ints) -> Self:
        """Return the terms at other positions."""
        return replace(self, row=row, col=col)

    def powers(self, places: Mapping[sp.Expr, int]) -> Powers:
        """`monomials` with the symbols numbered so; others are left out."""
        numbers = [places.get(symbol, -1) for symbol in self.symbols]
        if numbers == list(range(len(numbers))):
            return self.monomials
        return self.monomials.renamed(np.array(numbers))

    def exponents(self, symbols: Sequence[sp.Expr]) -> Ints:
        """`monomials` as a table with one column for each of these symbols."""
        return self.powers(numbered(symbols)).dense(len(symbols))

    def degrees(self) -> Ints:
        """The degree of each term in the indeterminates, less that of an unknown polynomial."""
        chosen = np.array([not is_coefficient(symbol) for symbol in self.symbols], dtype=np.int64)
        return self.monomials.measure(chosen)[self.monomial]

    @property
    def pattern(self) -> Hashable:
        """Equal for two sums that differ at most in their coefficients and scalar unknowns."""
        kinds = np.minimum(self.variable, 1)
        tables = (self.monomials.codes, self.monomial, self.row, self.col, kinds)
        return self.symbols, len(self.monomials), *(table.tobytes() for table in tables)

    @property
    def numbers(self) -> Hashable:
        """Equal for two sums of one `pattern` that are the same."""
        return self.variable.tobytes(), self.denominator, *self.numerator

    @cached_property
    def floats(self) -> Floats:
        """The coefficients, each correctly rounded."""
        try:
            return np.asarray(self.numerator / self.denominator, dtype=float)
        except OverflowError:
            raise ModelError("a coefficient is beyond the range of a float (1e308)") from None


def numbered(symbols: Iterable[sp.Expr]) -> dict[sp.Expr, int]:
    """The place of each symbol."""
    return {symbol: index for index, symbol in enumerate(symbols)}


def linear_terms(
    row: Ints, col: Ints, variable: Ints, numerator: Objects | None = None, denominator: int = 1
) -> Terms:
    """Terms without indeterminates; the coefficients default to 1."""
    if numerator is None:
        numerator = np.ones(len(row), dtype=object)
    one = Powers(np.zeros((1, 0), dtype=np.int64))
    return Terms((), one, row, col, np.zeros_like(row), variable, numerator, denominator)


def unknown_terms(row: Ints, col: Ints, variable: Ints) -> Terms:
    """One declared unknown, by its number, at each of these positions."""
    return replace(linear_terms(row, col, variable), declarations=declarations_of(variable))


def collect(terms: Terms) -> Terms:
    """Merge a sum's like terms, and drop its zero terms, unused monomials and unused symbols."""
    check_time(len(terms) * SECONDS_PER_TERM)
    if len(terms) < len(terms.monomials):  # A few entries of a large matrix use few of them.
        monomials, monomial = terms.monomials[terms.monomial].unique()
    else:
        monomials, renumbered = terms.monomials.unique()
        monomial = renumbered[terms.monomial]
    row, col, variable, numerator = terms.row, terms.col, terms.variable, terms.numerator
    kept = np.arange(len(terms))
    nudges = terms.nudges
    if len(terms) > 1:
        place = (monomial * (row.max() + 1) + row) * (col.max() + 1) + col
        kept, is_new = np.lexsort((place, variable)), np.ones(len(terms), dtype=bool)
        place, ordered, numerator = place[kept], variable[kept], numerator[kept]
        is_new[1:] = (place[1:] != place[:-1]) | (ordered[1:] != ordered[:-1])
        nudges = None if nudges is None else nudges[kept]
        if not is_new.all():
            kept, parts = kept[is_new], numerator
            numerator = np.add.reduceat(parts, is_new.nonzero()[0])
            nudges = None if nudges is None else _merged_nudges(nudges, parts, numerator, is_new)
    nonzero = numerator.astype(bool)
    if not nonzero.all():
        kept, numerator = kept[nonzero], numerator[nonzero]
        nudges = None if nudges is None else nudges[nonzero]
    monomial, symbols = monomial[kept], terms.symbols
    used = np.bincount(monomial, minlength=len(monomials)) > 0
    if not used.all():
        monomials, monomial = monomials[used], (used.cumsum() - 1)[monomial]
    if symbols:
        present = np.bincount(monomials.entries()[1], minlength=len(symbols)) > 0
        if not present.all():
            symbols = tuple(compress(symbols, present))
            monomials = monomials.renamed(np.where(present, present.cumsum() - 1, -1))
    # Cancelling only keeps the numbers short, and over many terms it costs more than it saves.
    divisor = math.gcd(terms.denominator, *numerator) if len(kept) < _CANCELLED_UP_TO else 1
    return Terms(
        symbols,
        monomials,
        row[kept],
        col[kept],
        monomial,
        variable[kept],
        numerator // divisor if divisor > 1 else numerator,
        terms.denominator // divisor,
        terms.inexact,
        terms.declarations if variable.any() else frozenset(),
        nudges if nudges is not None and nudges.any() else None,
    )


def _merged_nudges(nudges: Complexes, parts: Objects, sums: Objects, is_new: Bools) -> Complexes:
    """The nudge of each sum: those of its parts, weighted by their shares of it."""
    totals = sums[is_new.cumsum() - 1]
    counts = (nudges != 0) & totals.astype(bool)
    shares = np.zeros(len(parts))
    try:
        shares[counts] = parts[counts] / totals[counts]
    except OverflowError:  # The parts cancel beyond the range of floats. Only their size matters.
        limit = np.abs(totals[counts]) * _MOST_CANCELLED
        shares[counts] = np.clip(parts[counts], -limit, limit) / totals[counts]
    return np.asarray(np.add.reduceat(nudges * shares, is_new.nonzero()[0]))


def _nudges_of(parts: Sequence[Terms]) -> list[Complexes]:
    """The nudges of each part, with zeros for exact parts; an empty list if all are exact."""
    if all(part.nudges is None for part in parts):
        return []
    return [np.zeros(len(p), dtype=complex) if p.nudges is None else p.nudges for p in parts]


def is_symmetric(terms: Terms) -> bool:
    """Whether collected terms equal their transpose, term for term."""
    upper, lower = np.flatnonzero(terms.row < terms.col), np.flatnonzero(terms.row > terms.col)
    if len(upper) != len(lower):
        return False
    above = np.array([terms.row, terms.col, terms.monomial, terms.variable])[:, upper]
    below = np.array([terms.col, terms.row, terms.monomial, terms.variable])[:, lower]
    first, second = np.lexsort(above), np.lexsort(below)
    return np.array_equal(above[:, first], below[:, second]) and np.array_equal(
        terms.numerator[upper[first]], terms.numerator[lower[second]]
    )


def _all_symbols(parts: Sequence[Terms]) -> dict[sp.Expr, int]:
    return numbered(dict.fromkeys(symbol for part in parts for symbol in part.symbols))


def _multiplied(numerators: Objects, factor: int) -> Objects:
    return numerators if factor == 1 else numerators * factor


def concatenate(parts: Sequence[Terms]) -> Terms:
    """The sum of the parts, not yet collected."""
    if len(parts) == 1:
        return parts[0]
    check_time(sum(map(len, parts)) * SECONDS_PER_TERM)
    symbols = _all_symbols(parts)
    denominator = math.lcm(*(part.denominator for part in parts))
    offsets = np.cumsum([0, *(len(part.monomials) for part in parts)])
    nudges = _nudges_of(parts)
    return Terms(
        tuple(symbols),
        stacked([part.powers(symbols) for part in parts]),
        np.concatenate([part.row for part in parts]),
        np.concatenate([part.col for part in parts]),
        np.concatenate([part.monomial + at for part, at in zip(parts, offsets, strict=False)]),
        np.concatenate([part.variable for part in parts]),
        np.concatenate(
            [_multiplied(part.numerator, denominator // part.denominator) for part in parts]
        ),
        denominator,
        any(part.inexact for part in parts),
        frozenset().union(*(part.declarations for part in parts)),
        np.concatenate(nudges) if nudges else None,
    )


def products(left: Terms, right: Terms) -> Terms:
    """Term k of `left` times term k of `right`, at the position of the left one; not collected.

    Where both hold an unknown, it must be a scalar one; see `for_a_product`.
    """
    variable = left.variable + right.variable
    declarations = left.declarations | right.declarations
    both = (left.variable != 0) & (right.variable != 0)
    if both.any():
        variable[both] = product_of(left.variable[both], right.variable[both])
        declarations |= declarations_of(np.unique(variable[both]))
    symbols = _all_symbols([left, right])
    width = max(len(right.monomials), 1)
    pairs, monomial = np.unique(left.monomial * width + right.monomial, return_inverse=True)
    monomials = left.powers(symbols)[pairs // width] * right.powers(symbols)[pairs % width]
    require_degree(int(monomials.power.max(initial=0)))
    nudges = _nudges_of([left, right])
    product = Terms(
        tuple(symbols),
        monomials,
        left.row,
        left.col,
        monomial,
        variable,
        left.numerator * right.numerator,
        left.denominator * right.denominator,
        left.inexact or right.inexact,
        declarations,
        nudges[0] + nudges[1] if nudges else None,
    )
    return with_i_reduced(product)


def for_a_product(left: Terms, right: Terms) -> tuple[Terms, Terms]:
    """Two factors, with their unknown polynomials written out if both hold unknowns."""
    if left.variable.any() and right.variable.any():
        return expand_families(left), expand_families(right)
    return left, right


def require_expandable(terms: Terms, power: int) -> None:
    """Raise ModelError if this power of a scalar is above the limits on size."""
    bits = max(int(n).bit_length() for n in (terms.denominator, *terms.numerator)) - 1
    degree = int(terms.monomials.degrees.max(initial=0))
    require_power(len(terms), len(terms.symbols), degree, bits, power)


def with_i_reduced(terms: Terms) -> Terms:
    """Rewrite a sum with i at most once in each term. The result is not collected."""
    if not any(symbol is sp.I for symbol in terms.symbols):
        return terms
    monomials, column = terms.exponents(terms.symbols), terms.symbols.index(sp.I)
    pairs, monomials[:, column] = np.divmod(monomials[:, column], 2)
    signs = (1 - pairs % 2 * 2).astype(object)[terms.monomial]
    return replace(terms, monomials=Powers.of(monomials), numerator=terms.numerator * signs)


def real_and_imaginary(terms: Terms) -> tuple[Terms, Terms]:
    """The two parts, not collected. All symbols but i are real."""
    has_i = terms.exponents([sp.I])[terms.monomial, 0] > 0
    is_real = np.array([symbol != sp.I for symbol in terms.symbols], dtype=bool)
    plain = replace(terms, monomials=terms.monomials.only(is_real))
    return plain.take(~has_i), plain.take(has_i)


def all_pairs(left: Terms, right: Terms) -> tuple[Terms, Terms]:
    """Both lists repeated so that every left term meets every right term once."""
    count = len(left) * len(right)
    require_memory(count * BYTES_PER_TERM, f"a product with {count:,} terms")
    check_time(count * SECONDS_PER_TERM)
    first, second = np.divmod(np.arange(count), max(len(right), 1))
    return left.take(first), right.take(second)


def family_templates(terms: Terms) -> list[tuple[Ints, Ints, Terms]]:
    """How to write the unknown polynomials in `terms` with their Gram entries.

    For each family: which terms hold a member, the number of that member's first Gram entry, and
    the polynomial ``b' Q b``, whose variables count from that number.
    """
    templates: list[tuple[Ints, Ints, Terms]] = []
    pending = np.flatnonzero(terms.variable < 0)
    while len(pending):
        family = declaration_of(int(terms.variable[pending[0]]))
        assert family.basis is not None
        i, j = triangle(len(family.basis))
        entries = np.arange(len(i))
        member = -terms.variable[pending] - family.start
        inside = (member >= 0) & (member < family.count // len(i))
        template = replace(
            linear_terms(0 * i, 0 * i, entries, np.where(i == j, 1, 2).astype(object)),
            symbols=family.symbols,
            monomials=Powers.of(family.basis[i] + family.basis[j]),
            monomial=entries,
        )
        templates.append((pending[inside], family.start + member[inside] * len(i), template))
        pending = pending[~inside]
    return templates


def indeterminates_of(terms: Terms) -> set[sp.Symbol]:
    """The indeterminates of collected terms, those of their unknown polynomials included."""
    parts = [terms, *(template for *_, template in family_templates(terms))]
    return {symbol for part in parts for symbol in part.symbols if not is_coefficient(symbol)}


def expand_families(terms: Terms) -> Terms:
    """Rewrite a sum in scalar unknowns alone."""
    templates = family_templates(terms)
    if not templates:
        return terms
    parts = [terms.take(terms.variable >= 0)]
    for which, first_entry, template in templates:
        left, right = all_pairs(replace(terms.take(which), variable=first_entry), template)
        product = products(left, replace(right, variable=np.zeros_like(right.variable)))
        parts.append(replace(product, variable=left.variable + right.variable))
    return collect(concatenate(parts))
