"""A claim that is more than one inequality of rational functions, and the cases where it fails."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp
from flint import fmpq

from sosmodel import check
from sosmodel.drivers.certify import program_for
from sosmodel.evidence.saving import plain_names
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix
from sosmodel.proving.formula_reading import FormulaReader, Node, as_tree, polynomials_in
from sosmodel.proving.goals import Definition, Fact, Goal, degree_of, in_ring, ring_of, support
from sosmodel.proving.question import Question
from sosmodel.proving.reading import Converter, assumed_signs
from sosmodel.statements.domains import Statement, statements


@dataclass(frozen=True, eq=False)
class Formula:
    """Does a claim hold wherever its conditions do, and all terms are real and defined?

    The trees say what the user wrote only where the `bases` of variable powers are positive.
    """

    symbols: tuple[sp.Symbol, ...]
    claim: check.Tree
    conditions: tuple[check.Tree, ...]
    bases: tuple[sp.Expr, ...] = ()

    @property
    def names(self) -> list[str]:
        """Those of the symbols in the trees."""
        return plain_names(map(str, self.symbols))

    @cached_property
    def cases(self) -> list["Case"]:
        """The checker's cases, in its order."""
        found = check.cases_of(self.names, self.claim, self.conditions)
        return [Case(self.symbols, own) for own in found]

    def at_least(self, level: fmpq) -> "Formula":
        """For a formula from `function_formula`, the claim that its function reaches this level."""
        return replace(self, claim=(">=", self.claim[1], check.write_polynomial({(): level}, ())))


@dataclass(frozen=True, eq=False)
class Case:
    """One way for a formula in these `symbols` to fail, as the checker has `stated` it."""

    symbols: tuple[sp.Symbol, ...]
    stated: check.Case

    @cached_property
    def goal(self) -> Goal:
        """Its facts, in the form that the search works on. One denial becomes the claim."""
        stated = self.stated
        names = check.with_defined(list(map(str, self.symbols)), len(stated.definitions))
        symbols = (*self.symbols, *map(sp.Symbol, names[len(self.symbols) :]))
        ring = ring_of(len(symbols))
        facts = tuple(Fact(in_ring(in_flint(p), ring), sense) for p, sense in stated.facts())
        definitions = {
            k: Definition(function, in_ring(in_flint(u), ring), in_ring(in_flint(sign), ring))
            for k, (function, u, sign) in stated.definitions.items()
        }
        denials = range(len(stated.conditions), len(stated.conditions) + len(stated.denials))
        provisos = range(denials.stop, denials.stop + len(stated.provisos))

        def hardness(k: int) -> tuple[bool, int, int]:
            defined = definitions.keys() & set(support(facts[k].p))
            return facts[k].sense != "==", len(defined), degree_of(facts[k].p)

        claim = max(reversed(denials), key=hardness)
        implied = range(provisos.stop + len(stated.poles), len(facts))
        usable = (*implied, *range(claim), *range(claim + 1, provisos.stop))
        usable = tuple(k for k in usable if not _says_nothing(facts[k]))
        return Goal(
            symbols, facts, claim, usable, definitions, frozenset(provisos), frozenset(implied)
        )


def _says_nothing(fact: Fact) -> bool:
    if not fact.p:
        return fact.sense != ">"
    return bool(fact.p.is_constant() and fact.p.leading_coefficient() > 0 and fact.sense != "==")


def in_flint(p: check.Polynomial) -> check.Polynomial:
    """A polynomial that the checker has made, with the kind of numbers that the search uses."""
    return {monomial: fmpq(c.numerator, c.denominator) for monomial, c in p.items()}


def claim_formula(claim: Statement, on: Statement) -> Formula:
    """Any claim on any set. Raises ModelError, naming what cannot be stated."""
    reader = FormulaReader()
    return _formula(reader, reader.statement(claim), on)


def function_formula(p: MatrixLike, on: Statement) -> Formula:
    """The claim that p is not negative, from which `Formula.at_least` makes bounds."""
    reader = FormulaReader()
    return _formula(reader, (">=", reader.function(p), PolyMatrix(0)), on)


def _formula(reader: FormulaReader, claim: Node, on: Statement) -> Formula:
    nodes = [claim, *(reader.statement(own) for own in statements(on) if own is not sp.true)]
    symbols = program_for(polynomials_in(tuple(nodes)), ()).indeterminates or (sp.Dummy("x"),)
    nodes += [(sign.sense, sign.parts[0][0], PolyMatrix(0)) for sign in assumed_signs(symbols)]
    converter, names = Converter(symbols), plain_names(map(str, symbols))
    tree, *conditions = (as_tree(node, converter, names) for node in nodes)
    return Formula(symbols, tree, tuple(conditions), tuple(dict.fromkeys(reader.bases)))


def as_formula(question: Question) -> Formula:
    """The same claim. Only a formula can be refuted at a point that is not rational."""
    names = plain_names(map(str, question.symbols))

    def part(top: check.Polynomial, powers: Sequence[tuple[check.Polynomial, int]]) -> check.Tree:
        below = (("^", check.write_polynomial(base, names), str(-k)) for base, k in powers)
        written = check.write_polynomial(top, names)
        return ("*", written, *below) if powers else written

    def tree(relation: check.Quotients) -> check.Tree:
        return (relation.sense, ("+", *(part(*own) for own in relation.parts)), "0")

    stated = question.stated
    return Formula(question.symbols, tree(stated.claim), tuple(map(tree, stated.conditions)))
