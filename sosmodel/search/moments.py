"""A dual vector, and the pseudo-moments that it gives to the user's monomials."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sosmodel.arrays import Bools, Floats, Ints, Objects
from sosmodel.exact import exact_zeros, floats, rationals
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.polynomials.terms import Terms
from sosmodel.reductions.symmetry import changes_sign
from sosmodel.sdp.instance import Instance

_ZERO = -2  # The entry before the last of a whole vector is 0, and the last is NaN.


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
        return self._matrices(
            constraint, self.instance.equations_of(constraint, variables, exponents)
        )

    def moments_of(self, constraint: str, column: PolyMatrix) -> Floats:
        """A dual matrix for each polynomial of a column in the user's indeterminates."""
        terms, variables = self._inward(constraint, column)
        equations = self._equations(constraint, variables, terms.monomials)[terms.monomial]
        parts = self._matrices(constraint, equations)
        values = np.zeros((column.shape[0], *parts.shape[1:]))
        np.add.at(values, terms.row, terms.floats[:, None, None] * parts)
        return values

    def exact_moments(self, constraint: str, column: PolyMatrix) -> tuple[Objects, Bools]:
        """Those matrices exactly, up to a positive factor, and where they are unknown."""
        assert self.exact is not None
        reduction, (terms, variables) = self.instance.reduction, self._inward(constraint, column)
        whole = exact_zeros(len(self._whole))
        whole[reduction.equations] = -self.exact * rationals(reduction.row_scale)
        equations = self._equations(constraint, variables, terms.monomials)[terms.monomial]
        parts, missing = whole[equations], ~np.isin(equations, [*reduction.equations, _ZERO])
        if (transform := self.instance.form.transforms.get(constraint)) is not None:
            used = transform.astype(bool)
            parts, missing = transform.T @ parts @ transform, used.T @ missing @ used
        shape = (column.shape[0], *parts.shape[1:])
        values, unknown = exact_zeros(shape), np.zeros(shape, dtype=bool)
        np.add.at(values, terms.row, terms.numerator[:, None, None] * parts)
        np.logical_or.at(unknown, terms.row, missing)
        return values, unknown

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
