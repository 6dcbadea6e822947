"""Writing unknown polynomials in another basis, such as the powers of x less a centre."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from flint import fmpq

from sosmodel.arrays import object_array, unique_rows
from sosmodel.evidence.certificate import Certificate
from sosmodel.exact import ExactMatrix, block_diagonal, packed_congruence
from sosmodel.polynomials.bases import movable_in
from sosmodel.polynomials.calculus import shift
from sosmodel.polynomials.conversion import monomial_expressions
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.polynomials.terms import Terms
from sosmodel.polynomials.unknowns import LinearChange, changed
from sosmodel.polynomials.variables import Declaration
from sosmodel.presolve.centring import Point
from sosmodel.statements.model import Model


class ChangedUnknowns:
    """The `model` in new unknowns, which keep the names and numbers of the old ones.

    `new_basis` gives a polynomial's new basis as a column in its old monomials, or None to keep it.
    """

    def __init__(self, stated: Model, new_basis: Callable[[Declaration], Terms | None]) -> None:
        bases = ((d, new_basis(d)) for d in stated.declarations if d.symbols)
        self._maps = {d: _old_from_new(d, basis) for d, basis in bases if basis is not None}
        self.model = stated.mapped(self.rewrite) if self._maps else stated

    def rewrite(self, matrix: PolyMatrix) -> PolyMatrix:
        """Rewrite a matrix in the new unknowns."""
        held = {part for d in matrix.terms.declarations for part in d.factors or [d]}
        parts = [
            (d.start + table.row, d.start + table.col, table.value)
            for d in sorted(held, key=lambda d: d.start)
            if (table := self._maps.get(d)) is not None
        ]
        if not parts:
            return matrix
        change = LinearChange(*map(np.concatenate, zip(*parts, strict=True)))
        return from_terms(changed(matrix.terms, change), matrix.shape, matrix.is_scalar)

    def restore(self, certificate: Certificate) -> Certificate:
        """The certificate with values for the old unknowns."""
        old = {d.name: change.apply(certificate.values[d.name]) for d, change in self._maps.items()}
        return replace(certificate, values={**certificate.values, **old})


def centred_basis(declaration: Declaration, centre: Point) -> Terms | None:
    """A polynomial's monomials in x less a centre, as far as those span the same polynomials."""
    basis, symbols = declaration.basis, declaration.symbols
    assert basis is not None
    if not centre:
        return None
    movable = (x for x, may in zip(symbols, movable_in(basis), strict=True) if may)
    if not (back := {x: -centre[x] for x in movable if centre.get(x)}):
        return None
    return shift(PolyMatrix(monomial_expressions(symbols, basis)).terms, back)


def _old_from_new(declaration: Declaration, powers: Terms) -> ExactMatrix:
    basis, symbols = declaration.basis, declaration.symbols
    assert basis is not None
    index = unique_rows(np.vstack([basis, powers.exponents(symbols)]))[1]
    old = np.argsort(index[: len(basis)])[index[len(basis) :]][powers.monomial]
    values = object_array(fmpq(numerator, powers.denominator) for numerator in powers.numerator)
    change = ExactMatrix(old, powers.row, values, (len(basis), len(basis)))
    if declaration.cone:
        gram = packed_congruence(change)
        return block_diagonal([gram] * (declaration.count // gram.shape[0]))
    stride = declaration.count // len(basis)
    row, col = ((stride * side[:, None] + np.arange(stride)).ravel() for side in (old, powers.row))
    return ExactMatrix(row, col, values.repeat(stride), (declaration.count, declaration.count))
