"""The axes along which a problem is upright.

On a thin and tilted set, a polynomial's partial derivatives are nearly proportional: all say how
fast it varies across the set. No scaling of single indeterminates mends that. So the derivatives
are made orthogonal as vectors of coefficients, by Gram and Schmidt's method. For a quadratic this
completes the square, and in general it is Tschirnhaus's substitution, as in `centring`.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat
from scipy import sparse

from sosmodel.arrays import Floats, Ints, object_array, unique_rows
from sosmodel.exact import ExactMatrix
from sosmodel.polynomials.conversion import sympy_rational
from sosmodel.polynomials.terms import Terms
from sosmodel.presolve.outlines import CoefficientSummary, Table
from sosmodel.simple_fractions import simplest_within

# The derivatives count as independent while their correlation matrix has no smaller eigenvalue.
_INDEPENDENT = 0.05
_ROUNDING = 8  # A short coefficient may leave a cosine of one over this between two axes.


@dataclass(frozen=True, eq=False)
class Framed:
    """A constraint's outline about its centre, and log2 of the size of each of its symbols."""

    outline: CoefficientSummary
    sizes: Floats


def upright_axes(parts: Sequence[Framed]) -> dict[sp.Symbol, sp.Expr]:
    """Each indeterminate that is to change, as a linear form in the new ones.

    The sets decide, then the known terms, then the factors of the unknowns.
    """
    images: dict[sp.Symbol, sp.Expr] = {}
    for symbols in _companions(parts):
        members = [part for part in parts if symbols[0] in part.outline.symbols]
        stages = (_Derivatives(members, symbols, stage) for stage in range(3))
        if _is_tilted(stages, len(symbols)):
            axes = _orthogonal([_Derivatives(members, symbols, k).exact_gram() for k in range(3)])
            for k, x in enumerate(symbols):
                terms = (
                    sympy_rational(axis[k, 0]) * u for axis, u in zip(axes, symbols, strict=True)
                )
                images[x] = sp.Add(*terms)
    return {x: image for x, image in images.items() if image != x}


def _companions(parts: Sequence[Framed]) -> Iterator[list[sp.Symbol]]:
    """Indeterminates that are in the same constraints. Mixing others would enlarge a constraint."""
    holders: dict[sp.Symbol, list[int]] = defaultdict(list)
    for k, part in enumerate(parts):
        for x in part.outline.symbols:
            holders[x].append(k)
    classes: dict[tuple[int, ...], list[sp.Symbol]] = defaultdict(list)
    for x, holding in holders.items():
        classes[tuple(holding)].append(x)
    return (symbols for symbols in classes.values() if len(symbols) > 1)


def is_cone(condition: Terms) -> bool:
    """Whether all terms of a condition have one degree."""
    return len(set(condition.degrees().tolist())) <= 1


def _polynomials(outline: CoefficientSummary, stage: int) -> list[Terms]:
    if stage == 0:  # A cone has no width, so it cannot be thin.
        return [terms for terms in outline.sets if not is_cone(terms)]
    return [outline.known if stage == 1 else outline.factors]


class _Derivatives:
    """A matrix with a column for each symbol: the coefficients of all derivatives by it.

    Each polynomial has size about 1 in its frame. Entry k is ``power[k] * 2**shift[k]`` times the
    coefficient of the term that it comes from.
    """

    def __init__(self, parts: Sequence[Framed], symbols: list[sp.Symbol], stage: int) -> None:
        self._count, self._terms = len(symbols), list[Terms]()
        none: Ints = np.zeros(0, dtype=np.int64)
        entries = [(none,) * 5]
        values = [np.zeros(0)]
        rows = 0
        terms = 0
        for part in parts:
            polynomials, part_symbols = _polynomials(part.outline, stage), part.outline.symbols
            if not sum(map(len, polynomials)):
                continue
            table = Table.of(polynomials, part_symbols)
            exponents = sparse.coo_array(table.exponents).toarray()
            levels = np.round(exponents @ part.sizes).astype(np.int64)
            largest = np.full(table.group.max() + 1, np.iinfo(np.int64).min)
            np.maximum.at(largest, table.group, levels + np.frexp(table.coefficients)[1])

            places = np.array([part_symbols.index(x) for x in symbols])
            term, column = exponents[:, places].nonzero()
            lowered = exponents[term] - np.eye(len(part_symbols), dtype=np.int64)[places[column]]
            row = unique_rows(np.column_stack([table.group[term], lowered]))[1]
            shift = np.round(lowered @ part.sizes).astype(np.int64) - largest[table.group[term]]
            entries.append(
                (rows + row, column, terms + term, exponents[term, places[column]], shift)
            )
            values.append(table.coefficients[term])
            rows, terms = rows + len(row), terms + len(exponents)
            self._terms += polynomials
        self._row, self._column, self._term, self._power, self._shift = map(
            np.concatenate, zip(*entries, strict=True)
        )
        self._values, self._rows = np.concatenate(values), rows

    def directions(self) -> Floats:
        """The matrix in floats, with columns of length 1 or 0."""
        mantissas, exponents = np.frexp(self._values)
        exponents = exponents + self._shift
        top = np.full(self._count, exponents.min(initial=0))
        np.maximum.at(top, self._column, exponents)
        matrix = np.zeros((self._rows, self._count))
        entries = np.ldexp(self._power * mantissas, exponents - top[self._column])
        matrix[self._row, self._column] = entries
        lengths = np.linalg.norm(matrix, axis=0)
        return np.asarray(matrix / np.where(lengths, lengths, 1))

    def exact_gram(self) -> fmpq_mat:
        """The columns' inner products, exactly: a dependence must not be lost in rounding."""
        coefficients = [
            fmpq(n, terms.denominator) for terms in self._terms for n in terms.numerator
        ]
        factors = zip(self._term.tolist(), self._power.tolist(), self._shift.tolist(), strict=True)
        values = object_array(
            coefficients[k] * power * fmpq(2) ** shift for k, power, shift in factors
        )
        dense = ExactMatrix(self._row, self._column, values, (self._rows, self._count)).dense()
        matrix = fmpq_mat(*dense.shape, dense.ravel().tolist())
        return matrix.transpose() * matrix


def _is_tilted(stages: Iterator[_Derivatives], count: int) -> bool:
    """Whether the columns nearly depend in a stage that has a symbol which earlier ones lack."""
    is_open = np.ones(count, dtype=bool)
    for stage in stages:
        directions = stage.directions()
        is_present = directions.any(axis=0)
        columns = directions[:, is_present]
        least = np.linalg.eigvalsh(columns.T @ columns).min(initial=1)
        if (is_open & is_present).any() and least < _INDEPENDENT:
            return True
        is_open &= ~is_present
        if not is_open.any():
            break
    return False


def _orthogonal(grams: list[fmpq_mat]) -> list[fmpq_mat]:
    """Columns that are about orthogonal by the first inner product in which they have a length."""
    count = grams[0].nrows()
    axes = [fmpq_mat(count, 1, [int(i == k) for i in range(count)]) for k in range(count)]
    undecided = list(range(count))
    for gram in grams:
        decided: list[int] = []
        # The last symbol comes first. Then it is the one that is rewritten, as in y = x + u.
        for k in undecided[::-1]:
            axes[k] = _without([axes[j] for j in decided], axes[k], gram)
            if _product(axes[k], axes[k], gram):
                decided.append(k)
        # These axes have no length in the earlier products, so adding them spoils nothing there.
        for k in set(range(count)) - set(undecided):
            axes[k] = _without([axes[j] for j in decided], axes[k], gram)
        undecided = [k for k in undecided if k not in decided]
    return axes


def _without(others: list[fmpq_mat], axis: fmpq_mat, gram: fmpq_mat) -> fmpq_mat:
    """The axis less its parts along the others: in short numbers, or exactly if nothing is left."""
    if not others:
        return axis
    span = fmpq_mat([other.entries() for other in others]).transpose()
    shares = (span.transpose() * gram * span).solve(span.transpose() * gram * axis)
    rest = axis - span * shares
    for other, share in zip(others, shares.entries(), strict=True):
        ratio = _product(rest, rest, gram) / _product(other, other, gram)
        if ratio:
            bits = math.floor((ratio.p.bit_length() - ratio.q.bit_length()) / 2)
            error = Fraction(2) ** bits / _ROUNDING
            short = simplest_within(Fraction(int(share.p), int(share.q)), error)
            share = fmpq(short.numerator, short.denominator)
        axis = axis - other * share
    return axis


def _product(left: fmpq_mat, right: fmpq_mat, gram: fmpq_mat) -> fmpq:
    return (left.transpose() * gram * right)[0, 0]
