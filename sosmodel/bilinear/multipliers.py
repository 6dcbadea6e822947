"""Writing out the multipliers of the conditions that hold unknowns, as in ``on=[V <= 1]``.

Such a multiplier times its condition is one more product of unknowns.
"""

from dataclasses import replace

import numpy as np

from sosmodel.arrays import Ints, join, packing
from sosmodel.evidence.certificate import Certificate, Part
from sosmodel.polynomials.blocks import zeros
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.polynomials.powers import Powers
from sosmodel.polynomials.terms import Terms, expand_families, products, unknown_terms
from sosmodel.polynomials.variables import Declaration, declare
from sosmodel.reductions.layout import Block
from sosmodel.reductions.passes import full_layouts
from sosmodel.sdp.relaxation import elements_of
from sosmodel.statements.model import Constraint, Model


class ExplicitMultipliers:
    """The `model` with known sets, and with these new `unknowns` in its constraints.

    A condition with unknowns becomes 0 >= 0, so that the others keep their places.
    """

    def __init__(self, stated: Model) -> None:
        self._stated = stated
        self._multipliers: dict[Declaration, tuple[str, Block]] = {}
        layouts = full_layouts(stated)
        constraints = [
            self._written_out(constraint, layout.blocks)
            for constraint, layout in zip(stated.constraints, layouts, strict=True)
        ]
        self.unknowns = tuple(self._multipliers)
        declarations = stated.declarations + self.unknowns
        self.model = replace(stated, declarations=declarations, constraints=tuple(constraints))

    def restore(self, certificate: Certificate) -> Certificate:
        """The certificate for the stated model. It must count from the origin."""
        values, parts = dict(certificate.values), dict(certificate.parts)
        for unknown, (name, block) in self._multipliers.items():
            part = Part(block.factor, elements_of(block), values.pop(unknown.name))
            parts[name] = (*parts.get(name, ()), part.trimmed(block.free))
        return replace(certificate, values=values, parts=parts)

    def _written_out(self, constraint: Constraint, blocks: tuple[Block, ...]) -> Constraint:
        if not constraint.domain.has_unknowns:
            return constraint
        matrix = constraint.matrix
        for block in blocks:
            factor = constraint.domain.factors[block.factor]
            if factor.terms.variable.any():
                term = self._times_multiplier(factor, block, constraint.name)
                matrix = matrix - from_terms(term, matrix.shape, matrix.is_scalar)
        known = constraint.domain.mapped(lambda g: zeros(*g.shape) if g.terms.variable.any() else g)
        return replace(constraint.with_order(), matrix=matrix, domain=known)

    def _times_multiplier(self, factor: PolyMatrix, block: Block, name: str) -> Terms:
        """Declare the multiplier on a block's basis, and return its product with the factor."""
        basis, size = block.basis, block.size
        symbols = tuple(self._stated.indeterminates[k] for k in block.variables)
        label = f"multiplier {block.factor} of {name}"
        # With its monomials known, the passes can see the multiplier's symmetries.
        is_scalar = not (basis.rows.any() or basis.slots.any())
        arguments, table = (symbols, basis.exponents.astype(np.int64)) if is_scalar else ((), None)

        exponents: Ints
        if block.free:  # Half of each coefficient goes on either side of the diagonal.
            unknown = declare(label, (size,), symbols=arguments, basis=table)
            rows, cols = np.append(basis.rows, basis.slots), np.append(basis.slots, basis.rows)
            terms = replace(unknown_terms(rows, cols, np.tile(unknown.numbers, 2)), denominator=2)
            exponents, entry = np.tile(basis.exponents, (2, 1)), np.zeros_like(rows)
        else:
            unknown = declare(label, symmetric=size, cone=True, symbols=arguments, basis=table)
            i, j = np.indices((size, size)).reshape(2, -1)
            terms = unknown_terms(basis.rows[i], basis.rows[j], unknown.start + packing(size)[i, j])
            exponents = basis.exponents[i] + basis.exponents[j]
            entry = basis.slots[i] * factor.shape[1] + basis.slots[j]
        self._multipliers[unknown] = name, block

        monomial = np.arange(len(terms))
        terms = replace(terms, symbols=symbols, monomials=Powers.of(exponents), monomial=monomial)
        condition = expand_families(factor.terms)
        left, right = join(entry, condition.row * factor.shape[1] + condition.col)
        return products(terms.take(left), condition.take(right))
