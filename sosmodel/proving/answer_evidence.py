"""A proof or a counterexample for a question: checked, written for the checker, and explained."""

import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from flint import fmpq

from sosmodel import check
from sosmodel.arrays import object_array, packing
from sosmodel.evidence.feasibility import WORK
from sosmodel.evidence.saving import plain_names
from sosmodel.modelling.decomposition import pivots
from sosmodel.polynomials.conversion import sympy_rational
from sosmodel.polynomials.latex import latex as as_latex
from sosmodel.proving.question import Question

_log = logging.getLogger(__name__)
_MOST_SQUARES, _MOST_FACTORED = 10, 60
_RELATIONS = {">=": sp.Ge, ">": sp.Gt, "==": sp.Eq}
_Line = tuple[int, str, list[sp.Basic]]  # its depth, and words with {} for each formula


@dataclass(frozen=True, eq=False)
class Evidence:
    """`shown` is a proof, or a point."""

    question: Question
    shown: check.Proof | list[fmpq]

    def holds(self) -> bool:
        """The checker's verdict."""
        claim = self.question.stated
        try:
            if isinstance(self.shown, list):
                claim.require_false_at(dict(enumerate(self.shown)))
            else:
                check.require_empty(self.question.facts, self.shown, claim.variables, WORK)
        except check.NotProved as fault:
            _log.warning("the checker rejects what the search found: %s", fault)
            return False
        return True

    def text(self) -> str:
        """The file, in format 2."""
        claim = self.question.stated
        statement = {
            "indeterminates": self._names,
            "claim": self._relation(claim.claim),
            "on": list(map(self._relation, claim.conditions)),
        }
        if isinstance(self.shown, list):
            shown: object = {"point": dict(zip(self._names, map(str, self.shown), strict=True))}
        else:
            shown = self._proof(self.shown)
        return json.dumps({"format": 2, "statement": statement, "evidence": shown}) + "\n"

    def identities(self) -> list[sp.Rel]:
        """Those of the leaves, in order."""
        return [own[0] for _, words, own in self._lines() if words.startswith("Impossible")]

    def explained(self, *, latex: bool) -> str:
        """One line for each step."""
        lines = []
        for depth, words, formulas in self._lines():
            shown = (f"${as_latex(f)}$" if latex else _text(f) for f in formulas)
            lines.append((r"\quad " if latex else "  ") * depth + words.format(*shown))
        return ("\n\n" if latex else "\n").join(lines)

    @cached_property
    def _names(self) -> list[str]:
        return plain_names(map(str, self.question.symbols))

    def _written(self, p: check.Polynomial) -> str:
        return check.write_polynomial(p, self._names)

    def _relation(self, relation: check.Quotients) -> dict[str, object]:
        parts = [
            [self._written(top), [[self._written(base), power] for base, power in powers]]
            for top, powers in relation.parts
        ]
        return {"quotients": parts, "is": f"{relation.sense} 0"}

    def _proof(self, proof: check.Proof) -> list[object]:
        """A step's name and its fields, in order."""

        def stored(value: object) -> object:
            if isinstance(value, check.Term):
                basis = [self._written({monomial: fmpq(1)}) for _, _, monomial in value.basis]
                return [value.facts, basis, list(map(str, value.entries))]
            if isinstance(value, check.Proof):
                return self._proof(value)
            if isinstance(value, dict):
                return self._written(value)
            return list(map(stored, value)) if isinstance(value, list | tuple) else value

        if isinstance(proof, check.Identity | check.Charged):
            centre = {self._names[k]: str(value) for k, value in proof.centre.items()}
            own = [proof.positive, str(proof.margin)] if isinstance(proof, check.Identity) else []
            return [type(proof).__name__, *own, centre, stored(proof.terms)]
        return [type(proof).__name__, *map(stored, proof)]

    def _expression(self, p: check.Polynomial) -> sp.Expr:
        symbols = self.question.symbols
        return sp.Add(
            *(sp.Mul(sympy_rational(fmpq(c)), *(symbols[k] for k in m)) for m, c in p.items())
        )

    def _lines(self) -> Iterator[_Line]:
        facts, symbols = self.question.facts, self.question.symbols
        if isinstance(self.shown, list):
            values = (sp.Eq(x, sympy_rational(v)) for x, v in zip(symbols, self.shown, strict=True))
            yield 0, "The claim fails where " + ", ".join(["{}"] * len(symbols)) + ".", list(values)
            return
        yield 0, "With denominators cleared, a point where the claim fails would have:", []
        yield from ((1, "{}", [self._fact(fact)]) for fact in facts)
        yield from self._steps(facts, self.shown, 0)

    def _fact(self, fact: check.Fact) -> sp.Basic:
        p = self._expression(fact.p)
        short = sp.factor(p) if 2 < len(fact.p) <= _MOST_FACTORED else p
        return _RELATIONS[fact.sense](short, 0, evaluate=False)

    def _steps(self, facts: list[check.Fact], proof: check.Proof, depth: int) -> Iterator[_Line]:
        symbols = self.question.symbols
        if isinstance(proof, check.Identity):
            words = "Impossible: in {}, the left side is negative and the right side is not."
            yield depth, words, [self._identity(facts, proof)]
            return
        if isinstance(proof, check.Charged):
            words = "Impossible: {} follows from the facts, and fails within the variables' bounds."
            parts = [check.Part(0, term.basis, term.entries) for term in proof.terms]
            yield depth, words, [sp.Ge(self._sum(facts, proof, parts), 0, evaluate=False)]
            return
        branches = list(check.branches(facts, proof, len(symbols)))
        for own, rest in branches:
            new = list(map(self._fact, own[len(facts) :]))
            if isinstance(proof, check.Change):
                change = [self._expression(proof.image), symbols[proof.variable]]
                yield depth, "Write {} for {}.", change
            else:
                lead = "By symmetry, assume" if isinstance(proof, check.Largest) else "Then"
                yield (
                    depth,
                    f"{'Case' if branches[1:] else lead} {', '.join(['{}'] * len(new))}.",
                    new,
                )
            yield from self._steps(own, rest, depth + (len(branches) > 1))

    def _identity(self, facts: list[check.Fact], proof: check.Identity) -> sp.Eq:
        factors = (self._expression(facts[k].p) for k in proof.positive)
        right = self._sum(facts, proof, check.exact_parts(facts, proof))
        return sp.Eq(sp.Mul(-sympy_rational(proof.margin), *factors), right, evaluate=False)

    def _sum(
        self,
        facts: list[check.Fact],
        proof: check.Identity | check.Charged,
        parts: list[check.Part],
    ) -> sp.Expr:
        symbols, summands = enumerate(self.question.symbols), []
        offsets = [x - sympy_rational(proof.centre.get(k, fmpq(0))) for k, x in symbols]
        for term, part in zip(proof.terms, parts, strict=True):
            basis = [sp.Mul(*(offsets[k] for k in monomial)) for _, _, monomial in part.basis]
            factors = [self._expression(facts[k].p) for k in term.facts]
            if any(facts[k].sense == "==" for k in term.facts):
                summands.append(
                    sp.Mul(np.dot([*map(sympy_rational, part.entries)], basis), *factors)
                )
                continue
            gram = object_array(part.entries)[packing(len(basis))]
            if len(basis) > _MOST_SQUARES:  # Their exact roots would have thousands of digits.
                form = np.dot(basis, np.vectorize(sympy_rational, [object])(gram) @ basis)
                summands.append(sp.Mul(*factors, sp.expand_mul(form)))
                continue
            for weight, row in pivots(gram):
                summands.append(sp.Mul(weight, *factors, np.dot(row, basis) ** 2))
        return sp.Add(*summands)


def _text(formula: sp.Basic) -> str:
    return f"{formula.lhs} = {formula.rhs}" if isinstance(formula, sp.Eq) else str(formula)
