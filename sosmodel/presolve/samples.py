"""The points that a user substituted in unknown polynomials, read back from the statement."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import sympy as sp

from sosmodel.polynomials.balls import estimated
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.polynomials.terms import expand_families
from sosmodel.polynomials.variables import Declaration
from sosmodel.presolve.centring import Point
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Model


def substituted_points(
    model: Model, parameters: Parameters, *, pinned: bool = False
) -> list[Point]:
    """Each point at which a polynomial is used; with `pinned`, only in an equation.

    In p(a), the constant coefficient has some weight, and that of x has a times it. An integral
    gives the middle of its range in the same way.
    """
    matrices = [c.matrix for c in model.constraints if c.kind == "zero" or not pinned]
    if model.objective is not None and not pinned:
        matrices.append(model.objective.expression)
    polynomials = {d: k for k, d in enumerate(model.declarations) if d.symbols}
    return [
        point
        for matrix in matrices
        if (used := polynomials.keys() & matrix.terms.declarations) and not matrix.indeterminates
        for point in _points_in(matrix, sorted(used, key=polynomials.__getitem__), parameters)
    ]


def _points_in(
    matrix: PolyMatrix, polynomials: list[Declaration], parameters: Parameters
) -> Iterator[Point]:
    terms = estimated(expand_families(matrix.terms), parameters)
    for owner in polynomials:
        assert owner.basis is not None
        if owner.cone or owner.basis.any(axis=1).all():
            continue
        offset, stride = terms.variable - owner.start, owner.count // len(owner.basis)
        weights: dict[tuple[int, ...], dict[sp.Expr, int]] = defaultdict(dict)
        for k in np.flatnonzero((offset >= 0) & (offset < owner.count)):
            monomial, entry = divmod(offset[k], stride)
            exponents = owner.basis[monomial]
            if exponents.sum() < 2:
                factor = owner.symbols[exponents.argmax()] if exponents.any() else 1
                weights[terms.row[k], terms.col[k], entry][factor] = terms.numerator[k]
        for by_factor in weights.values():
            if 1 in by_factor:
                yield {x: sp.Rational(by_factor.get(x, 0), by_factor[1]) for x in owner.symbols}
