"""A claim and its set as exact data: the way in for `prove` and `minimize`."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import sympy as sp
from flint import fmpq

from sosmodel import check
from sosmodel.drivers.certify import program_for
from sosmodel.errors import ModelError
from sosmodel.polynomials.denominators import has_quotients
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix
from sosmodel.polynomials.terms import numbered
from sosmodel.proving.goals import Fact, Goal, factors_of, in_ring, plain, ring_of
from sosmodel.statements.domains import Statement, as_domain, relations, statements
from sosmodel.statements.quotients import Quotients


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


class _Written(NamedTuple):
    """``sum of numerator / (product of base ** power) <sense> 0``, where no pole is 0."""

    parts: list[tuple[PolyMatrix, list[tuple[PolyMatrix, int]]]]
    sense: str
    poles: tuple[PolyMatrix, ...] = ()

    @property
    def polynomials(self) -> list[PolyMatrix]:
        return [*(numerator for numerator, _ in self.parts), *self.poles]


def claim_of(claim: Statement, on: Statement) -> Question:
    """The question whether one inequality holds on a set.

    Raises ModelError, naming what is no scalar relation between rational functions.
    """
    if claim is sp.true or claim is sp.false:  # SymPy has decided it from assumptions.
        raise ModelError(f"SymPy evaluated the claim to {claim}; use plain symbols, and on=")
    if len(found := _relations(claim)) != 1 or found[0].sense == "==":
        raise ModelError("prove takes one inequality; for an equation, prove both directions")
    return _question(found[0], on)


def function_of(p: MatrixLike, on: Statement) -> Question:
    """The claim that p is not negative, from which `Question.less` makes bounds."""
    return _question(_written(p, ">="), on)


def _question(claim: _Written, on: Statement) -> Question:
    written = [claim, *(own for statement in statements(on) for own in _relations(statement))]
    polynomials = [p for relation in written for p in relation.polynomials]
    symbols = program_for(polynomials, ()).indeterminates or (sp.Dummy("x"),)
    signs = as_domain(sp.true, PolyMatrix(0), symbols).conditions
    written += [_Written([(sign.expression, [])], sign.sense) for sign in signs]

    converter = _Converter(symbols)
    own, *conditions = map(converter.relation, written)
    shown = [base for r in (own, *conditions) for _, powers in r.parts for base, _ in powers]
    poles = [(pole, 1) for relation in written for pole in relation.poles]
    _, bases = converter.part(PolyMatrix(0), poles)
    if hidden := [(base, 1) for base, _ in bases if base not in shown]:
        # 0 / b >= 0 says just that b is not 0, and raises no other relation's degree.
        conditions.append(check.Quotients([({}, hidden)], ">="))
    return Question(symbols, check.Claim(len(symbols), own, conditions))


class _Converter:
    """Puts polynomials in these symbols into the checker's form."""

    def __init__(self, symbols: tuple[sp.Symbol, ...]) -> None:
        self._places, self._ring = numbered(symbols), ring_of(len(symbols))

    def relation(self, written: _Written) -> check.Quotients:
        return check.Quotients([self.part(*part) for part in written.parts], written.sense)

    def part(
        self, numerator: PolyMatrix, powers: list[tuple[PolyMatrix, int]]
    ) -> tuple[check.Polynomial, list[tuple[check.Polynomial, int]]]:
        """One quotient, over irreducible factors, so that equal factors are seen to be equal."""
        scale, factors, counts = fmpq(1), {}, Counter[str]()
        for base, power in powers:
            content, own = factors_of(in_ring(self._polynomial(base), self._ring))
            scale *= content**power
            for factor, multiplicity in own:
                factors[str(factor)] = plain(factor)
                counts[str(factor)] += multiplicity * power
        top = {monomial: c / scale for monomial, c in self._polynomial(numerator).items()}
        return top, [(factor, counts[key]) for key, factor in factors.items()]

    def _polynomial(self, matrix: PolyMatrix) -> check.Polynomial:
        terms = matrix.terms
        if matrix.shape != (1, 1) or terms.variable.any():
            raise ModelError("prove and minimize take scalars with no unknowns; see Program")
        if odd := [symbol for symbol in terms.symbols if symbol not in self._places]:
            raise ModelError(f"prove and minimize take rational numbers, got {odd[0]}; see certify")
        monomials = terms.powers(self._places)[terms.monomial].factors()
        pairs = zip(monomials, terms.numerator, strict=True)
        return {tuple(sorted(m)): fmpq(numerator, terms.denominator) for m, numerator in pairs}


def _relations(statement: Statement) -> list[_Written]:
    if isinstance(statement, sp.And | list | tuple):
        parts = statement.args if isinstance(statement, sp.And) else statement
        return [own for part in parts for own in _relations(part)]
    if isinstance(statement, sp.Eq | sp.Ge | sp.Gt | sp.Le | sp.Lt) and has_quotients(
        statement.args
    ):
        return [_difference(statement)]
    found = relations(statement)
    if any(r.sense == ">>" or (r.sense != "==" and 1 not in r.expression.shape) for r in found):
        raise ModelError("prove and minimize take no matrix inequality; see certify")
    return [_Written([(entry, [])], r.sense) for r in found for entry in r.expression]


def _difference(relation: sp.Rel) -> _Written:
    """The larger side less the smaller. SymPy must not subtract them, or quotients might cancel."""
    sense = relation.rel_op.replace("<", ">")
    sides = relation.args[::-1] if isinstance(relation, sp.Le | sp.Lt) else relation.args
    more, less = (_written(side, sense) for side in sides)
    negated = [(-numerator, powers) for numerator, powers in less.parts]
    return _Written([*more.parts, *negated], sense, more.poles + less.poles)


def _written(p: MatrixLike, sense: str) -> _Written:
    if not has_quotients(p):
        return _Written([(PolyMatrix(p), [])], sense)
    quotients = Quotients(p)
    return _Written(quotients.summands, sense, tuple(map(PolyMatrix, quotients.poles)))
