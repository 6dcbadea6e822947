"""Replacing matrix constraints F by ``T F T'``. For a constant invertible T, nothing is lost."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from flint import fmpq, fmpq_mat

from sosmodel.arrays import Objects, object_array, triangle
from sosmodel.checker.certificate import Certificate, Element, Part
from sosmodel.checker.feasibility import verify
from sosmodel.exact import exact_zeros
from sosmodel.polynomials.schur import congruence
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Model


class Congruences:
    """The `model` with these rational `transforms`, by the name of their constraint."""

    def __init__(self, stated: Model, transforms: Mapping[str, Objects]) -> None:
        self.transforms = transforms
        constraints = (
            replace(c, matrix=congruence(c.matrix, transforms[c.name]))
            if c.name in transforms
            else c
            for c in stated.constraints
        )
        self.model = replace(stated, constraints=tuple(constraints))

    def restore(
        self, certificate: Certificate, parameters: Parameters, *, repair: bool
    ) -> Certificate:
        """The certificate for F. With `repair`, raises NotProved if it is none for ``T F T'``.

        A proof is made exact here, since the Gram matrices of F are too near singular for that.
        """
        if not self.transforms:
            return certificate
        parts = dict((verify(self.model, certificate, parameters) if repair else certificate).parts)
        for constraint in (c for c in self.model.constraints if c.name in self.transforms):
            inverse = fmpq_mat(self.transforms[constraint.name].tolist()).inv().tolist()
            parts[constraint.name] = tuple(
                (_multiplier if constraint.domain.is_equality(part.factor) else _gram)(
                    part, inverse
                )
                for part in parts[constraint.name]
            )
        return replace(certificate, parts=parts)


def _gram(part: Part, inverse: list[list[fmpq]]) -> Part:
    """Row r of the new matrix stands for the sum over s of ``inverse[s][r] * y[s]``."""
    shares = [
        (element._replace(row=row), k, line[element.row])
        for k, element in enumerate(part.basis)
        for row, line in enumerate(inverse)
        if line[element.row]
    ]
    place = {element: k for k, element in enumerate(sorted({share[0] for share in shares}))}
    if not place:
        return part
    change = exact_zeros((len(place), len(part.basis)))
    for element, k, share in shares:
        change[place[element], k] = share
    span = fmpq_mat(change.tolist())
    gram = np.array((span * fmpq_mat(part.matrix.tolist()) * span.transpose()).tolist(), object)
    return Part(part.factor, tuple(place), gram[triangle(len(place))])


def _multiplier(part: Part, inverse: list[list[fmpq]]) -> Part:
    terms: dict[Element, fmpq] = defaultdict(fmpq)
    for element, entry in zip(part.basis, part.entries, strict=True):
        for i, left in enumerate(inverse):
            for j, right in enumerate(inverse):
                if share := left[element.row] * right[element.slot]:
                    terms[Element(min(i, j), max(i, j), element.factors)] += share * entry
    return Part(part.factor, tuple(terms), object_array(terms.values()))
