"""Monomial bases."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Literal, TypeAlias

import numpy as np
import sympy as sp

from sosmodel.arrays import Bools, Ints, ranges
from sosmodel.errors import ModelError, require_ordered
from sosmodel.memory import require_memory
from sosmodel.polynomials.conversion import monomial_expressions
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.polynomials.powers import EXPONENT
from sosmodel.polynomials.terms import expand_families, family_templates
from sosmodel.polynomials.variables import coordinates, is_symbol

Degree = int | tuple[int, int]
Symbols: TypeAlias = sp.Symbol | Iterable[sp.Symbol]
Monomials: TypeAlias = Sequence[sp.Expr | int]
StatedBasis: TypeAlias = Monomials | Sequence[Monomials] | Literal["lean"]
_BYTES_PER_MONOMIAL = 500  # as a SymPy expression


def monomial_count(variables: int, degree: int) -> int:
    """How many monomials have a total degree of at most `degree`."""
    return math.comb(variables + degree, degree) if degree >= 0 else 0


def graded(exponents: Ints) -> Ints:
    """The rows sorted by total degree, then with earlier variables first."""
    return exponents[np.lexsort((*(-exponents.T[::-1]), exponents.sum(axis=1)))]


def exponents_between(low: Ints, high: Ints, min_degree: int, max_degree: int) -> Ints:
    """All exponent rows between `low` and `high` whose total degree is in range, graded."""
    rows = np.zeros((1, 0), dtype=EXPONENT)
    for k in range(len(low)):
        used = rows.sum(axis=1)
        first = np.maximum(low[k], min_degree - used - high[k + 1 :].sum())
        last = np.minimum(high[k], max_degree - used - low[k + 1 :].sum())
        counts = np.maximum(last - first + 1, 0)
        total = int(counts.sum())
        require_memory(
            total * (_BYTES_PER_MONOMIAL + 8 * len(low)), f"a basis of {total:,} monomials"
        )
        rows = np.column_stack(
            [rows.repeat(counts, axis=0), ranges(first, counts).astype(EXPONENT)]
        )
    return graded(rows[(min_degree <= rows.sum(axis=1)) & (rows.sum(axis=1) <= max_degree)])


def movable_in(exponents: Ints) -> Bools:
    """The symbols whose origin can move without changing the span of these monomials."""
    present = set(map(tuple, exponents.tolist()))
    movable = np.ones(exponents.shape[1], dtype=bool)
    for row, column in zip(*np.nonzero(exponents), strict=True):
        lower = exponents[row].tolist()
        lower[column] -= 1
        movable[column] &= tuple(lower) in present
    return movable


def degree_range(degree: Degree) -> tuple[int, int]:
    """(lowest, highest) from a pair, or from the highest degree alone."""
    pair = tuple(degree) if isinstance(degree, tuple | list) else (0, degree)
    whole = len(pair) == 2 and all(
        isinstance(d, Integral) and not isinstance(d, bool) for d in pair
    )
    if not whole or not 0 <= pair[0] <= pair[1]:
        raise ModelError(f"a degree is a whole number >= 0 or a (lowest, highest) pair: {degree!r}")
    return int(pair[0]), int(pair[1])


def exponents_of_degree(variables: int, degree: Degree) -> Ints:
    """The exponents of all monomials in that many variables whose degree is in range."""
    low, high = degree_range(degree)
    count = monomial_count(variables, high) - monomial_count(variables, low - 1)
    require_memory(count * (_BYTES_PER_MONOMIAL + 8 * variables), f"a basis of {count:,} monomials")
    return exponents_between(np.zeros(variables, dtype=int), np.full(variables, high), low, high)


def monomials(symbols: Symbols, degree: Degree, *, homogeneous: bool = False) -> list[sp.Expr]:
    """Return the monomials in some symbols, the lowest first.

    Parameters
    ----------
    symbols
        One symbol, or a sequence of them.
    degree
        The highest degree, or a pair of the lowest and the highest.
    homogeneous
        Keep only the monomials of the highest degree.

    Examples
    --------
    >>> sm.monomials([x, y], (1, 2))
    [x, y, x**2, x*y, y**2]
    """
    if homogeneous not in (True, False):
        raise ModelError(f"homogeneous is True or False, got {homogeneous!r}")
    variables = as_symbols(symbols)
    low, high = degree_range(degree)
    exponents = exponents_of_degree(len(variables), (high if homogeneous else low, high))
    return monomial_expressions(variables, exponents)


def grouped_monomials(*groups: tuple[Symbols, Degree]) -> list[sp.Expr]:
    """Return all products of one monomial from each of the `groups`.

    A group is a pair of symbols and their degree, as `monomials` takes them.

    Examples
    --------
    >>> sm.grouped_monomials(([x], 2), ([y], (1, 1)))
    [y, x*y, x**2*y]
    """
    basis = [sp.S.One]
    for symbols, degree in groups:
        factors = monomials(symbols, degree)
        basis = [left * right for left in basis for right in factors]
    return list(dict.fromkeys(basis))


def as_symbols(symbols: Symbols) -> tuple[sp.Symbol, ...]:
    """One symbol or a sequence of distinct ones, as a tuple. A complex one gives its parts."""
    require_ordered(symbols, "symbols")
    found = (
        (symbols,)
        if isinstance(symbols, sp.Expr | str) and not getattr(symbols, "is_Matrix", False)
        else tuple(symbols)
    )
    for symbol in found:
        if not is_symbol(symbol):
            raise ModelError(f"an indeterminate must be a SymPy symbol, got {symbol!r}")
    found = tuple(part for symbol in found for part in coordinates(symbol))
    if len(set(found)) < len(found):
        raise ModelError(f"an indeterminate is listed twice in {found}")
    return found


def exponents_of(basis: Monomials, symbols: Sequence[sp.Symbol]) -> Ints:
    """The exponents of the user's own list of monomials, in its order."""
    basis = list(basis)
    terms = PolyMatrix(basis).terms
    for k, entry in enumerate(basis):
        element = terms.take(terms.row == k)
        if len(element) != 1 or element.variable[0] or element.numerator[0] != element.denominator:
            raise ModelError(f"a basis holds monomials with coefficient 1, got {entry}")
    if strangers := [symbol for symbol in terms.symbols if symbol not in symbols]:
        raise ModelError(f"unknown symbol {strangers[0]} in a basis")
    if len(terms.monomials) < len(basis):
        raise ModelError(f"a monomial is listed twice in the basis {basis}")
    return terms.exponents(symbols)[terms.monomial[np.argsort(terms.row)]]


def row_bases(
    basis: StatedBasis, matrix: PolyMatrix, symbols: Sequence[sp.Symbol]
) -> tuple[Ints, ...]:
    """The exponents for each row of a matrix, from one list of monomials or one for each row."""
    if isinstance(basis, str):
        if basis != "lean":
            raise ModelError(f'a basis is a list of monomials, or "lean"; got {basis!r}')
        return lean_bases(matrix, symbols)
    basis, rows = list(basis), matrix.shape[0]
    lists = [tuple(entry) for entry in basis if isinstance(entry, list | tuple)]
    is_flat = not lists
    lists = [tuple(basis)] * rows if is_flat else lists
    if len(lists) != rows or not all(lists) or not (is_flat or len(basis) == rows):
        raise ModelError(f"a basis is a list of monomials, or {rows} such lists; none may be empty")
    tables = {listed: exponents_of(listed, symbols) for listed in set(lists)}
    return tuple(tables[listed] for listed in lists)


def lean_bases(matrix: PolyMatrix, symbols: Sequence[sp.Symbol]) -> tuple[Ints, ...]:
    """For a few rows that hold all varying entries, the monomials and their divisors; else 1."""
    terms, size = matrix.terms, matrix.shape[0]
    if any(template.monomials.degrees.any() for *_, template in family_templates(terms)):
        terms = expand_families(terms)
    exponents = terms.exponents(symbols)
    varies, varying = np.zeros((size, size), dtype=bool), exponents[terms.monomial].any(axis=1)
    varies[terms.row[varying], terms.col[varying]] = True
    chosen = varies.diagonal().copy()
    while (left := (varies & ~chosen & ~chosen[:, None]).sum(axis=1)).any():
        chosen[left.argmax()] = True

    one = np.zeros((1, len(symbols)), dtype=EXPONENT)
    basis = np.unique(np.vstack([one, exponents]), axis=0)
    for k in range(len(symbols)):
        counts = basis[:, k].astype(np.int64) + 1
        basis = basis.repeat(counts, axis=0)
        basis[:, k] = ranges(np.zeros_like(counts), counts)
        basis = np.unique(basis, axis=0)
    basis = graded(basis)
    return tuple(basis if is_chosen else one for is_chosen in chosen)
