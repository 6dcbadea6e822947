"""A proof or a counterexample for a question: checked, written for the checker, and explained."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import sympy as sp
from flint import fmpq

from sosmodel import check
from sosmodel.evidence.feasibility import WORK
from sosmodel.evidence.saving import claim_text, formula_text, refuted_formula_text
from sosmodel.polynomials.conversion import sympy_rational
from sosmodel.proving.explanation import Explanation, Line, line_for_point
from sosmodel.proving.formula import Case, Formula
from sosmodel.proving.goals import in_checker_form, plain
from sosmodel.proving.guarded import is_accepted
from sosmodel.proving.question import Question
from sosmodel.proving.settling import Refutation


@dataclass(frozen=True, eq=False)
class Evidence:
    """A question, and what is `shown` of it: a proof, or a point where its claim fails."""

    question: Question
    shown: check.Proof | list[fmpq]

    @property
    def counterexample(self) -> dict[sp.Symbol, sp.Expr] | None:
        """The point, if that is what is shown."""
        if not isinstance(self.shown, list):
            return None
        return dict(zip(self.question.symbols, map(sympy_rational, self.shown), strict=True))

    def holds(self) -> bool:
        """Whether the checker accepts the proof or the point."""
        claim = self.question.stated
        if isinstance(self.shown, list):
            return is_accepted(partial(claim.require_false_at, dict(enumerate(self.shown))))
        facts = self.question.facts
        return is_accepted(partial(check.require_empty, facts, self.shown, claim.variables, WORK))

    def text(self) -> str:
        """The file that ``python -m sosmodel.check`` reads."""
        return claim_text(self.question.stated, self.question.symbols, self.shown)

    def identities(self) -> list[sp.Rel]:
        """For each case of the proof in turn, the relation that rules it out."""
        if isinstance(self.shown, list):
            return []
        return list(Explanation(self.question.symbols).identities(self.question.facts, self.shown))

    def lines(self) -> Iterable[Line]:
        """The proof or the counterexample in words and formulas, one line for each step."""
        if self.counterexample is not None:
            return [line_for_point(self.counterexample)]
        assert not isinstance(self.shown, list)
        return Explanation(self.question.symbols).of_proof(self.question.facts, self.shown)


@dataclass(frozen=True, eq=False)
class FormulaEvidence:
    """The same for a formula: a proof for each of its cases, or a point in one of them."""

    formula: Formula
    shown: list[check.Proof] | Refutation

    @property
    def counterexample(self) -> dict[sp.Symbol, sp.Expr] | None:
        """The point, if that is what is shown."""
        if not isinstance(self.shown, Refutation):
            return None
        return dict(zip(self.formula.symbols, self.shown.point.values, strict=True))

    def holds(self) -> bool:
        """Whether the checker accepts the proofs or the point."""
        if isinstance(self.shown, Refutation):
            case = self.formula.cases[self.shown.case].stated
            return is_accepted(partial(case.require_met_at, self.shown.point.stated))
        return all(is_accepted(partial(_require_empty, *pair)) for pair in self._proofs())

    def text(self) -> str:
        """The file that ``python -m sosmodel.check`` reads."""
        statement = self.formula.names, self.formula.claim, self.formula.conditions
        if isinstance(self.shown, Refutation):
            return refuted_formula_text(*statement, self.shown.case, self.shown.point.stated)
        return formula_text(*statement, self.shown)

    def identities(self) -> list[sp.Rel]:
        """For each case of the proof in turn, the relation that rules it out."""
        found = (_told(case).identities(_facts(case), proof) for case, proof in self._proofs())
        return [identity for own in found for identity in own]

    def lines(self) -> Iterator[Line]:
        """The proof or the counterexample in words and formulas, one line for each step."""
        if self.counterexample is not None:
            yield line_for_point(self.counterexample)
        proofs = self._proofs()
        for number, (case, proof) in enumerate(proofs, 1):
            if len(proofs) > 1:
                yield Line(0, f"Way {number} of {len(proofs)} for the claim to fail.")
            for line in _told(case).of_proof(_facts(case), proof):
                yield line._replace(depth=line.depth + (len(proofs) > 1))

    def _proofs(self) -> list[tuple[Case, check.Proof]]:
        if isinstance(self.shown, Refutation):
            return []
        return list(zip(self.formula.cases, self.shown, strict=True))


def _facts(case: Case) -> list[check.Fact]:
    return [check.Fact(plain(p), sense) for p, sense in case.goal.facts]


def _require_empty(case: Case, proof: check.Proof) -> None:
    definitions = in_checker_form(case.goal.definitions)
    check.require_empty(_facts(case), proof, len(case.goal.symbols), WORK, definitions)


def _told(case: Case) -> Explanation:
    return Explanation(case.goal.symbols, in_checker_form(case.goal.definitions))
