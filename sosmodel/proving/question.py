"""A claim and its set as exact data: the way in for `prove` and `minimize`."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import sympy as sp
from flint import fmpq, fmpq_mpoly

from sosmodel import check
from sosmodel.drivers.certify import program_for
from sosmodel.drivers.quotients import Quotients, has_quotients
from sosmodel.errors import ModelError
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix
from sosmodel.polynomials.terms import numbered
from sosmodel.proving.goals import Fact, Goal, plain, ring_of
from sosmodel.statements.domains import Statement, as_domain, relations, statements


class Part(NamedTuple):
    """A numerator over the product of some powers."""

    numerator: fmpq_mpoly
    powers: list[tuple[fmpq_mpoly, int]]


class Sum(NamedTuple):
    """``sum of parts <sense> 0``."""

    parts: list[Part]
    sense: str

    def cleared(self) -> tuple[fmpq_mpoly, list[fmpq_mpoly]]:
        """A polynomial with the sum's sign, and the denominators' factors, as in the checker."""
        bases: dict[str, tuple[fmpq_mpoly, int]] = {}
        for base, power in (pair for part in self.parts for pair in part.powers):
            bases[str(base)] = base, max(power + power % 2, bases.get(str(base), (base, 0))[1])
        total = 0 * self.parts[0].numerator
        for numerator, powers in self.parts:
            own = {str(base): power for base, power in powers}
            rest = (base ** (power - own.get(key, 0)) for key, (base, power) in bases.items())
            total += math.prod(rest, start=numerator)
        return total, [base for base, _ in bases.values()]

    def values(self, point: list[fmpq]) -> list[fmpq] | None:
        """That of each part; None if a denominator is 0."""
        powers = ((b(*point) ** k for b, k in part.powers) for part in self.parts)
        bottoms = [math.prod(own, start=fmpq(1)) for own in powers]
        pairs = zip(self.parts, bottoms, strict=True)
        return [part.numerator(*point) / d for part, d in pairs] if all(bottoms) else None

    @property
    def has_quotients(self) -> bool:
        """Whether any part has a denominator."""
        return any(part.powers for part in self.parts)

    def plain(self) -> check.Quotients:
        """In the checker's form."""
        parts = [(plain(top), [(plain(b), k) for b, k in powers]) for top, powers in self.parts]
        return check.Quotients(parts, self.sense)


@dataclass(frozen=True, eq=False)
class Question:
    """Does the `claim` hold wherever the `conditions` do, and no denominator is 0?"""

    symbols: tuple[sp.Symbol, ...]
    claim: Sum
    conditions: list[Sum]

    @cached_property
    def goal(self) -> Goal:
        """The facts about a counterexample, in the checker's order."""
        cleared = [own.cleared() for own in (*self.conditions, self.claim)]
        facts = [Fact(p, c.sense) for (p, _), c in zip(cleared, self.conditions, strict=False)]
        facts.append(Fact(-cleared[-1][0], ">" if self.claim.sense == ">=" else ">="))
        facts += [Fact(base * base, ">") for _, bases in cleared for base in bases]
        count = len(self.conditions)
        return Goal(self.symbols, tuple(facts), count, tuple(range(count)))

    def less(self, level: fmpq) -> "Question":
        """The claim that the same function is at least this level."""
        constant = Part(self.claim.parts[0].numerator.context().constant(-level), [])
        return replace(self, claim=Sum([*self.claim.parts, constant], ">="))

    def plain(self) -> check.Claim:
        """In the checker's form."""
        return check.Claim(
            len(self.symbols), self.claim.plain(), [c.plain() for c in self.conditions]
        )


_Sides = tuple[list[tuple[PolyMatrix, list[tuple[PolyMatrix, int]]]], str]


def claim_of(claim: Statement, on: Statement) -> Question:
    """Raises ModelError, naming what is no scalar relation between rational functions."""
    if claim is sp.true or claim is sp.false:  # SymPy has decided it from assumptions.
        raise ModelError(f"SymPy evaluated the claim to {claim}; use plain symbols, and on=")
    if len(found := _relations(claim)) != 1 or found[0][1] == "==":
        raise ModelError("prove takes one inequality; for an equation, prove both directions")
    return _question(found[0], on)


def function_of(p: MatrixLike, on: Statement) -> Question:
    """The claim that p is not negative, from which `Question.less` makes bounds."""
    return _question(_sides(p, ">="), on)


def _question(claim: _Sides, on: Statement) -> Question:
    everything = [claim, *(own for statement in statements(on) for own in _relations(statement))]
    matrices = [
        matrix
        for parts, _ in everything
        for top, powers in parts
        for matrix in (top, *(base for base, _ in powers))
    ]
    symbols = program_for(matrices, ()).indeterminates or (sp.Dummy("x"),)
    signs = as_domain(sp.true, PolyMatrix(0), symbols).conditions
    everything += [([(sign.expression, [])], sign.sense) for sign in signs]
    places, ring = numbered(symbols), ring_of(len(symbols))
    variables = ring.gens()

    def exact(matrix: PolyMatrix) -> fmpq_mpoly:
        terms = matrix.terms
        if matrix.shape != (1, 1) or terms.variable.any():
            raise ModelError("prove and minimize take scalars with no unknowns; see Program")
        if odd := [symbol for symbol in terms.symbols if symbol not in places]:
            raise ModelError(f"prove and minimize take rational numbers, got {odd[0]}; see certify")
        monomials = terms.powers(places)[terms.monomial].factors()
        summands = [
            math.prod((variables[k] for k in monomial), start=ring.constant(numerator))
            for monomial, numerator in zip(monomials, terms.numerator, strict=True)
        ]
        while len(summands) > 1:  # In pairs, since each sum copies both sides.
            summands = [sum(summands[k : k + 2]) for k in range(0, len(summands), 2)]
        return sum(summands, ring.constant(0)) / terms.denominator

    def part(top: PolyMatrix, powers: list[tuple[PolyMatrix, int]]) -> Part:
        """Irreducible factors, so that equal ones are seen to be."""
        numerator, found = exact(top), dict[str, tuple[fmpq_mpoly, int]]()
        for base, power in powers:
            content, factors = exact(base).factor()
            numerator /= content**power
            for factor, k in factors:
                found[str(factor)] = factor, k * power + found.get(str(factor), (factor, 0))[1]
        return Part(numerator, list(found.values()))

    own, *conditions = (Sum([part(*p) for p in parts], sense) for parts, sense in everything)
    return Question(symbols, own, conditions)


def _relations(statement: Statement) -> list[_Sides]:
    if isinstance(statement, sp.And | list | tuple):
        parts = statement.args if isinstance(statement, sp.And) else statement
        return [own for part in parts for own in _relations(part)]
    if isinstance(statement, sp.Eq | sp.Ge | sp.Gt | sp.Le | sp.Lt) and has_quotients(
        statement.args
    ):
        more, less = statement.args[:: -1 if isinstance(statement, sp.Le | sp.Lt) else 1]
        parts = [*_sides(more, "")[0], *((-top, powers) for top, powers in _sides(less, "")[0])]
        return [(parts, statement.rel_op.replace("<", ">"))]
    found = relations(statement)
    if any(r.sense == ">>" or (r.sense != "==" and 1 not in r.expression.shape) for r in found):
        raise ModelError("prove and minimize take no matrix inequality; see certify")
    return [([(entry, [])], relation.sense) for relation in found for entry in relation.expression]


def _sides(p: MatrixLike, sense: str) -> _Sides:
    return (Quotients(p).summands if has_quotients(p) else [(PolyMatrix(p), [])]), sense
