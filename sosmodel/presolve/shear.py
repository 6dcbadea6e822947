"""A linear change of the indeterminates, which turns a thin and tilted problem upright.

Certificates of one degree correspond exactly under such a change, so nothing is lost.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import sympy as sp
from flint import fmpq

from sosmodel.arrays import unique_rows
from sosmodel.evidence.certificate import Certificate, Element
from sosmodel.evidence.feasibility import as_matrix, verify
from sosmodel.polynomials.conversion import monomial_expressions
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.polynomials.terms import Terms
from sosmodel.polynomials.variables import Declaration
from sosmodel.presolve.centring import Point
from sosmodel.presolve.congruence import in_other_basis
from sosmodel.presolve.unknowns import ChangedUnknowns
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Centre, Model, as_centre

Images = Mapping[sp.Symbol, sp.Expr]


@dataclass(frozen=True, eq=False)
class Shear:
    """The `model` in new indeterminates, which keep the names of the `stated` model's.

    Each old indeterminate in `images` is that linear form in the new ones. The others stay.
    """

    stated: Model
    images: Images

    @cached_property
    def model(self) -> Model:
        """The sheared model. Unknown polynomials follow, if their monomials allow it."""
        if not self.images:
            return self.stated
        model = self.unknowns.model
        constraints = (
            c if c.indeterminates.isdisjoint(self.images) else c.with_order().mapped(self.inward)
            for c in model.constraints
        )
        return replace(model, constraints=tuple(constraints))

    @cached_property
    def unknowns(self) -> ChangedUnknowns:
        """The change of the unknown polynomials' coefficients."""
        return ChangedUnknowns(self.stated, self._new_basis)

    @cached_property
    def symbols(self) -> list[sp.Symbol]:
        """The indeterminates that take part."""
        used = {x for image in self.images.values() for x in PolyMatrix(image).indeterminates}
        return [x for x in self.stated.indeterminates if x in used or x in self.images]

    @cached_property
    def matrix(self) -> sp.Matrix:
        """The T with old = T new, on `symbols`."""
        forms = (self.images.get(x, x) for x in self.symbols)
        return sp.Matrix([[form.coeff(x) for x in self.symbols] for form in forms])

    @cached_property
    def inverse(self) -> Images:
        """The new indeterminates as linear forms in the old."""
        if not self.images:
            return {}
        forms = self.matrix.to_DM().to_field().inv().to_Matrix() @ sp.Matrix(self.symbols)
        return {x: form for x, form in zip(self.symbols, forms, strict=True) if form != x}

    def then(self, images: Images) -> "Shear":
        """This change followed by another."""
        first = dict(zip(images, images, strict=True)) | dict(self.images)
        both = {x: sp.expand(form.xreplace(images)) for x, form in first.items()}
        return Shear(self.stated, {x: form for x, form in both.items() if form != x})

    def inward(self, matrix: PolyMatrix) -> PolyMatrix:
        """Polynomials in the old indeterminates, in the new."""
        return matrix.subs(self.images) if self.images else matrix

    def new_point(self, point: Point) -> Point:
        """A point in the old indeterminates, in the new. Coordinates that are left out are 0."""
        return self._mapped(point, self.inverse)

    def old_point(self, point: Point) -> Point:
        """A point in the new indeterminates, in the old. Coordinates that are left out are 0."""
        return self._mapped(point, self.images)

    def restore(
        self, certificate: Certificate, parameters: Parameters, *, repair: bool
    ) -> Certificate:
        """The certificate for the stated model. With `repair`, it may raise NotProved.

        A proof is made exact here, since the old Gram matrices are too near singular for that.
        """
        if not self.images:
            return certificate
        parts = dict((verify(self.model, certificate, parameters) if repair else certificate).parts)
        image = cache(lambda element: list(self._in_old_monomials(element)))
        for constraint in self.model.constraints:
            parts[constraint.name] = tuple(
                in_other_basis(part, image, is_free=constraint.domain.is_equality(part.factor))
                for part in parts[constraint.name]
            )
        centres = {
            name: self._old_centre(stated_centre)
            for name, stated_centre in certificate.centres.items()
        }
        centre = self._old_centre(certificate.centre)
        return self.unknowns.restore(Certificate(certificate.values, parts, centre, centres))

    def _mapped(self, point: Point, forms: Images) -> Point:
        whole = dict.fromkeys(self.symbols, sp.S.Zero) | point
        return point | {x: sp.sympify(form.xreplace(whole)) for x, form in forms.items()}

    def _old_centre(self, centre: Centre) -> Centre:
        point = self.old_point(self.stated.point(centre))
        return as_centre(point.get(x, 0) for x in self.stated.indeterminates)

    def _in_old_monomials(self, element: Element) -> Iterator[tuple[Element, fmpq]]:
        """Both count from their centres, so this is the same about any centre."""
        symbols = (self.stated.indeterminates[k] for k in element.factors)
        product = PolyMatrix(sp.Mul(*(self.inverse.get(x, x) for x in symbols)))
        for (_, _, monomial), share in as_matrix(product.terms, self.stated, {})[0].items():
            yield element._replace(factors=monomial), share

    def _new_basis(self, declaration: Declaration) -> Terms | None:
        """An unknown polynomial's new monomials in the old, unless they span other polynomials."""
        basis, symbols = declaration.basis, declaration.symbols
        assert basis is not None
        if self.inverse.keys().isdisjoint(symbols):
            return None
        new = PolyMatrix(monomial_expressions(symbols, basis)).subs(self.inverse).terms
        if not set(new.symbols) <= set(symbols):
            return None
        monomials = unique_rows(np.vstack([basis, new.exponents(symbols)]))[0]
        return new if len(monomials) == len(basis) else None
