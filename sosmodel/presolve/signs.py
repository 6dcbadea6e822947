"""Setting to zero the unknowns that a change of signs would negate. Lossless.

Suppose that flipping some indeterminates, matrix rows and unknowns leaves every constraint, every
set and the objective as they are. The mean of a solution and its flipped copy is then a solution
too, in which those unknowns are 0. Without their terms, the sign-symmetry pass can split blocks.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import fmpq

from sosmodel.arrays import Ints, Objects, object_array, triangle
from sosmodel.evidence.certificate import Certificate
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.polynomials.parity import ParitySpan, parities
from sosmodel.polynomials.powers import Powers
from sosmodel.polynomials.terms import Terms, expand_families
from sosmodel.polynomials.variables import Declaration
from sosmodel.statements.model import Model


class EvenUnknowns:
    """The `model` without the terms of those unknowns, whose numbers are in `odd`."""

    def __init__(self, stated: Model, *, enabled: bool) -> None:
        has_polynomials = any(declaration.symbols for declaration in stated.declarations)
        self.odd = _odd_unknowns(stated) if enabled and has_polynomials else np.zeros(0, np.int64)
        self.model = stated
        if len(self.odd):
            kept = (
                replace(c.with_order(), matrix=self._even(c.matrix)) for c in stated.constraints
            )
            self.model = replace(stated, constraints=tuple(kept))

    def restore(self, certificate: Certificate) -> Certificate:
        """The certificate with those unknowns at 0. A PSD matrix keeps its diagonal blocks."""
        if not len(self.odd):
            return certificate
        values = {
            d.name: np.where(np.isin(d.numbers, self.odd), fmpq(0), certificate.values[d.name])
            for d in self.model.declarations
        }
        return replace(certificate, values=values)

    def _even(self, matrix: PolyMatrix) -> PolyMatrix:
        terms = expand_families(matrix.terms)
        kept = terms.take(~np.isin(terms.variable, self.odd))
        return from_terms(kept, matrix.shape, matrix.is_scalar)


class _Uses(NamedTuple):
    """For each term, its unknown, and a bit for each indeterminate and row that it changes with."""

    unknown: Ints
    parity: Objects


def _odd_unknowns(model: Model) -> Ints:
    """A sum of parities is even under every symmetry exactly if it is in the span of invariants."""
    uses = _all_uses(model)
    is_scalar = uses.unknown > 0  # The others are constants, or SOS polynomials as a whole.
    numbers, first, index = np.unique(uses.unknown[is_scalar], True, True)
    parity = uses.parity[is_scalar]
    first_parity = parity[first]  # A free unknown may change sign as any of its terms does.
    for declaration in (d for d in model.declarations if d.cone):
        inside = np.isin(numbers, declaration.numbers)
        first_parity[inside] = _entry_parities(declaration, model)[
            numbers[inside] - declaration.start
        ]
    span = ParitySpan({*uses.parity[~is_scalar], *(parity ^ first_parity[index])})
    if not any(span.remainder(1 << k) for k in range(len(model.indeterminates))):
        return np.zeros(0, dtype=np.int64)

    def is_odd(masks: Objects) -> list[bool]:
        return [bool(span.remainder(mask)) for mask in masks]

    odd = [numbers[is_odd(first_parity)] if len(numbers) else numbers]
    odd += [d.numbers[is_odd(_entry_parities(d, model))] for d in model.declarations if d.is_family]
    return np.concatenate(odd)


def _all_uses(model: Model) -> _Uses:
    def of(terms: Terms) -> Objects:
        monomials = terms.powers(model.places)
        masks = parities(monomials, np.arange(len(model.indeterminates)))
        return np.asarray(object_array(masks)[terms.monomial])

    uses, first_row = [], len(model.indeterminates)
    for constraint in model.constraints:
        terms, size = constraint.upper, constraint.matrix.shape[0]
        rows = object_array(1 << first_row + k for k in range(size))
        uses.append(_Uses(terms.variable, of(terms) ^ rows[terms.row] ^ rows[terms.col]))
        uses += [_Uses(g.terms.variable, of(g.terms)) for g in constraint.domain.factors]
        first_row += size
    cost = PolyMatrix(0) if model.objective is None else model.objective.expression
    uses.append(_Uses(cost.terms.variable, of(cost.terms)))
    return _Uses(*map(np.concatenate, zip(*uses, strict=True)))


def _entry_parities(declaration: Declaration, model: Model) -> Objects:
    """A Gram entry changes sign as its two monomials do. Other PSD matrices are left alone."""
    if declaration.basis is None:
        return np.zeros(declaration.count, dtype=object)
    places = np.array([model.places[x] for x in declaration.symbols], dtype=np.int64)
    masks = object_array(parities(Powers.of(declaration.basis), places))
    i, j = triangle(len(masks))
    return np.tile(masks[i] ^ masks[j], declaration.count // len(i))
