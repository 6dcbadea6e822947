"""The storage behind a polynomial matrix: exact sparse terms, and their vectorised arithmetic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import sympy as sp

from sosmodel.arrays import Bools, Floats, Ints, Objects, triangle, unique_rows
from sosmodel.errors import ModelError
from sosmodel.memory import require_memory
from sosmodel.polynomials.variables import declaration_of, declarations_of, is_coefficient, label

EXPONENT = np.int16
MAX_DEGREE = 10_000
BYTES_PER_TERM = 200
_CANCELLED_UP_TO = 5000


@dataclass(frozen=True, eq=False)
class Terms:
    """A sum of terms ``numerator / denominator * monomial * variable``, each at a (row, col).

    `monomials` has one row of exponents over `symbols` for each monomial, and `monomial` indexes
    it. Besides indeterminates, `symbols` may hold parameters, irrational constants and i. Floats
    are stored as the rationals that they are; `inexact` only makes them print as floats again.
    """

    symbols: tuple[sp.Expr, ...]
    monomials: Ints
    row: Ints
    col: Ints
    monomial: Ints
    variable: Ints
    numerator: Objects
    denominator: int = 1
    inexact: bool = False

    def __len__(self) -> int:
        return len(self.row)

    def __getstate__(self) -> dict[str, object]:
        # Unpickling the declarations is what makes their numbers known to another process.
        return vars(self) | {"declared": declarations_of(np.unique(self.variable).tolist())}

    def take(self, which: Ints | Bools, numerator: Objects | None = None) -> Self:
        """The selected terms, with their own numerators or these."""
        return replace(
            self,
            row=self.row[which],
            col=self.col[which],
            monomial=self.monomial[which],
            variable=self.variable[which],
            numerator=self.numerator[which] if numerator is None else numerator,
        )

    def moved(self, row: Ints, col: Ints) -> Self:
        """The same terms at other positions."""
        return replace(self, row=row, col=col)

    def exponents(self, symbols: Sequence[sp.Expr]) -> Ints:
        """`monomials` with one column for each of these symbols; others are left out."""
        place = {symbol: index for index, symbol in enumerate(symbols)}
        known = [index for index, symbol in enumerate(self.symbols) if symbol in place]
        exponents = np.zeros((len(self.monomials), len(symbols)), dtype=EXPONENT)
        exponents[:, [place[self.symbols[index]] for index in known]] = self.monomials[:, known]
        return exponents

    @cached_property
    def floats(self) -> Floats:
        """The coefficients, each correctly rounded."""
        try:
            return np.asarray(self.numerator / self.denominator, dtype=float)
        except OverflowError:
            raise ModelError("a coefficient is beyond the range of a float (1e308)") from None


def linear_terms(
    row: Ints, col: Ints, variable: Ints, numerator: Objects | None = None, denominator: int = 1
) -> Terms:
    """Terms without indeterminates; the coefficients default to 1."""
    if numerator is None:
        numerator = np.ones(len(row), dtype=object)
    one = np.zeros((1, 0), dtype=EXPONENT)
    return Terms((), one, row, col, np.zeros_like(row), variable, numerator, denominator)


def collect(terms: Terms) -> Terms:
    """The same sum with like terms merged, and no zero term, unused monomial or unused symbol."""
    monomials, renumbered = unique_rows(terms.monomials)
    terms = replace(terms, monomials=monomials, monomial=renumbered[terms.monomial])
    if len(terms):
        height, width = int(terms.row.max()) + 1, int(terms.col.max()) + 1
        place = (terms.monomial * height + terms.row) * width + terms.col
        order = np.lexsort((place, terms.variable))
        changes = (np.diff(place[order]) != 0) | (np.diff(terms.variable[order]) != 0)
        first = np.concatenate([[0], np.flatnonzero(changes) + 1])
        sums = terms.numerator[order]
        sums = sums if changes.all() else np.add.reduceat(sums, first)
        nonzero = sums.astype(bool)
        terms = terms.take(order[first[nonzero]], sums[nonzero])
    used, monomial = np.unique(terms.monomial, return_inverse=True)
    present = np.flatnonzero(monomials[used].any(axis=0))
    # Cancelling only keeps the numbers short, and over many terms it costs more than it saves.
    divisor = math.gcd(terms.denominator, *terms.numerator) if len(terms) < _CANCELLED_UP_TO else 1
    return replace(
        terms,
        symbols=tuple(terms.symbols[index] for index in present),
        monomials=monomials[used][:, present],
        monomial=monomial,
        numerator=terms.numerator // divisor if divisor > 1 else terms.numerator,
        denominator=terms.denominator // divisor,
    )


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


def _all_symbols(parts: Sequence[Terms]) -> tuple[sp.Expr, ...]:
    return tuple(dict.fromkeys(symbol for part in parts for symbol in part.symbols))


def _multiplied(numerators: Objects, factor: int) -> Objects:
    return numerators if factor == 1 else numerators * factor


def concatenate(parts: Sequence[Terms]) -> Terms:
    """The sum of the parts, not yet collected."""
    symbols = _all_symbols(parts)
    denominator = math.lcm(*(part.denominator for part in parts))
    offsets = np.cumsum([0, *(len(part.monomials) for part in parts)])
    return Terms(
        symbols,
        np.vstack([part.exponents(symbols) for part in parts]),
        np.concatenate([part.row for part in parts]),
        np.concatenate([part.col for part in parts]),
        np.concatenate([part.monomial + at for part, at in zip(parts, offsets, strict=False)]),
        np.concatenate([part.variable for part in parts]),
        np.concatenate(
            [_multiplied(part.numerator, denominator // part.denominator) for part in parts]
        ),
        denominator,
        any(part.inexact for part in parts),
    )


def bilinear_error(first: int, second: int) -> ModelError:
    """The error for a product of two decision variables."""
    return ModelError(
        f"product of the decision variables {label(first)} and {label(second)}: an SOS program is "
        "affine in them. Fix one factor, make it a parameter, or use alternate()."
    )


def products(left: Terms, right: Terms) -> Terms:
    """Term k of `left` times term k of `right`, at the position of the left one; not collected."""
    both = np.flatnonzero((left.variable != 0) & (right.variable != 0))
    if len(both):
        raise bilinear_error(int(left.variable[both[0]]), int(right.variable[both[0]]))
    symbols = _all_symbols([left, right])
    width = max(len(right.monomials), 1)
    pairs, monomial = np.unique(left.monomial * width + right.monomial, return_inverse=True)
    monomials = left.exponents(symbols)[pairs // width] + right.exponents(symbols)[pairs % width]
    if monomials.max(initial=0) > MAX_DEGREE:
        raise ModelError(f"a power is above the limit of {MAX_DEGREE}")
    product = Terms(
        symbols,
        monomials,
        left.row,
        left.col,
        monomial,
        left.variable + right.variable,
        left.numerator * right.numerator,
        left.denominator * right.denominator,
        left.inexact or right.inexact,
    )
    return with_i_reduced(product)


def with_i_reduced(terms: Terms) -> Terms:
    """The same sum with i at most once in each term; not collected."""
    if not any(symbol is sp.I for symbol in terms.symbols):
        return terms
    monomials, column = terms.monomials.copy(), terms.symbols.index(sp.I)
    pairs, monomials[:, column] = np.divmod(monomials[:, column], 2)
    signs = (1 - pairs % 2 * 2).astype(object)[terms.monomial]
    return replace(terms, monomials=monomials, numerator=terms.numerator * signs)


def real_and_imaginary(terms: Terms) -> tuple[Terms, Terms]:
    """The two parts, not collected. All symbols but i are real."""
    has_i = terms.exponents([sp.I])[terms.monomial, 0] > 0
    is_real = np.array([symbol != sp.I for symbol in terms.symbols], dtype=bool)
    plain = replace(terms, monomials=terms.monomials * is_real)
    return plain.take(~has_i), plain.take(has_i)


def all_pairs(left: Terms, right: Terms) -> tuple[Terms, Terms]:
    """Both lists repeated so that every left term meets every right term once."""
    count = len(left) * len(right)
    require_memory(count * BYTES_PER_TERM, f"a product with {count:,} terms")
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
            monomials=family.basis[i] + family.basis[j],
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
    """The same sum in scalar unknowns alone."""
    templates = family_templates(terms)
    if not templates:
        return terms
    parts = [terms.take(terms.variable >= 0)]
    for which, first_entry, template in templates:
        left, right = all_pairs(replace(terms.take(which), variable=first_entry), template)
        product = products(left, replace(right, variable=np.zeros_like(right.variable)))
        parts.append(replace(product, variable=left.variable + right.variable))
    return collect(concatenate(parts))
