"""The ordinary programs that a program with products is searched by."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from sosmodel.arrays import object_array
from sosmodel.evidence.certificate import Certificate
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.polynomials.unknowns import LinearChange, Values, changed, linearised
from sosmodel.polynomials.variables import Declaration, split_products
from sosmodel.statements.model import Model


@dataclass(frozen=True, eq=False)
class Restriction:
    """The ordinary `model` that is left of the `stated` one when some unknowns have `values`.

    Any of its certificates is one of the stated model, once `restore` has put those values in.
    """

    stated: Model
    values: Values
    model: Model

    @classmethod
    def of(cls, stated: Model, point: Values, side: Collection[int]) -> "Restriction":
        """Fix the unknowns of one side at a point, and each alias for a product of two of them."""
        values = {number: point[number] for number in sorted(side)}
        for alias, (first, second) in aliased(stated).items():
            if first in values and second in values:
                values[alias] = values[first] * values[second]
        fixing = LinearChange.fixing(values)

        def fixed(matrix: PolyMatrix) -> PolyMatrix:
            return from_terms(changed(matrix.terms, fixing), matrix.shape, matrix.is_scalar)

        left = tuple(d for d in stated.declarations if not _is_within(d, values))
        return cls(stated, values, replace(stated.mapped(fixed), declarations=left))

    def restore(self, certificate: Certificate) -> Certificate:
        """The certificate with values for all unknowns of the stated model."""
        point = {**values_in(certificate, self.model), **self.values}
        values = {
            d.name: object_array(map(point.__getitem__, d.numbers.tolist()))
            for d in self.stated.declarations
        }
        return replace(certificate, values=values)


def tangent(model: Model, point: Values) -> Model:
    """The model with each product replaced by its tangent at a point. Its sets must be known."""

    def flat(matrix: PolyMatrix) -> PolyMatrix:
        return from_terms(linearised(matrix.terms, point), matrix.shape, matrix.is_scalar)

    return model.mapped(flat)


def convex_part(model: Model) -> Model:
    """The constraints without any product. If these have no solution, the model has none."""
    kept = tuple(constraint for constraint in model.constraints if not constraint.has_products)
    return replace(model, constraints=kept, objective=None)


def values_in(certificate: Certificate, model: Model) -> Values:
    """The value that a certificate gives to each scalar unknown of a model."""
    return {
        number: value
        for d in model.declarations
        for number, value in zip(d.numbers.tolist(), certificate.values[d.name], strict=True)
    }


def aliased(model: Model) -> dict[int, tuple[int, int]]:
    """The two factors of each unknown that stands for a product. Inner ones come first."""
    aliases = [d for d in model.declarations if d.stands_for]
    if aliases:  # Once a factor is fixed, the equation is linear, and the alias is as any unknown.
        products = {k for c in model.constraints for k in c.matrix.terms.variable.tolist()}
        aliases = [d for d in aliases if d.stands_for in products]
    first, second = split_products(np.array([d.stands_for for d in aliases], dtype=np.int64))
    return {d.start: (int(a), int(b)) for d, a, b in zip(aliases, first, second, strict=True)}


def with_aliases(model: Model, point: Values) -> Values:
    """The point, with each alias at the exact product that it stands for."""
    values = dict(point)
    for alias, (first, second) in aliased(model).items():
        values[alias] = values[first] * values[second]
    return values


def _is_within(declaration: Declaration, values: Values) -> bool:
    return bool(np.isin(declaration.numbers, np.fromiter(values, dtype=np.int64)).all())
