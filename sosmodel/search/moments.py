"""A dual vector, and the pseudo-moments that it gives to the user's monomials."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from flint import fmpq

from sosmodel.arrays import Bools, Floats, Ints, Objects, object_array, unique_rows
from sosmodel.exact import exact_zeros, floats
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.polynomials.powers import Powers
from sosmodel.polynomials.terms import Terms, linear_terms
from sosmodel.presolve.frames import Spread
from sosmodel.reductions.symmetry import changes_sign
from sosmodel.sdp.instance import Instance
from sosmodel.statements.model import Constraint

_ZERO = -2  # The entry before the last of a whole vector is 0, and the last is NaN.
_MOST_SPREAD = 200  # indeterminates; the table of their exponents is dense


@dataclass(frozen=True, eq=False)
class Dual:
    """A dual point or ray of an instance's reduced SDP, and its `exact` form if it was checked.

    A point estimates the optimum as `value`, to `error`.
    """

    instance: Instance
    y: Floats
    value: float = math.nan
    error: float = math.inf
    exact: Objects | None = None

    @property
    def is_ray(self) -> bool:
        """Whether it stands for infeasibility."""
        return math.isnan(self.value)

    def moments(self, constraint: str, variables: Ints, exponents: Ints) -> Floats:
        """A dual matrix for each row of exponents, about its centre; NaN if unknown."""
        if self.instance.layout_of(constraint).ideal is None:
            equations = self.instance.equations_of(constraint, variables, exponents)
            return self._matrices(constraint, equations)
        distinct, index = unique_rows(exponents.reshape(-1, len(variables)))
        places = np.arange(len(distinct))
        terms = linear_terms(places, 0 * places, 0 * places)
        terms = replace(terms, monomials=Powers.of(distinct), monomial=places)
        values = self._sums(constraint, terms, variables, len(distinct))
        return np.asarray(values[index.reshape(exponents.shape[:-1])])

    def moments_of(self, constraint: str, column: PolyMatrix) -> Floats:
        """A dual matrix for each polynomial of a column in the user's indeterminates."""
        return self._sums(constraint, *self._inward(constraint, column), column.shape[0])

    def spread(self, constraint: Constraint) -> Spread | None:
        """The mean and the deviation of each of a constraint's indeterminates, in the normal form.

        None if the dual puts no weight on the constraint. A deviation that it leaves open is NaN.
        """
        places = self.instance.form.model.places
        symbols = sorted(constraint.indeterminates, key=places.__getitem__)
        if not 0 < len(symbols) <= _MOST_SPREAD:
            return None
        variables, steps = np.array([places[x] for x in symbols]), np.eye(len(symbols), dtype=int)
        exponents = np.vstack([0 * steps[:1], steps, 2 * steps])
        mass, *moments = np.trace(self.moments(constraint.name, variables, exponents), 0, -2, -1)
        if not mass > 0:
            return None
        mean, squares = np.reshape(moments, (2, -1)) / mass
        mean = np.nan_to_num(mean)  # A mean that a symmetry negates has no equation.
        return Spread(mean, np.sqrt(np.maximum(squares - mean**2, 0)))

    def exact_moments(self, constraint: str, column: PolyMatrix) -> tuple[Objects, Bools]:
        """Return moment matrices exactly, up to a positive factor, and their unknown places."""
        assert self.exact is not None
        whole, is_known = self.instance.exact_dual(self.exact)
        whole, is_known = np.append(-whole, [0, 0]), np.append(is_known, [True, False])
        rows, shares, equations = self._reduced(constraint, *self._inward(constraint, column))
        parts, missing = whole[equations], ~is_known[equations]
        if (transform := self.instance.form.transforms.get(constraint)) is not None:
            used = transform.astype(bool)
            parts, missing = transform.T @ parts @ transform, used.T @ missing @ used
        shape = (column.shape[0], *parts.shape[1:])
        values, unknown = exact_zeros(shape), np.zeros(shape, dtype=bool)
        np.add.at(values, rows, shares[:, None, None] * parts)
        np.logical_or.at(unknown, rows, missing)
        return values, unknown

    def _sums(self, constraint: str, terms: Terms, variables: Ints, count: int) -> Floats:
        rows, shares, equations = self._reduced(constraint, terms, variables)
        parts = self._matrices(constraint, equations)
        values = np.zeros((count, *parts.shape[1:]))
        np.add.at(values, rows, floats(shares)[:, None, None] * parts)
        return values

    def _reduced(
        self, constraint: str, terms: Terms, variables: Ints
    ) -> tuple[Ints, Objects, Ints]:
        """The row, coefficient and equations of each term, modulo the constraint's ideal."""
        rows, shares = terms.row, terms.numerator * fmpq(1, terms.denominator)
        exponents = terms.monomials[terms.monomial].dense(len(variables))
        layout = self.instance.layout_of(constraint)
        if layout.ideal is not None:
            monomials = (tuple(sorted(variables.repeat(row).tolist())) for row in exponents)
            remainders = list(map(layout.ideal.remainder, monomials))
            owner = np.repeat(np.arange(len(rows)), list(map(len, remainders)))
            rows, variables = rows[owner], np.arange(len(layout.keys.of_variable))
            shares = shares[owner] * object_array(
                v for remainder in remainders for v in remainder.values()
            )
            exponents = np.zeros((len(rows), len(variables)), dtype=np.int64)
            for row, monomial in zip(exponents, chain(*remainders), strict=True):
                np.add.at(row, list(monomial), 1)
        return rows, shares, self._equations(constraint, variables, exponents)

    def _matrices(self, constraint: str, equations: Ints) -> Floats:
        matrices = -self._whole[equations]
        if (transform := self.instance.form.transforms.get(constraint)) is None:
            return matrices
        rounded, used = floats(transform), transform.astype(bool)
        known = rounded.T @ np.nan_to_num(matrices) @ rounded
        return np.where(used.T @ np.isnan(matrices) @ used, np.nan, known)

    def _inward(self, constraint: str, column: PolyMatrix) -> tuple[Terms, Ints]:
        form = self.instance.form
        terms = form.inward(constraint, column).terms
        return terms, np.array([form.model.places[x] for x in terms.symbols], dtype=np.int64)

    @cached_property
    def _whole(self) -> Floats:
        return np.append(self.instance.dual(self.y, ray=self.is_ray), [0.0, np.nan])

    def _equations(self, constraint: str, variables: Ints, exponents: Ints) -> Ints:
        """A term that a symmetry negates has no equation, and its moment is zero."""
        equations = self.instance.equations_of(constraint, variables, exponents)
        is_odd = changes_sign(self.instance.layout_of(constraint), variables, exponents)
        return np.where(is_odd & (equations < 0), _ZERO, equations)
