"""A proof or a counterexample for a formula: checked, written for the checker, and explained."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import sympy as sp

from sosmodel import check
from sosmodel.evidence.feasibility import WORK
from sosmodel.evidence.saving import Stored, stored_formula, stored_refutation
from sosmodel.evidence.steps import Steps, linked, listed
from sosmodel.goals.goal import in_checker_form, to_checker
from sosmodel.goals.guarded import is_accepted
from sosmodel.proving.cases import Refutation
from sosmodel.proving.explanation import Explanation, Line, line_for_point
from sosmodel.proving.formula import Case, Formula


@dataclass(frozen=True, eq=False)
class Evidence:
    """A formula, and what is `shown` of it: a proof for each case, or a point in one of them."""

    formula: Formula
    shown: list[Steps[check.Proof]] | Refutation

    @classmethod
    def of(cls, formula: Formula, shown: list[check.Proof] | Refutation) -> "Evidence":
        """Keep each proof as a list of its steps, so that it pickles and copies at any depth."""
        return cls(formula, shown if isinstance(shown, Refutation) else list(map(listed, shown)))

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

    def stored(self) -> Stored:
        """The file that ``python -m sosmodel.check`` reads."""
        statement = self.formula.names, self.formula.claim, self.formula.conditions
        if isinstance(self.shown, Refutation):
            return stored_refutation(*statement, self.shown.case, self.shown.point.stated)
        proofs = [(len(case.stated.definitions), proof) for case, proof in self._proofs()]
        return stored_formula(*statement, proofs)

    def identities(self) -> list[sp.Rel]:
        """For each case of the proof in turn, the relation that rules it out."""
        found = (_told(case).identities(_facts(case), proof) for case, proof in self._proofs())
        return [identity for of_case in found for identity in of_case]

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
        return list(zip(self.formula.cases, map(linked, self.shown), strict=True))


def _facts(case: Case) -> list[check.Fact]:
    return [check.Fact(to_checker(p), sense) for p, sense in case.goal.facts]


def _require_empty(case: Case, proof: check.Proof) -> None:
    definitions = case.stated.definitions
    check.require_empty(case.facts, proof, len(case.symbols) + len(definitions), WORK, definitions)


def _told(case: Case) -> Explanation:
    return Explanation(case.goal.symbols, in_checker_form(case.goal.definitions))
