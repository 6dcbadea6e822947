"""The search for a formula: a point in any of its cases, or a proof against each."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly

from sosmodel import check
from sosmodel.deadline import Deadline, check_time
from sosmodel.goals.goal import Fact, Goal, factors_of, identity, in_ring, square_times
from sosmodel.goals.guarded import guarded
from sosmodel.goals.rewriting import DENIAL, Rewriter, Role
from sosmodel.proving.formula import Case, Formula, hardness
from sosmodel.proving.functions.expansions import with_constants_bounded
from sosmodel.proving.functions.taylor import unbounded
from sosmodel.proving.methods import Budget, decide, first_proof
from sosmodel.proving.points.algebraic import ExactPoint, has_curved_equation, rational_point
from sosmodel.proving.points.of_cases import Acceptance, CaseSearch
from sosmodel.proving.points.of_goals import GoalSearch

_FIRST_DESCENTS, LAST_DESCENTS = 4, 300  # in each case: before any proof is tried, and after
_FOR_A_LOOK = 0.05  # of the time, for those first descents; as much is kept for the last ones
_FOR_A_CASE = 0.7  # of the time that is left. Most cases are empty at a glance, and a few are hard.


class Refutation(NamedTuple):
    """A point that meets the case with this number."""

    case: int
    point: ExactPoint


def settle(formula: Formula, budget: Budget) -> list[check.Proof] | Refutation | None:
    """Return a proof for each case, a point that refutes the formula, or None."""
    deadline, refuter = budget.deadline, Refuter(formula)
    deadline.progress("looking for a counterexample")
    if formula.is_rational and formula.claim != check.FALSE:
        return _settle_rational(formula.cases[0], refuter, budget)
    if found := refuter.look(deadline.share(_FOR_A_LOOK), _FIRST_DESCENTS):
        return found
    proving, proofs = budget.share(1 - _FOR_A_LOOK), []
    for number, case in enumerate(formula.cases, 1):
        share = proving.share(1.0 if number == len(formula.cases) else _FOR_A_CASE)
        if (proof := guarded(share.deadline, partial(_against, case, share))) is None:
            return refuter.look(deadline, LAST_DESCENTS)
        proofs.append(proof)
    return proofs


def _settle_rational(
    case: Case, refuter: "Refuter", budget: Budget
) -> list[check.Proof] | Refutation | None:
    """Decide one polynomial case, where a search for a point takes turns with the methods."""
    if has_curved_equation(case.goal) and GoalSearch(case.goal).seems_false():
        found = refuter.look(budget.deadline.share(_FOR_A_LOOK), _FIRST_DESCENTS)
        if found is not None and not found.point.is_rational:
            return found
    rewriter = _prepared(case)
    shown = decide(rewriter.goal, budget)
    if isinstance(shown, list):
        return Refutation(0, rational_point(shown))
    return None if shown is None else [rewriter.back(shown)]


def unbounded_symbols(formula: Formula) -> list[str]:
    """Name the symbols that lack a bound in a case whose functions need one."""
    goals = (case.goal for case in formula.cases)
    curved = filter(_has_varying_function, goals)
    lacking = {k for goal in curved for k in unbounded(with_constants_bounded(goal).goal)}
    return [str(formula.symbols[k]) for k in sorted(lacking)]


def _has_varying_function(goal: Goal) -> bool:
    varying = (definition for k, definition in goal.definitions.items() if k not in goal.constants)
    return any(definition.function in check.FUNCTIONS for definition in varying)


class Refuter:
    """Looks for a counterexample in all cases in turn, and goes on where it last stopped."""

    def __init__(self, formula: Formula, accepts: Acceptance | None = None) -> None:
        self._formula, self._accepts = formula, accepts
        self._searches: dict[int, CaseSearch] = {}
        self._seen = 0

    def look(self, deadline: Deadline, descents: int) -> Refutation | None:
        """A simple point, or else one from this many descents in each case."""
        return guarded(deadline, lambda: self._simple() or self._descended(descents))

    def _simple(self) -> Refutation | None:
        for number, case in enumerate(self._formula.cases[self._seen :], start=self._seen):
            check_time()
            if case.evident_proof is None:
                search = CaseSearch(case, self._accepts)
                if point := search.simple_counterexample():
                    return Refutation(number, point)
                self._searches[number] = search
            self._seen += 1
        return None

    def _descended(self, descents: int) -> Refutation | None:
        for _ in range(descents):
            for number, search in self._searches.items():
                check_time()
                if point := search.counterexample(next(search.starts)):
                    return Refutation(number, point)
        return None


def _against(case: Case, budget: Budget) -> check.Proof | None:
    if case.evident_proof is not None:
        return case.evident_proof
    rewriter = _prepared(case)
    return rewriter.finish(first_proof(rewriter.goal, budget))


def _prepared(case: Case) -> Rewriter:
    """A case's goal with the factors of its denominators, and with an inequality as its claim."""
    rewriter = Rewriter(case.goal)
    for k, base in zip(case.poles, case.stated.poles, strict=True):
        _learn_factors(rewriter, k, in_ring(base, case.goal.ring))
    goal = rewriter.goal
    denial = goal.facts[goal.claim]
    if denial.sense == ">" or (denial.sense == ">=" and denial.p):
        return rewriter
    # As for x != y, or the claim that a set is empty: the conditions must contradict each other.
    usable = (*goal.usable, *([goal.claim] if denial.p else []), *case.poles)
    stated = [k for k in goal.usable if k not in goal.implied and goal.facts[k].sense != "=="]
    if stated and not denial.p:
        claim = max(reversed(stated), key=lambda k: hardness(goal.facts[k], goal.definitions))
        goal = replace(goal, usable=usable, provisos=goal.provisos - {claim}).without([claim])
        rewriter.goal = replace(goal, claim=claim)
    elif denial.sense == "==":
        zero = goal.ring.constant(0)
        claim = rewriter.learn(zero, [], Role.HIDDEN)
        rewriter.goal = replace(rewriter.goal, claim=claim, usable=usable)
    else:
        rewriter.goal = replace(goal, usable=usable)
    return rewriter


def _learn_factors(rewriter: Rewriter, pole: int, base: fmpq_mpoly) -> None:
    """No factor of a denominator is 0, which is the form in which the methods look for that."""
    for factor, _ in factors_of(base)[1]:
        if Fact(factor * factor, ">") not in rewriter.goal.facts:
            rest = square_times([DENIAL], base / factor, fmpq(1))
            rewriter.strict_lemma(factor * factor, identity([pole], [rest]), Role.HIDDEN)
