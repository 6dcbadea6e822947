"""Running a user's own step on a layout. It can lose tightness."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.polynomials.bases import exponents_of
from sosmodel.polynomials.conversion import monomial_expressions
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.reductions.layout import Basis, Block, Layout
from sosmodel.statements.forms import Multiplier
from sosmodel.statements.model import Constraint


def custom_step(
    layout: Layout,
    *,
    step: Callable[[PolyMatrix, list[Multiplier]], Iterable[Multiplier]],
    constraint: Constraint,
    symbols: Sequence[sp.Symbol],
) -> Layout:
    """Raises ModelError if the step returns anything but multipliers of this constraint."""
    layout.require_room()
    domain, size = constraint.domain, layout.subject.size

    def shown(block: Block) -> Multiplier:
        basis = block.basis
        monomials = monomial_expressions([symbols[k] for k in block.variables], basis.exponents)
        rows, slots = (tuple(values.tolist()) for values in (basis.rows, basis.slots))
        factor = domain.factors[block.factor]
        return Multiplier(factor, block.free, tuple(monomials), rows, slots, block.factor)

    def taken(chosen: object) -> Block:
        if not (isinstance(chosen, Multiplier) and 0 <= chosen.number < len(domain.factors)):
            raise ModelError(f"a step returns the multipliers of its constraint, got {chosen!r}")
        factor, is_free = domain.factors[chosen.number], domain.is_equality(chosen.number)
        if chosen.factor is not factor or chosen.is_free != is_free:
            raise ModelError("a step cannot change a factor; state products= or another condition")
        rows, slots = np.array(chosen.rows, dtype=np.int64), np.array(chosen.slots, dtype=np.int64)
        is_inside = set(chosen.rows) <= set(range(size))
        is_inside &= set(chosen.slots) <= set(range(size if is_free else factor.shape[0]))
        if not (is_inside and len(rows) == len(slots) == len(chosen.monomials)):
            raise ModelError("a step's rows do not fit its monomials; use where() or over()")
        place = {monomial: k for k, monomial in enumerate(dict.fromkeys(chosen.monomials))}
        table = exponents_of(list(place) or [1], symbols)[[place[m] for m in chosen.monomials]]
        if len(set(zip(chosen.monomials, chosen.rows, chosen.slots, strict=True))) < len(rows):
            raise ModelError(f"a step lists a monomial twice in {chosen.monomials}")
        degree, everything = int(table.sum(axis=1).max(initial=0)), np.arange(len(symbols))
        basis = Basis(table, rows, slots)
        return Block(chosen.number, is_free, everything, degree, rows, factor.shape[0], basis)

    found = step(constraint.matrix, list(map(shown, layout.blocks)))
    if not isinstance(found, Iterable):
        raise ModelError(f"a step returns a list of multipliers, got {found!r}")
    return layout.with_blocks(list(map(taken, found)))
