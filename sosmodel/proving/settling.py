"""The search for a formula: a point in any of its cases, or a proof against each."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly

from sosmodel import check
from sosmodel.deadline import Deadline, check_time
from sosmodel.proving.algebraic_points import ExactPoint
from sosmodel.proving.case_points import CaseSearch
from sosmodel.proving.expansions import with_constants_bounded
from sosmodel.proving.formula import Case, Formula, in_flint
from sosmodel.proving.goals import Fact, Goal, factors_of, identity, in_ring, square_times
from sosmodel.proving.guarded import guarded
from sosmodel.proving.ladder import Budget, first_proof
from sosmodel.proving.rewriting import Rewriter
from sosmodel.proving.taylor import unbounded

FIRST_DESCENTS, _LAST_DESCENTS = 4, 300  # in each case: before any proof is tried, and after
FOR_A_LOOK = 0.05  # of the time, for those first descents; as much is kept for the last ones
_FOR_A_CASE = 0.7  # of the time that is left. Most cases are empty at a glance, and a few are hard.


class Refutation(NamedTuple):
    """A point that meets the case with this number."""

    case: int
    point: ExactPoint


def settle(formula: Formula, budget: Budget) -> list[check.Proof] | Refutation | None:
    """Return a proof for each case, a point that refutes the formula, or None."""
    deadline = budget.deadline
    deadline.progress("looking for a counterexample")
    refuter = Refuter(formula)
    if found := refuter.look(deadline.share(FOR_A_LOOK), FIRST_DESCENTS):
        return found
    proving, proofs = budget.share(1 - FOR_A_LOOK), []
    for number, case in enumerate(formula.cases, 1):
        own = proving.share(1.0 if number == len(formula.cases) else _FOR_A_CASE)
        if (proof := guarded(own.deadline, partial(_against, case, own))) is None:
            return refuter.look(deadline, _LAST_DESCENTS)
        proofs.append(proof)
    return proofs


def unbounded_symbols(formula: Formula) -> list[str]:
    """Those that lack a bound in a case whose functions need one."""
    goals = (case.goal for case in formula.cases)
    curved = filter(_has_varying_function, goals)
    lacking = {k for goal in curved for k in unbounded(with_constants_bounded(goal).goal)}
    return [str(formula.symbols[k]) for k in sorted(lacking)]


def _has_varying_function(goal: Goal) -> bool:
    varying = (own for k, own in goal.definitions.items() if k not in goal.constants)
    return any(own.function in check.FUNCTIONS for own in varying)


class Refuter:
    """Looks for a counterexample in all cases in turn, and goes on where it last stopped."""

    def __init__(self, formula: Formula) -> None:
        self._formula = formula
        self._searches: list[CaseSearch] = []

    def look(self, deadline: Deadline, descents: int) -> Refutation | None:
        """A simple point, or else one from this many descents in each case."""
        return guarded(deadline, lambda: self._simple() or self._descended(descents))

    def _simple(self) -> Refutation | None:
        for case in self._formula.cases[len(self._searches) :]:
            search = CaseSearch(case)
            if point := search.simple_counterexample():
                return Refutation(len(self._searches), point)
            self._searches.append(search)
        return None

    def _descended(self, descents: int) -> Refutation | None:
        for _ in range(descents):
            for number, search in enumerate(self._searches):
                check_time()
                if point := search.counterexample(next(search.starts)):
                    return Refutation(number, point)
        return None


def _against(case: Case, budget: Budget) -> check.Proof | None:
    goal, stated = case.goal, case.stated
    rewriter = Rewriter(goal)
    first_pole = len(stated.conditions) + len(stated.denials) + len(stated.provisos)
    for k, base in enumerate(stated.poles, first_pole):
        _learn_factors(rewriter, k, in_ring(in_flint(base), goal.ring))
    if goal.facts[goal.claim].sense == "==":  # As for x != y. The conditions must contradict.
        zero = goal.ring.constant(0)
        claim = rewriter.lemma(zero, identity([len(rewriter.goal.facts)], []), usable=False)
        poles = range(first_pole, first_pole + len(stated.poles))
        usable = (*goal.usable, goal.claim, *poles)
        rewriter.goal = replace(rewriter.goal, claim=claim, usable=usable)
    return rewriter.finish(first_proof(rewriter.goal, budget))


def _learn_factors(rewriter: Rewriter, pole: int, base: fmpq_mpoly) -> None:
    """No factor of a denominator is 0, which is the form in which the methods look for that."""
    for factor, _ in factors_of(base)[1]:
        if Fact(factor * factor, ">") not in rewriter.goal.facts:
            rest = square_times([len(rewriter.goal.facts)], base / factor, fmpq(1))
            rewriter.strict_lemma(factor * factor, identity([pole], [rest]), usable=False)
