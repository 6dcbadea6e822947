"""A claim with its conditions in the checker's form, and the cases in which it fails."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import sympy as sp
from flint import fmpq

from sosmodel import check
from sosmodel.errors import Oversized
from sosmodel.evidence.saving import plain_names
from sosmodel.goals.goal import Definition, Fact, Goal, degree_of, in_ring, ring_of, support
from sosmodel.goals.term_signs import by_linear_facts


@dataclass(frozen=True, eq=False)
class Formula:
    """Is there no point where the conditions are true and the claim is false?

    `leaves` has the polynomial of each text in the trees.
    """

    symbols: tuple[sp.Symbol, ...]
    claim: check.Tree
    conditions: tuple[check.Tree, ...]
    leaves: Mapping[str, check.Polynomial]

    @property
    def names(self) -> list[str]:
        """The names of the symbols in the trees."""
        return plain_names(map(str, self.symbols))

    @cached_property
    def cases(self) -> list["Case"]:
        """The checker's cases, in its order."""
        found = check.cases_of(len(self.symbols), self.leaf, self.claim, self.conditions)
        try:
            return [Case(self.symbols, stated) for stated in found]
        except check.NotProved as fault:
            raise Oversized(f"the formula cannot be split into cases: {fault}") from None

    @property
    def is_rational(self) -> bool:
        """Whether this is one inequality of rational functions, where some relations all hold."""
        if len(self.cases) != 1:
            return False
        _, denials, provisos, _, definitions = self.cases[0].stated
        return not (provisos or definitions) and [sense for _, sense in denials] in ([">"], [">="])

    def leaf(self, text: object) -> check.Polynomial:
        """The polynomial of a text in the trees."""
        return self.leaves[str(text)]

    def at_least(self, level: fmpq) -> "Formula":
        """For the claim that a function is not negative, the claim that it reaches this level."""
        constant: check.Polynomial = {(): level} if level else {}
        text = check.write_polynomial(constant, ())
        leaves = {**self.leaves, text: constant}
        return replace(self, claim=(">=", self.claim[1], text), leaves=leaves)

    def __getstate__(self) -> dict[str, object]:
        """A copy makes its cases again, since FLINT's polynomials do not pickle."""
        return {part.name: getattr(self, part.name) for part in fields(self)}


@dataclass(frozen=True, eq=False)
class Case:
    """One way for a formula in these `symbols` to fail, as the checker has `stated` it."""

    symbols: tuple[sp.Symbol, ...]
    stated: check.Case

    @cached_property
    def facts(self) -> list[check.Fact]:
        """The checker's facts, against which a proof is checked."""
        return self.stated.facts()

    @property
    def poles(self) -> range:
        """The numbers of the facts that say that a denominator is not 0."""
        first = sum(map(len, (self.stated.conditions, self.stated.denials, self.stated.provisos)))
        return range(first, first + len(self.stated.poles))

    @cached_property
    def evident_proof(self) -> check.Proof | None:
        """The proof that no point meets the facts, if the linear ones show that."""
        return by_linear_facts(self.goal)

    @cached_property
    def goal(self) -> Goal:
        """The case's facts as the search takes them. One denial becomes the claim."""
        stated = self.stated
        names = check.with_defined(list(map(str, self.symbols)), len(stated.definitions))
        symbols = (*self.symbols, *map(sp.Symbol, names[len(self.symbols) :]))
        ring = ring_of(len(symbols))
        facts = tuple(Fact(in_ring(p, ring), sense) for p, sense in self.facts)
        definitions = {
            k: Definition(function, in_ring(argument, ring), in_ring(sign, ring))
            for k, (function, argument, sign) in stated.definitions.items()
        }
        denials = range(len(stated.conditions), len(stated.conditions) + len(stated.denials))
        provisos = range(denials.stop, self.poles.start)
        claim = max(reversed(denials), key=lambda k: hardness(facts[k], definitions))
        implied = range(self.poles.stop, len(facts))
        usable = (*implied, *range(claim), *range(claim + 1, provisos.stop))
        usable = tuple(k for k in usable if not _says_nothing(facts[k]))
        return Goal(
            symbols, facts, claim, usable, definitions, frozenset(provisos), frozenset(implied)
        )


def with_poles(
    relations: Sequence[check.Quotients],
    poles: Sequence[check.Polynomial],
    shown: Sequence[check.Quotients] = (),
) -> list[check.Quotients]:
    """The relations; and for the poles that neither they nor the `shown` ones have, one more.

    That is ``0 / b >= 0``, which says just that b is not 0, and raises no other relation's degree.
    """
    bases = [base for r in (*relations, *shown) for _, powers in r.parts for base, _ in powers]
    hidden = [(pole, 1) for pole in poles if pole not in bases]
    return [*relations, *([check.Quotients([({}, hidden)], ">=")] if hidden else [])]


def hardness(fact: Fact, definitions: Mapping[int, Definition]) -> tuple[bool, int, int]:
    """Rank a fact as the one for the others to contradict: the most involved inequality is best."""
    defined = definitions.keys() & set(support(fact.p))
    return fact.sense != "==", len(defined), degree_of(fact.p)


def _says_nothing(fact: Fact) -> bool:
    if not fact.p:
        return fact.sense != ">"
    return bool(fact.p.is_constant() and fact.p.leading_coefficient() > 0 and fact.sense != "==")
