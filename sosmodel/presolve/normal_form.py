"""The chain of exact changes from the user's model to the one that is compiled, and back.

Sizes are not among them: `sdp.scaling` applies each frame's sizes to the finished SDP.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import sympy as sp

from sosmodel.arrays import Objects
from sosmodel.evidence.certificate import Certificate
from sosmodel.polynomials.calculus import shift
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.presolve.centring import Point
from sosmodel.presolve.congruence import Congruences
from sosmodel.presolve.equations import Elimination
from sosmodel.presolve.frames import Frames
from sosmodel.presolve.signs import EvenUnknowns
from sosmodel.presolve.unknowns import ChangedUnknowns, centred_basis
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Model, as_centre


class NormalForm:
    """A `model` that is equivalent to the user's.

    Linear equations are eliminated, the indeterminates are sheared, and unknown polynomials and
    constraints are written about their centres. With `signs`, the unknowns that a symmetry negates
    are dropped, and listed in `zeros`. Last, matrices are multiplied by their `transforms`;
    `centred` is without that.
    """

    def __init__(
        self,
        elimination: Elimination,
        frames: Frames,
        transforms: Mapping[str, Objects],
        *,
        signs: bool = False,
    ) -> None:
        self.elimination, self.centres, self.transforms = elimination, frames.centres, transforms
        self._shear = frames.shear
        self._centre_of = {name: frame.centre for name, frame in frames.of.items()}
        self._unknowns = ChangedUnknowns(
            self._shear.model, lambda d: centred_basis(d, frames.centre_of(d))
        )
        moved = (
            c.mapped(partial(_moved, point=self._centre_of[c.name]))
            if self._centre_of[c.name]
            else c
            for c in self._unknowns.model.constraints
        )
        centred = replace(self._unknowns.model, constraints=tuple(moved))
        self._even = EvenUnknowns(centred, enabled=signs)
        self.centred: Model = self._even.model
        self.zeros = self._even.odd
        self._congruences = Congruences(self.centred, transforms)
        self.model = self._congruences.model

    def restore(
        self, certificate: Certificate, parameters: Parameters, *, exact: bool
    ) -> Certificate:
        """The certificate for the user's model. With `exact`, it may raise NotProved."""
        certificate = self._congruences.restore(certificate, parameters, repair=exact)
        certificate = self._even.restore(certificate)
        centres = {
            c.name: as_centre(self._centre_of[c.name].get(x, 0) for x in self.model.indeterminates)
            for c in self.elimination.stated.constraints
            if c.indeterminates and any(self.centres)
        }
        common = next(iter(centres.values()), ())
        differing = {name: centre for name, centre in centres.items() if centre != common}
        certificate = self._unknowns.restore(replace(certificate, centre=common, centres=differing))
        certificate = self._shear.restore(certificate, parameters, repair=exact)
        return self.elimination.restore(certificate, parameters)

    def in_new_unknowns(self, matrix: PolyMatrix) -> PolyMatrix:
        """An expression in the user's unknowns, in those here."""
        return self._unknowns.rewrite(self._shear.unknowns.rewrite(matrix))

    def offsets(self, constraint: str) -> list[sp.Expr]:
        """Each indeterminate of one constraint here, as an expression in the user's."""
        inverse, centre = self._shear.inverse, self._centre_of[constraint]
        return [inverse.get(x, x) - centre.get(x, 0) for x in self.model.indeterminates]

    def inward(self, constraint: str, matrix: PolyMatrix) -> PolyMatrix:
        """Polynomials in the user's indeterminates, in those of one constraint here."""
        if images := self.elimination.images(constraint):
            matrix = matrix.subs(images)
        return _moved(self._shear.inward(matrix), self._centre_of[constraint])

    def inward_point(self, constraint: str, point: Point) -> Point:
        """A point in the user's indeterminates, in those of one constraint here."""
        centre = self._centre_of[constraint]
        return {x: value - centre.get(x, 0) for x, value in self._shear.new_point(point).items()}

    def outward(self, constraint: str, point: Mapping[sp.Symbol, sp.Rational]) -> Point:
        """A point of one constraint here, in the user's indeterminates."""
        images, centre = self.elimination.images(constraint), self._centre_of[constraint]
        (held,) = (c.indeterminates for c in self._shear.stated.constraints if c.name == constraint)
        free = {x for image in images.values() for x in PolyMatrix(image).indeterminates}
        wanted = {*point, *centre, *free, *held}
        old = self._shear.old_point({x: point.get(x, sp.S.Zero) + centre.get(x, 0) for x in wanted})
        kept = {x: old[x] for x in wanted}
        stated = kept | {x: sp.sympify(image.xreplace(kept)) for x, image in images.items()}
        return {x: stated[x] for x in self.model.indeterminates if x in stated}


def _moved(matrix: PolyMatrix, point: Point) -> PolyMatrix:
    return from_terms(shift(matrix.terms, point), matrix.shape, matrix.is_scalar)
