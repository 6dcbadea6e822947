"""Differentiation, coefficients, substitution and evaluation of terms."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_poly
from numpy.typing import ArrayLike
from scipy import sparse

from sosmodel.arrays import (
    Bools,
    Floats,
    Ints,
    Objects,
    join,
    object_array,
    ranges,
    starts_of,
    unique_rows,
)
from sosmodel.deadline import check_time
from sosmodel.errors import ModelError
from sosmodel.memory import require_memory
from sosmodel.polynomials.conversion import (
    Factors,
    Scalar,
    as_expression,
    over_common_denominator,
    rational,
    terms_from_array,
)
from sosmodel.polynomials.rounded import without_floats
from sosmodel.polynomials.sizes import require_products
from sosmodel.polynomials.terms import (
    BYTES_PER_TERM,
    SECONDS_PER_TERM,
    Terms,
    collect,
    concatenate,
    expand_families,
    family_templates,
    products,
)
from sosmodel.polynomials.variables import (
    DecisionVariable,
    is_coefficient,
    is_complex,
    is_symbol,
    label,
    split_products,
    symbol_of,
)


def require_indeterminate(symbol: sp.Symbol, verb: str) -> None:
    """Raise ModelError unless one can differentiate or integrate by this."""
    if not is_symbol(symbol) or isinstance(symbol, DecisionVariable) or is_coefficient(symbol):
        raise ModelError(f"cannot {verb} with respect to {symbol}: not an indeterminate")
    if is_complex(symbol):
        raise ModelError(f"{symbol} is complex: {verb} by re({symbol}) or im({symbol})")


def differentiate(terms: Terms, symbol: sp.Symbol) -> Terms:
    """The partial derivative with respect to an indeterminate."""
    require_indeterminate(symbol, "differentiate")
    terms = expand_families(terms)
    place = terms.symbols.index(symbol) if symbol in terms.symbols else -1
    power, is_its = terms.monomials.power, terms.monomials.symbol == place
    factors = (power * is_its).sum(axis=1)[terms.monomial]
    which = np.flatnonzero(factors)
    kept = terms.take(which, terms.numerator[which] * factors[which].astype(object))
    return collect(replace(kept, monomials=terms.monomials.with_powers(power - is_its)))


def coefficient(terms: Terms, monomial: Terms) -> Terms:
    """The terms with exactly this monomial in the indeterminates, divided by it."""
    if len(monomial) != 1 or monomial.variable[0] or monomial.numerator[0] != monomial.denominator:
        raise ModelError("a coefficient belongs to a monomial, such as x**2*y or 1")
    terms = expand_families(terms)
    others = np.array([is_coefficient(symbol) for symbol in terms.symbols], dtype=bool)
    symbols = [*monomial.symbols, *(s for s in terms.symbols if not is_coefficient(s))]
    symbols = list(dict.fromkeys(symbols))
    same = (terms.exponents(symbols) == monomial.exponents(symbols)).all(axis=1)
    return collect(
        replace(terms, monomials=terms.monomials.only(others)).take(same[terms.monomial])
    )


def coefficients(terms: Terms, indeterminates: Sequence[sp.Symbol]) -> tuple[Terms, int]:
    """The terms less their indeterminates, in a row for each entry and monomial; and how many."""
    terms = expand_families(terms)
    exponents = terms.exponents(indeterminates)[terms.monomial]
    keys = np.column_stack([terms.row, terms.col, exponents.sum(axis=1), -exponents])
    distinct, row = np.unique(keys, axis=0, return_inverse=True)
    others = np.array([is_coefficient(symbol) for symbol in terms.symbols], dtype=bool)
    rest = replace(terms, monomials=terms.monomials.only(others))
    return rest.moved(row.ravel(), 0 * terms.col), len(distinct)


def at_points(terms: Terms, points: Terms, count: int, symbols: Sequence[sp.Symbol]) -> Terms:
    """A scalar at so many points, each in its row. The points have a column for each symbol."""
    if points.symbols or points.variable.any():
        raise ModelError("the points must be rational numbers or floats; for others use subs")
    terms = expand_families(terms)
    coordinates = np.zeros((count, len(symbols)), dtype=object)
    coordinates[points.row, points.col] = points.numerator
    exponents = terms.exponents(symbols).astype(object)
    degree = exponents.sum(axis=1).max(initial=0)
    require_memory(count * len(terms) * BYTES_PER_TERM, "a polynomial at so many points")
    values = (coordinates[:, None] ** exponents).prod(axis=2)
    values = values * points.denominator ** (degree - exponents.sum(axis=1))
    row, term = np.divmod(np.arange(count * len(terms)), len(terms) or 1)
    found = terms.take(term, terms.numerator[term] * values[row, terms.monomial[term]])
    stays = np.array([symbol not in symbols for symbol in terms.symbols], dtype=bool)
    return replace(
        found.moved(row, 0 * row),
        monomials=terms.monomials.only(stays),
        denominator=terms.denominator * points.denominator**degree,
        inexact=terms.inexact or points.inexact,
    )


def substitute(terms: Terms, values: Mapping[sp.Symbol, Scalar]) -> Terms:
    """Replace indeterminates, parameters and decision variables by expressions, all at once."""
    for key in values:
        if not (is_symbol(key) or (isinstance(key, sp.Expr) and is_coefficient(key))):
            raise ModelError(f"only a symbol can be replaced, got {key!r}")
    given = {symbol: as_expression(value) for symbol, value in values.items()}
    images = {symbol: without_floats(value) for symbol, value in given.items()}
    for z in [symbol for symbol in images if is_complex(symbol)]:
        images |= {sp.re(z): sp.re(images[z]), sp.im(z): sp.im(images[z])}
    terms = expand_families(terms)
    terms = replace(terms, inexact=terms.inexact or any(v.has(sp.Float) for v in given.values()))
    bases = [symbol.xreplace(images) for symbol in terms.symbols]
    changes = np.array([a != b for a, b in zip(bases, terms.symbols, strict=True)], dtype=bool)
    # A symbol's own image keeps its floats, so that their nudges are followed.
    bases = [given.get(symbol, base) for symbol, base in zip(terms.symbols, bases, strict=True)]
    return _rewritten(terms, bases, changes, images)


def shift(terms: Terms, point: Mapping[sp.Symbol, sp.Rational]) -> Terms:
    """The terms with each indeterminate replaced by itself plus its coordinate of the point."""
    if not point:
        return terms
    terms = expand_families(terms)
    if point.keys().isdisjoint(terms.symbols):
        return terms
    moves = object_array(rational(point.get(symbol, 0)) for symbol in terms.symbols)
    symbol, power = terms.monomials.symbol, terms.monomials.power
    spans = power * moves.astype(bool)[symbol]
    counts = np.prod(1.0 + spans, axis=1)
    require_memory(counts.sum() * BYTES_PER_TERM, "a polynomial about another centre")
    check_time(counts[terms.monomial].sum() * SECONDS_PER_TERM)
    # Each monomial's factors are multiplied out in turn. `owners` has the one that a result is of.
    owners, shares = np.arange(len(power)), np.full(len(power), fmpq(1), dtype=object)
    for factor in np.flatnonzero(spans.any(axis=0)):
        check_time()
        kinds, kind = unique_rows(np.column_stack([symbol[:, factor], spans[:, factor]]))
        binomials = np.concatenate([_binomial_terms(moves[k], n) for k, n in kinds.tolist()])
        counts = spans[owners, factor] + 1
        before, drop = np.arange(len(owners)).repeat(counts), ranges(0 * counts, counts)
        owners, power = owners[before], power[before]
        power[:, factor] -= drop
        shares = shares[before] * binomials[starts_of(kinds[:, 1] + 1)[kind[owners]] + drop]
    numerators, denominator = over_common_denominator(shares)
    term, share = join(terms.monomial, owners)
    moved = terms.take(term, terms.numerator[term] * numerators[share])
    denominator *= terms.denominator
    monomials = terms.monomials[owners].with_powers(power)
    return collect(replace(moved, monomials=monomials, monomial=share, denominator=denominator))


def _binomial_terms(move: fmpq, power: int) -> Objects:
    """The coefficients of ``(x + move) ** power``, the highest first."""
    require_products(power, power, power * int(move.height_bits()))
    return object_array((fmpq_poly([move, 1]) ** power).coeffs()[::-1])


def multiply_constants(terms: Terms) -> Terms:
    """Work out the products of irrational constants in a sum, as sqrt(2)**2 is to 2."""
    constants = np.array([symbol.is_number for symbol in terms.symbols], dtype=bool)
    if not constants.any() or terms.monomials.measure(constants.astype(int)).max() < 2:
        return terms
    return _rewritten(terms, list(terms.symbols), constants, {})


def _rewritten(
    terms: Terms, bases: list[sp.Expr], changes: Bools, images: Mapping[sp.Symbol, sp.Expr]
) -> Terms:
    """Put in `bases` for the symbols that change, and `images` for some decision variables."""
    numbers = [symbol.number for symbol in images if isinstance(symbol, DecisionVariable)]
    replaced = np.isin(split_products(terms.variable), numbers).any(axis=0)

    # Each term is a part that stays, times one of a few distinct parts that change.
    powers, power_of = terms.monomials.only(changes).unique()
    exponents = powers.dense(len(bases))
    parts, part_of = unique_rows(
        np.column_stack([power_of[terms.monomial], terms.variable * replaced])
    )
    # SymPy works out sqrt(2)**2. But it is slow, and it would round a float.
    moved = [base for base, change in zip(bases, changes, strict=True) if change]
    is_plain = any(base.has(sp.Float) for base in moved) or all(b.is_Rational for b in moved)

    def part(row: Ints, number: int) -> sp.Expr | Factors:
        powers = [(bases[k], int(row[k])) for k in np.flatnonzero(row).tolist()]
        powers.append((symbol_of(number).xreplace(images), 1))
        if is_plain:
            return Factors([(sp.sympify(base), power) for base, power in powers])
        return sp.Mul(*(sp.Pow(base, power) for base, power in powers))

    column = object_array(part(exponents[p], int(v)) for p, v in parts)
    changed = terms_from_array(column[:, None])
    kept = replace(
        terms, monomials=terms.monomials.only(~changes), variable=terms.variable * ~replaced
    )
    left, right = join(part_of, changed.row)
    return collect(products(kept.take(left), changed.take(right)))


def fix_variables(terms: Terms, values_of: Callable[[Ints], Objects]) -> Terms:
    """Give every decision variable the exact value that ``values_of(numbers)`` returns."""
    parts = [_fix_scalars(terms.take(terms.variable >= 0), values_of)]
    for which, first_entry, template in family_templates(terms):
        # Each unknown polynomial is written out once, rather than for every term that holds it.
        members, member = np.unique(first_entry, return_inverse=True)
        owner, entry = np.divmod(np.arange(len(members) * len(template)), len(template))
        written = template.take(entry).moved(owner, 0 * owner)
        written = replace(written, variable=members[owner] + written.variable)
        polynomials = collect(_fix_scalars(written, values_of))
        left, right = join(member, polynomials.row)
        holders = replace(terms.take(which[left]), variable=0 * left)
        parts.append(products(holders, polynomials.take(right)))
    return collect(concatenate(parts))


def _fix_scalars(terms: Terms, values_of: Callable[[Ints], Objects]) -> Terms:
    numbers, index = np.unique(terms.variable, return_inverse=True)
    numerators, denominator = over_common_denominator(values_of(numbers))
    return replace(
        terms,
        variable=np.zeros_like(terms.variable),
        numerator=terms.numerator * numerators[index],
        denominator=terms.denominator * denominator,
    )


def evaluate(terms: Terms, shape: tuple[int, int], point: Mapping[sp.Symbol, ArrayLike]) -> Floats:
    """Floating-point values at one point, or at arrays of points that broadcast together."""
    terms = expand_families(terms)
    if sp.I in terms.symbols:
        raise ModelError("evaluate takes a real matrix; split this one with as_real_imag()")
    given = {x: np.asarray(value, dtype=float) for x, value in point.items() if not is_complex(x)}
    for z in filter(is_complex, point):
        value = np.asarray(point[z], dtype=complex)
        given |= {sp.re(z): value.real, sp.im(z): value.imag}
    batch = np.broadcast_shapes(*(value.shape for value in given.values()))

    def values_of(symbol: sp.Expr, name: str) -> Floats:
        if symbol in given:
            return np.broadcast_to(given[symbol], batch).ravel()
        number = symbol.xreplace({s: float(v) for s, v in given.items() if not v.shape})
        if sp.sympify(number).free_symbols:
            raise ModelError(f"cannot evaluate: no value for {name}")
        return np.full(int(np.prod(batch)), float(number))

    pairs, pair_of = unique_rows(np.column_stack([terms.monomial, terms.variable]))
    values = np.ones((len(pairs), int(np.prod(batch))))
    exponents = terms.monomials[pairs[:, 0]].dense(len(terms.symbols))
    for symbol, powers in zip(terms.symbols, exponents.T, strict=True):
        values[powers > 0] *= values_of(symbol, str(symbol)) ** powers[powers > 0, None]
    for number in map(int, np.setdiff1d(pairs[:, 1], [0])):
        values[pairs[:, 1] == number] *= values_of(symbol_of(number), label(number))
    weights = sparse.csr_array(
        (terms.floats, (terms.row * shape[1] + terms.col, pair_of)),
        shape=(shape[0] * shape[1], len(pairs)),
    )
    return np.asarray((weights @ values).T.reshape(*batch, *shape))
