"""One premise of an argument as a constraint of a program, and its proof from the certificate."""

import math
from collections.abc import Sequence
from itertools import combinations

from flint import fmpq

from sosmodel import check
from sosmodel.dynamics.safety.emptiness import Prover
from sosmodel.evidence.certificate import Certificate
from sosmodel.goals.goal import Fact, degree_of, product
from sosmodel.goals.rewriting import Rewriter
from sosmodel.modelling.program import Program
from sosmodel.polynomials.matrix import PolyMatrix, Relation
from sosmodel.proving.polynomial.putinar import terms_of

_MOST_PRODUCTS = 30  # of two linear facts each; every one costs a Gram block


class Premise:
    """Requires of a program that a polynomial is not negative wherever the `known` facts hold.

    The relaxation's order is the least that the polynomial allows, and at least `order`.
    """

    def __init__(
        self,
        program: Program,
        prover: Prover,
        p: PolyMatrix,
        known: Sequence[check.Fact],
        order: int = 1,
    ) -> None:
        self._prover = prover
        order = max(order, math.ceil(p.degree / 2))
        facts = self._joined(known).goal.conditions
        facts = [f for k, f in enumerate(facts) if f not in facts[:k] and degree_of(f.p) > 0]
        facts = [fact for fact in facts if degree_of(fact.p) <= 2 * order]
        inequalities = [fact for fact in facts if fact.sense != "=="]
        equations = [fact for fact in facts if fact.sense == "=="]
        # A program lists its equations last, and these must be in the order of its multipliers.
        self._factors = [*((f,) for f in inequalities), *linear_pairs(inequalities)]
        self._factors += [(fact,) for fact in equations]
        conditions = [self._relation(factor) for factor in self._factors]
        self._name = program.require_sos(p, on=conditions, order=order).name

    def proof(
        self,
        certificate: Certificate,
        facts: Sequence[check.Fact],
        rest: Sequence[tuple[Fact | None, fmpq]],
    ) -> check.Proof:
        """Prove that no point meets the facts, among which are the known ones.

        The polynomial plus the `rest` must be 0. That has facts, or None for 1, each with a
        weight; the first is strict, and has a positive weight.
        """
        rewriter = self._joined(facts)
        number = rewriter.goal.facts.index
        factors = [(), *(tuple(map(number, factor)) for factor in self._factors)]
        centre, terms = terms_of(certificate, self._name, factors)
        (positive, margin), *others = (
            (() if fact is None else (number(fact),), weight) for fact, weight in rest
        )
        terms += [product(which, weight) for which, weight in others]
        return rewriter.back(check.Identity(positive, margin, centre, terms))

    def denial(self, certificate: Certificate, facts: Sequence[check.Fact]) -> check.Proof:
        """Prove that no point meets the facts, whose last denies the polynomial's sign."""
        return self.proof(certificate, facts, [(self._prover.flow.facts(facts)[-1], fmpq(1))])

    def _joined(self, facts: Sequence[check.Fact]) -> Rewriter:
        rewriter = Rewriter(self._prover.goal(facts))
        rewriter.join_opposites()
        return rewriter

    def _relation(self, factor: Sequence[Fact]) -> Relation:
        p = math.prod((fact.p for fact in factor[1:]), start=factor[0].p)
        return Relation(self._prover.flow.matrix(p), "==" if factor[0].sense == "==" else ">=")


def linear_pairs(inequalities: Sequence[Fact]) -> list[tuple[Fact, ...]]:
    """List the pairs of linear facts, which alone cannot offset a polynomial's highest terms.

    If all pairs are too many, then those that bound one direction from both sides.
    """
    pairs = list(combinations([fact for fact in inequalities if degree_of(fact.p) == 1], 2))
    if len(pairs) > _MOST_PRODUCTS:
        pairs = [(a, b) for a, b in pairs if _is_slab(a, b)]
    return list(pairs)


def _is_slab(first: Fact, second: Fact) -> bool:
    weight = -first.p.leading_coefficient() / second.p.leading_coefficient()
    return bool(weight > 0 and (first.p + weight * second.p).is_constant())
