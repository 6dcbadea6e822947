"""What a constraint's numbers say about where its indeterminates live. For guesses alone."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import sympy as sp
from scipy import sparse

from sosmodel.arrays import Floats, Ints, triangle, unique_rows
from sosmodel.polynomials.balls import estimated
from sosmodel.polynomials.calculus import shift
from sosmodel.polynomials.terms import Terms, numbered
from sosmodel.polynomials.variables import Declaration, declaration_of
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Constraint

Matrix: TypeAlias = sparse.csr_array | np.ndarray
_DENSE_UP_TO = 50_000  # entries; below that, SciPy's overhead is most of the time


def matrix_with(values: Floats | Ints, rows: Ints, cols: Ints, *, shape: tuple[int, int]) -> Matrix:
    """The matrix with these entries at distinct places: dense if it is small, else sparse."""
    if shape[0] * shape[1] > _DENSE_UP_TO:
        return sparse.csr_array((values, (rows, cols)), shape)
    matrix = np.zeros(shape, dtype=values.dtype)
    matrix[rows, cols] = values
    return matrix


@dataclass(frozen=True, eq=False)
class Table:
    """Known polynomials in floats. Term k belongs to the polynomial ``group[k]``."""

    exponents: Matrix
    coefficients: Floats
    group: Ints

    @classmethod
    def of(cls, parts: Sequence[Terms], symbols: Sequence[sp.Symbol]) -> "Table":
        """One polynomial for each entry of each part, and each unknown that it multiplies."""
        place = numbered(symbols)
        none: Ints = np.zeros(0, dtype=np.int64)
        terms, columns, powers, groups, first = [none], [none], [none], [none], 0
        for part in parts:
            term, column, power = part.monomials[part.monomial].entries()
            terms.append(first + term)
            columns.append(np.array([place[s] for s in part.symbols], dtype=np.int64)[column])
            powers.append(power)
            groups.append(
                first + unique_rows(np.column_stack([part.variable, part.row, part.col]))[1]
            )
            first += len(part)
        values, rows, cols = map(np.concatenate, (powers, terms, columns))
        return cls(
            matrix_with(values.astype(np.int64), rows, cols, shape=(first, len(symbols))),
            np.concatenate([np.zeros(0), *(part.floats for part in parts)]),
            np.unique(np.concatenate(groups), return_inverse=True)[1],
        )


@dataclass(frozen=True, eq=False)
class CoefficientSummary:
    """A constraint's set, its `known` terms, and the known `factors` of its unknowns."""

    symbols: tuple[sp.Symbol, ...]
    sets: tuple[Terms, ...]
    known: Terms
    factors: Terms

    @classmethod
    def of(
        cls, constraint: Constraint, symbols: tuple[sp.Symbol, ...], parameters: Parameters
    ) -> "CoefficientSummary":
        """The outline at these values of the parameters."""
        terms = constraint.upper
        varies = terms.degrees() > 0
        telling = np.intersect1d(terms.variable[varies], _lowest(np.unique(terms.variable)))
        parts = [
            terms.take(terms.variable == 0),
            terms.take(np.isin(terms.variable, telling)),
            *(condition.expression.terms for condition in constraint.domain.conditions),
        ]
        known, factors, *sets = (estimated(part, parameters) for part in parts)
        return cls(symbols, tuple(sets), known, factors)

    def about(self, point: Mapping[sp.Symbol, sp.Rational]) -> "CoefficientSummary":
        """The outline in indeterminates that count from this point."""
        if not point:
            return self
        if (key := frozenset(point.items())) not in self._moved:
            parts = (self.known, self.factors, *self.sets)
            known, factors, *sets = (shift(terms, point) for terms in parts)
            self._moved[key] = CoefficientSummary(self.symbols, tuple(sets), known, factors)
        return self._moved[key]

    @cached_property
    def _moved(self) -> dict[Hashable, "CoefficientSummary"]:
        """Choosing a frame asks for the same point several times."""
        return {}


def _lowest(numbers: Ints) -> Ints:
    """Drop the unknowns of a polynomial's higher monomials, whose powers are not data."""
    kept, pending = [numbers[numbers < 0]], numbers[numbers > 0]
    while len(pending):
        owner = declaration_of(int(pending[0]))
        owned, pending = np.split(pending, [np.searchsorted(pending, owner.start + owner.count)])
        degrees = _degrees(owner)[owned - owner.start]
        kept.append(owned[degrees == degrees.min()])
    return np.concatenate(kept)


def _degrees(declaration: Declaration) -> Ints:
    """The degree of the monomial that each unknown multiplies."""
    if declaration.basis is None:
        return np.zeros(declaration.count, dtype=np.int64)
    degrees = declaration.basis.sum(axis=1)
    if not declaration.cone:
        return np.asarray(degrees.repeat(declaration.count // len(degrees)))
    i, j = triangle(len(degrees))
    return np.tile(degrees[i] + degrees[j], declaration.count // len(i))
