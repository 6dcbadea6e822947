"""A proof or a counterexample for a question: checked, written for the checker, and explained."""

from dataclasses import dataclass
from functools import partial

import sympy as sp
from flint import fmpq

from sosmodel import check
from sosmodel.evidence.feasibility import WORK
from sosmodel.evidence.saving import claim_text
from sosmodel.proving.explanation import Explanation
from sosmodel.proving.guarded import is_accepted
from sosmodel.proving.question import Question


@dataclass(frozen=True, eq=False)
class Evidence:
    """A question, and what is `shown` of it: a proof, or a point where its claim fails."""

    question: Question
    shown: check.Proof | list[fmpq]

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

    def explained(self, *, latex: bool) -> str:
        """The proof or the counterexample in words and formulas, one line for each step."""
        explanation = Explanation(self.question.symbols)
        if isinstance(self.shown, list):
            lines = explanation.of_point(self.shown)
        else:
            lines = explanation.of_proof(self.question.facts, self.shown)
        return ("\n\n" if latex else "\n").join(line.written(latex=latex) for line in lines)
