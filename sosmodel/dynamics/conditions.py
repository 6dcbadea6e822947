"""A field in local coordinates, piece by piece, and the programs' constraints on each piece."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy as sp
from flint import fmpq, fmpq_mpoly

from sosmodel import check
from sosmodel.evidence.certificate import Certificate
from sosmodel.goals.goal import Fact, as_matrix, degree_of, in_ring, multiple
from sosmodel.goals.rewriting import Rewriter
from sosmodel.modelling.program import Program
from sosmodel.polynomials.matrix import PolyMatrix, Relation
from sosmodel.proving.polynomial.putinar import terms_of


class Condition(NamedTuple):
    """``p >= 0`` or ``p = 0``, where p is the product of the `facts` with these numbers."""

    p: fmpq_mpoly
    facts: tuple[int, ...]
    is_equation: bool = False


@dataclass(frozen=True, eq=False)
class Piece:
    """Where the `conditions` and those of the `box` hold, the local states move by the `field`.

    That may hold errors, which are variables with a condition in `sectors`. A variable in `exact`
    is 0, by the equation with that number. The `rewriter` leads from the facts of a fault to these,
    by the variables' `images`. If a `refutation` shows that it is empty, it has no field.
    """

    field: Sequence[fmpq_mpoly]
    conditions: Sequence[Condition]
    box: Sequence[Condition]
    sectors: Mapping[int, Condition]
    exact: Mapping[int, int]
    images: Sequence[fmpq_mpoly]
    rewriter: Rewriter | None
    refutation: check.Proof | None = None

    @classmethod
    def ruled_out(cls, proof: check.Proof) -> "Piece":
        """The piece that has no point, by this proof."""
        return cls([], [], [], {}, {}, [], None, refutation=proof)

    def change(self, p: PolyMatrix, symbols: tuple[sp.Symbol, ...], *, is_map: bool) -> PolyMatrix:
        """A function of the first `symbols` after a map's step; or without steps, its rate."""
        states, field = symbols[: len(self.field)], [as_matrix(f, symbols) for f in self.field]
        if is_map:
            return p.subs({z: f.to_sympy(exact=True) for z, f in zip(states, field, strict=True)})
        return p.jacobian(states) @ PolyMatrix(field)

    def with_facts(self, leading: Sequence[check.Fact]) -> Rewriter:
        """A copy of the rewriter, whose first facts are the local forms of these."""
        assert self.rewriter is not None
        goal, rewriter = self.rewriter.goal, self.rewriter.copy()
        local = [Fact(in_ring(p, goal.ring).compose(*self.images), sense) for p, sense in leading]
        rewriter.goal = replace(goal, facts=(*local, *goal.facts[len(local) :]))
        return rewriter

    def cancelling(
        self, p: fmpq_mpoly, facts: Sequence[Fact], centre: Mapping[int, fmpq]
    ) -> list[check.Term]:
        """Multiples of the equations about a centre, which take the `exact` variables out of p."""
        ring, terms = p.context(), []
        moved = [x + centre.get(k, 0) for k, x in enumerate(ring.gens())]
        for variable, number in self.exact.items():
            factor, p = divmod(p, ring.gen(variable))
            factor = -factor.compose(*moved) / facts[number].p.leading_coefficient()
            terms.append(multiple(number, factor))
        return [term for term in terms if term.basis]


class Requirement:
    """Requires of a program that p is not negative where the conditions hold.

    An unknown condition comes `first`, and is the fact with the number 0.
    """

    def __init__(
        self,
        program: Program,
        symbols: tuple[sp.Symbol, ...],
        p: PolyMatrix,
        conditions: Sequence[Condition],
        *,
        order: int = 1,
        first: Relation | None = None,
    ) -> None:
        distinct = {(str(c.p), c.is_equation): c for c in conditions if degree_of(c.p) > 0}
        # A program lists its equations last, and these must be in the order of its multipliers.
        kept = sorted(distinct.values(), key=lambda condition: condition.is_equation)
        on = [Relation(as_matrix(c.p, symbols), "==" if c.is_equation else ">=") for c in kept]
        self._facts = [(), *([] if first is None else [(0,)]), *(c.facts for c in kept)]
        on = on if first is None else [first, *on]
        order = max(order, *(math.ceil(q.degree / 2) for q in (p, *(g.expression for g in on))))
        self._name = program.require_sos(p, on=on, order=order).name

    def terms(self, certificate: Certificate) -> tuple[dict[int, fmpq], list[check.Term]]:
        """A centre, and terms about it that add up to p."""
        return terms_of(certificate, self._name, self._facts)
