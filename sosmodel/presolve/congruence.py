"""Replacing matrix constraints F by ``T F T'``. For a constant invertible T, nothing is lost."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from flint import fmpq, fmpq_mat

from sosmodel.arrays import Objects, object_array, triangle
from sosmodel.deadline import check_time
from sosmodel.evidence.certificate import Certificate, Element, Part
from sosmodel.evidence.feasibility import verify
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
            restored_parts = []
            for part in parts[constraint.name]:
                is_free = constraint.domain.is_equality(part.factor)
                image = partial(_in_both_rows if is_free else _in_rows, inverse=inverse)
                restored_parts.append(in_other_basis(part, image, is_free=is_free))
            parts[constraint.name] = tuple(restored_parts)
        return replace(certificate, parts=parts)


def _in_rows(element: Element, inverse: list[list[fmpq]]) -> Iterator[tuple[Element, fmpq]]:
    """Row r of the new matrix stands for the sum over s of ``inverse[s][r] * y[s]``."""
    for row, line in enumerate(inverse):
        if line[element.row]:
            yield element._replace(row=row), line[element.row]


def _in_both_rows(element: Element, inverse: list[list[fmpq]]) -> Iterator[tuple[Element, fmpq]]:
    """A multiplier's element has two rows, its `row` and its `slot`."""
    for i, left in enumerate(inverse):
        for j, right in enumerate(inverse):
            if share := left[element.row] * right[element.slot]:
                yield Element(min(i, j), max(i, j), element.factors), share


def in_other_basis(
    part: Part, image: Callable[[Element], Iterable[tuple[Element, fmpq]]], *, is_free: bool
) -> Part:
    """Rewrite a part so that each element of its basis is the weighted sum that `image` lists."""
    shares = [(new, k, share) for k, old in enumerate(part.basis) for new, share in image(old)]
    place = {element: k for k, element in enumerate(sorted({share[0] for share in shares}))}
    if not place:
        return part
    check_time()
    change = fmpq_mat(len(place), len(part.basis))
    for element, k, share in shares:
        change[place[element], k] += share
    if is_free:
        entries = (change * fmpq_mat(len(part.basis), 1, part.entries.tolist())).entries()
        return Part(part.factor, tuple(place), object_array(entries))
    gram = change * fmpq_mat(part.matrix.tolist()) * change.transpose()
    return Part(part.factor, tuple(place), np.array(gram.tolist(), object)[triangle(len(place))])
