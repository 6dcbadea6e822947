"""A claim and its set as exact data: the way in for `prove` and `minimize`."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp
from flint import fmpq

from sosmodel import check
from sosmodel.drivers.certify import program_for
from sosmodel.errors import ModelError
from sosmodel.polynomials.matrix import MatrixLike
from sosmodel.proving.goals import Fact, Goal, in_ring, ring_of
from sosmodel.proving.reading import Converter, Written, as_written, assumed_signs, scalar_relations
from sosmodel.statements.domains import Statement, statements


@dataclass(frozen=True, eq=False)
class Question:
    """Does a claim hold wherever its conditions do, and no denominator is 0?

    `stated` is in the checker's form, and numbers the variables as `symbols` does.
    """

    symbols: tuple[sp.Symbol, ...]
    stated: check.Claim

    @cached_property
    def facts(self) -> list[check.Fact]:
        """Those of a counterexample. The checker clears the denominators, for the search too."""
        return self.stated.facts()

    @cached_property
    def goal(self) -> Goal:
        """The same facts, in the form that the search works on."""
        ring, count = ring_of(len(self.symbols)), len(self.stated.conditions)
        facts = tuple(Fact(in_ring(p, ring), sense) for p, sense in self.facts)
        usable = (k for k in range(count) if facts[k].p or facts[k].sense == ">")
        return Goal(self.symbols, facts, count, tuple(usable))

    def less(self, level: fmpq) -> "Question":
        """The claim that the same function is at least this level."""
        constant: check.Polynomial = {(): -level} if level else {}
        claim = check.Quotients([*self.stated.claim.parts, (constant, [])], ">=")
        return Question(self.symbols, self.stated._replace(claim=claim))


def divides(relation: check.Quotients) -> bool:
    """Whether any part of a relation has a denominator."""
    return any(powers for _, powers in relation.parts)


def claim_of(claim: Statement, on: Statement) -> Question:
    """The question whether one inequality holds on a set.

    Raises ModelError, naming what is no scalar relation between rational functions.
    """
    found = scalar_relations(claim)
    if len(found) != 1 or found[0].sense == "==":
        raise ModelError("a question is about one inequality")
    return _question(found[0], on)


def function_of(p: MatrixLike, on: Statement) -> Question:
    """The claim that p is not negative, from which `Question.less` makes bounds."""
    return _question(as_written(p, ">="), on)


def _question(claim: Written, on: Statement) -> Question:
    written = [claim, *(own for statement in statements(on) for own in scalar_relations(statement))]
    polynomials = [p for relation in written for p in relation.polynomials]
    symbols = program_for(polynomials, ()).indeterminates or (sp.Dummy("x"),)
    own, *conditions = Converter(symbols).relations([*written, *assumed_signs(symbols)])
    return Question(symbols, check.Claim(len(symbols), own, conditions))
