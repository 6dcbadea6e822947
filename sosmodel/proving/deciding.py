"""From a user's claim or function to the search that fits it, and on to checked evidence.

One inequality of rational functions, on a set where some relations all hold, is a `Question`.
Anything else is a `Formula`.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import sympy as sp

from sosmodel.deadline import Deadline
from sosmodel.errors import ModelError, Oversized
from sosmodel.polynomials.matrix import MatrixLike
from sosmodel.proving.algebraic_points import has_curved_equation
from sosmodel.proving.answer_evidence import Evidence, FormulaEvidence
from sosmodel.proving.formula import Formula, as_formula, claim_formula, function_formula
from sosmodel.proving.formula_minimising import FormulaMinimising
from sosmodel.proving.guarded import guarded, why_ended
from sosmodel.proving.ladder import Budget, decide
from sosmodel.proving.minimising import Minimising
from sosmodel.proving.points import GoalSearch
from sosmodel.proving.question import Question, claim_of, function_of
from sosmodel.proving.settling import FIRST_DESCENTS, FOR_A_LOOK, Refuter, settle, unbounded_symbols
from sosmodel.statements.domains import Statement, statements

_log = logging.getLogger(__name__)
_Found = TypeVar("_Found")
_FOR_A_BASE = 0.1  # of the time, to show that the base of a variable power is positive


class Undecided(Exception):
    """Nothing can be claimed. The message says why."""


def evidence_for(claim: Statement, on: Statement, budget: Budget) -> Evidence | FormulaEvidence:
    """A proof or a counterexample that the checker has accepted. Raises Undecided."""
    if claim is sp.true or claim is sp.false:  # SymPy's word is no evidence.
        raise Undecided(
            f"SymPy evaluated the claim to {claim}, so nothing is left to check; write it as "
            "Ge(left, right, evaluate=False)"
        )
    on, deadline = statements(on), budget.deadline
    read = _read(lambda: claim_of(claim, on), lambda: claim_formula(claim, on), deadline)
    evidence: Evidence | FormulaEvidence
    if isinstance(read, Question):
        evidence = _within(deadline, lambda: _for_question(read, budget))
    else:
        _require_positive_bases(read, on, budget)
        evidence = _for_formula(read, budget)
    _within(deadline.overtime, lambda: evidence.holds() or None, deadline)
    return evidence


def search_for_minimum(
    p: MatrixLike, on: Statement, tolerance: float, budget: Budget
) -> Minimising | FormulaMinimising:
    """The search for a function's minimum, ready to run. Raises Undecided."""
    on, deadline = statements(on), budget.deadline
    read = _read(lambda: function_of(p, on), lambda: function_formula(p, on), deadline)
    if isinstance(read, Question):
        return _within(deadline.overtime, lambda: Minimising(read, tolerance, budget), deadline)
    _require_positive_bases(read, on, budget)
    return _within(deadline.overtime, lambda: FormulaMinimising(read, tolerance, budget), deadline)


def _read(
    question: Callable[[], Question], formula: Callable[[], Formula], deadline: Deadline
) -> Question | Formula:
    """A formula can be all that a question can, so its reader names the faults of both."""
    try:
        return _within(deadline.overtime, question, deadline)
    except Oversized:  # It would be no smaller as a formula.
        raise
    except ModelError as error:
        _log.debug("the claim is read as a formula: %s", error)
    return _within(deadline.overtime, formula, deadline)


def _within(
    until: Deadline, work: Callable[[], _Found | None], limit: Deadline | None = None
) -> _Found:
    """What the work finds. If that is nothing, the user's time `limit` gives the reason."""
    if (found := guarded(until, work)) is None:
        raise Undecided(why_ended(limit or until))
    return found


def _for_question(question: Question, budget: Budget) -> Evidence | FormulaEvidence | None:
    goal = question.goal
    if has_curved_equation(goal) and GoalSearch(goal).seems_false():
        formula = as_formula(question)
        refuter = Refuter(formula)
        found = refuter.look(budget.deadline.share(FOR_A_LOOK), FIRST_DESCENTS)
        if found is not None and not found.point.is_rational:
            return FormulaEvidence(formula, found)
    shown = decide(goal, budget)
    return None if shown is None else Evidence(question, shown)


def _for_formula(formula: Formula, budget: Budget) -> FormulaEvidence:
    deadline = budget.deadline
    if (shown := guarded(deadline, lambda: settle(formula, budget))) is not None:
        return FormulaEvidence(formula, shown)
    if lacking := guarded(deadline.overtime, lambda: unbounded_symbols(formula)):
        raise Undecided(
            "exp, log, sin, cos and atan are bounded only on a bounded range: give a lower and an "
            f"upper bound for {', '.join(lacking)}"
        )
    raise Undecided(why_ended(deadline))


def _require_positive_bases(formula: Formula, on: Statement, budget: Budget) -> None:
    """``b**y`` is read as ``exp(y log b)``, which would leave out the points where b <= 0."""
    for base in (base for base in formula.bases if not base.is_positive):
        plain = [own for own in statements(on) if not claim_formula(own, ()).bases]
        with suppress(Undecided):
            claim = sp.Gt(base, 0, evaluate=False)
            if evidence_for(claim, plain, budget.share(_FOR_A_BASE)).counterexample is None:
                continue
        raise Undecided(f"{base} has a variable exponent, and is not shown to be positive")
