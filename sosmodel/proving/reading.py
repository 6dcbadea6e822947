"""Scalar relations between rational functions, from what the user wrote to the checker's form."""

from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import sympy as sp
from flint import fmpq

from sosmodel import check
from sosmodel.deadline import check_time
from sosmodel.errors import ModelError
from sosmodel.polynomials.denominators import has_quotients
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix
from sosmodel.polynomials.terms import numbered
from sosmodel.proving.goals import factors_of, in_ring, plain, ring_of
from sosmodel.statements.domains import Statement, as_domain, relations
from sosmodel.statements.quotients import Quotients

_MOST_PARTS = 10_000  # An intersection of n unions has 2**n, and each needs its own proof.


class Written(NamedTuple):
    """``sum of numerator / (product of base ** power) <sense> 0``, where no pole is 0."""

    parts: list[tuple[PolyMatrix, list[tuple[PolyMatrix, int]]]]
    sense: str
    poles: tuple[PolyMatrix, ...] = ()

    @property
    def polynomials(self) -> list[PolyMatrix]:
        """The numerators and the poles, in which every symbol occurs."""
        return [*(numerator for numerator, _ in self.parts), *self.poles]


class Converter:
    """Puts polynomials in these symbols into the checker's form."""

    def __init__(self, symbols: tuple[sp.Symbol, ...]) -> None:
        self._places, self._ring = numbered(symbols), ring_of(len(symbols))

    def relations(self, written: Sequence[Written]) -> list[check.Quotients]:
        """One for each; and if some poles are in none of their denominators, one more for those."""
        found = [
            check.Quotients([self._part(*part) for part in own.parts], own.sense) for own in written
        ]
        shown = [base for own in found for _, powers in own.parts for base, _ in powers]
        poles = [(pole, 1) for own in written for pole in own.poles]
        _, bases = self._part(PolyMatrix(0), poles)
        if hidden := [(base, 1) for base, _ in bases if base not in shown]:
            # 0 / b >= 0 says just that b is not 0, and raises no other relation's degree.
            found.append(check.Quotients([({}, hidden)], ">="))
        return found

    def _part(
        self, numerator: PolyMatrix, powers: list[tuple[PolyMatrix, int]]
    ) -> tuple[check.Polynomial, list[tuple[check.Polynomial, int]]]:
        """One quotient, over irreducible factors, so that equal factors are seen to be equal."""
        scale = fmpq(1)
        factors = {}
        counts = Counter[str]()
        for base, power in powers:
            content, own = factors_of(in_ring(self.polynomial(base), self._ring))
            scale *= content**power
            for factor, multiplicity in own:
                factors[str(factor)] = plain(factor)
                counts[str(factor)] += multiplicity * power
        top = {monomial: c / scale for monomial, c in self.polynomial(numerator).items()}
        return top, [(factor, counts[key]) for key, factor in factors.items()]

    def polynomial(self, matrix: PolyMatrix) -> check.Polynomial:
        """A scalar with rational coefficients. Raises ModelError for anything else."""
        terms = matrix.terms
        if matrix.shape != (1, 1) or terms.variable.any():
            raise ModelError("only scalars with no unknowns are taken here; see Program")
        if odd := [symbol for symbol in terms.symbols if symbol not in self._places]:
            raise ModelError(f"only rational numbers are taken here, got {odd[0]}; see certify")
        monomials = terms.powers(self._places)[terms.monomial].factors()
        pairs = zip(monomials, terms.numerator, strict=True)
        return {tuple(sorted(m)): fmpq(numerator, terms.denominator) for m, numerator in pairs}


def alternatives(statement: Statement) -> list[list[Written]]:
    """A set as a union of parts, in each of which some relations all hold."""
    check_time()
    if isinstance(statement, sp.Not | sp.Implies | sp.Xor | sp.Equivalent | sp.ITE):
        statement = sp.to_nnf(statement, simplify=False)
    if statement is sp.false or statement is False:
        return []
    if statement is sp.true or statement is True:
        return [[]]
    if isinstance(statement, sp.Ne):
        more, less = statement.args
        return [[_difference(side(more, less, evaluate=False))] for side in (sp.Gt, sp.Lt)]
    if isinstance(statement, sp.Or):
        return [part for own in statement.args for part in alternatives(own)]
    if not isinstance(statement, sp.And | list | tuple):
        return [scalar_relations(statement)]
    parts: list[list[Written]] = [[]]
    for own in statement.args if isinstance(statement, sp.And) else statement:
        parts = [old + new for old, new in product(parts, alternatives(own))]
        if len(parts) > _MOST_PARTS:
            raise ModelError(f"the set is a union of more than {_MOST_PARTS:,} parts")
    return parts


def assumed_signs(symbols: Sequence[sp.Symbol]) -> list[Written]:
    """What the symbols' assumptions, such as ``positive=True``, say of their signs."""
    signs = as_domain(sp.true, PolyMatrix(0), symbols).conditions
    return [Written([(sign.expression, [])], sign.sense) for sign in signs]


def scalar_relations(statement: Statement) -> list[Written]:
    """The relations that all hold where a statement does."""
    if isinstance(statement, sp.And | list | tuple):
        parts = statement.args if isinstance(statement, sp.And) else statement
        return [own for part in parts for own in scalar_relations(part)]
    if isinstance(statement, sp.Eq | sp.Ge | sp.Gt | sp.Le | sp.Lt) and has_quotients(
        statement.args
    ):
        return [_difference(statement)]
    found = relations(statement)
    if any(r.sense == ">>" or (r.sense != "==" and 1 not in r.expression.shape) for r in found):
        raise ModelError("no matrix inequality is taken here; see certify")
    return [Written([(entry, [])], r.sense) for r in found for entry in r.expression]


def _difference(relation: sp.Rel) -> Written:
    """The larger side less the smaller. SymPy must not subtract them, or quotients might cancel."""
    sense = relation.rel_op.replace("<", ">")
    sides = relation.args[::-1] if isinstance(relation, sp.Le | sp.Lt) else relation.args
    more, less = (as_written(side, sense) for side in sides)
    negated = [(-numerator, powers) for numerator, powers in less.parts]
    return Written([*more.parts, *negated], sense, more.poles + less.poles)


def as_written(p: MatrixLike, sense: str) -> Written:
    """``p <sense> 0``, with each quotient and each pole that p is written with."""
    if not has_quotients(p):
        return Written([(PolyMatrix(p), [])], sense)
    quotients = Quotients(p)
    return Written(quotients.summands, sense, tuple(map(PolyMatrix, quotients.poles)))
