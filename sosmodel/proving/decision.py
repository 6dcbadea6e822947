"""From a user's claim or function to checked evidence that is about what the user wrote."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple, TypeVar

import sympy as sp

from sosmodel.deadline import Deadline
from sosmodel.goals.guarded import guarded, why_ended
from sosmodel.polynomials.matrix import MatrixLike
from sosmodel.proving.cases import Refutation, Refuter, settle, unbounded_symbols
from sosmodel.proving.evidence import Evidence
from sosmodel.proving.methods import Budget
from sosmodel.proving.minimum.formulas import FormulaMinimising
from sosmodel.proving.minimum.rational import Minimising
from sosmodel.proving.reading.point_values import Truth
from sosmodel.proving.reading.question import Question, claim_of, function_of
from sosmodel.proving.reading.read_back import Misread, read_back
from sosmodel.proving.rounding_doubt import has_long_floats, survives_rounding
from sosmodel.proving.vacuity import Condition, Presence, presence, where_defined
from sosmodel.statements.domains import Statement

_Found = TypeVar("_Found")
_FOR_A_BASE = 0.1  # of the time, to show that the base of a variable power is positive
_CLEARER_DESCENTS = 20  # in each case, for a counterexample that rounding cannot overturn


class Undecided(Exception):
    """Nothing can be claimed. The message says why."""


class Decision(NamedTuple):
    """`evidence` that the checker has accepted, and what the answer must say beside its status."""

    evidence: Evidence
    is_vacuous: bool = False
    reason: str = ""


def decision_on(claim: Statement, on: Statement, budget: Budget) -> Decision:
    """Prove a claim, refute it, or prove that its set is empty. Raises Undecided."""
    if claim is sp.true or claim is sp.false:  # SymPy's word is no evidence.
        raise Undecided(
            f"SymPy evaluated the claim to {claim}, so nothing is left to check; write it as "
            "Ge(left, right, evaluate=False)"
        )
    question = _read(partial(claim_of, claim, on), budget)
    try:
        evidence = _evidence_for(question, budget)
    except Undecided:
        found = presence_of(question, budget)
        if found.emptiness is None:
            raise
    else:
        if isinstance(evidence.shown, Refutation):
            require_read_back(question, budget.deadline, counterexample=evidence.shown.point.values)
            return Decision(evidence)
        found = presence_of(question, budget)
    require_read_back(question, budget.deadline, found.point)
    if found.emptiness is not None:
        return Decision(found.emptiness, True, found.reason)
    return Decision(evidence, reason=found.reason)


def search_for_minimum(
    p: MatrixLike, on: Statement, tolerance: float, budget: Budget
) -> tuple[Question, Minimising | FormulaMinimising]:
    """The question of a function's minimum, and its search, ready to run. Raises Undecided."""
    question, deadline = _read(partial(function_of, p, on), budget), budget.deadline

    def search() -> Minimising | FormulaMinimising:
        kind = Minimising if question.formula.is_rational else FormulaMinimising
        return kind(question.formula, tolerance, budget)

    return question, _within(deadline.overtime, search, deadline)


def presence_of(question: Question, budget: Budget) -> Presence:
    """Look for a point of the set at which the claim is defined, or prove that there is none."""
    formula = question.formula
    conditions = list(map(Condition, formula.conditions, question.conditions))
    conditions += where_defined(formula)
    return presence(formula, conditions, budget) if conditions else Presence()


def require_read_back(
    question: Question,
    deadline: Deadline,
    point: Sequence[sp.Expr] | None = None,
    *,
    counterexample: Sequence[sp.Expr] | None = None,
) -> None:
    """Raise Undecided unless the formula is what was written: at sample points, and at these."""

    def agrees() -> bool:
        special = [values for values in (counterexample, point) if values is not None]
        with read_back(question.translation, special) as comparison:
            if counterexample is None:
                return True
            wanted = [(question.claim, Truth.FALSE)]
            wanted += [(condition, Truth.TRUE) for condition in question.conditions]
            for statement, truth in wanted:
                if comparison.written.truths(statement)[0] not in (truth, Truth.UNCLEAR):
                    raise Misread(f"the checker's counterexample is none of {statement} as written")
        return True

    try:
        _within(deadline.overtime, agrees, deadline)
    except Misread as fault:
        raise Undecided(str(fault)) from None


def _read(reading: Callable[[], Question], budget: Budget) -> Question:
    """``b**y`` is read as ``exp(y log b)``, which would leave out the points where b <= 0."""
    question = _within(budget.deadline.overtime, reading, budget.deadline)
    for base in (base for base in question.bases if not base.is_positive):
        plain = [
            condition for condition in question.conditions if not claim_of(condition, ()).bases
        ]
        with suppress(Undecided):
            claim = sp.Gt(base, 0, evaluate=False)
            if decision_on(claim, plain, budget.share(_FOR_A_BASE)).evidence.counterexample is None:
                continue
        raise Undecided(f"{base} has a variable exponent, and is not shown to be positive")
    return question


def _within(
    until: Deadline, work: Callable[[], _Found | None], limit: Deadline | None = None
) -> _Found:
    """What the work finds. If that is nothing, the user's time `limit` gives the reason."""
    if (found := guarded(until, work)) is None:
        raise Undecided(why_ended(limit or until))
    return found


def _evidence_for(question: Question, budget: Budget) -> Evidence:
    """A proof or a counterexample that the checker has accepted. Raises Undecided."""
    formula, deadline = question.formula, budget.deadline
    shown = guarded(deadline, partial(settle, formula, budget))
    if shown is None:
        if lacking := guarded(deadline.overtime.share(0.5), partial(unbounded_symbols, formula)):
            raise Undecided(
                "exp, log, sin, cos and atan are bounded only on a bounded range: give a lower and "
                f"an upper bound for {', '.join(lacking)}"
            )
        raise Undecided(why_ended(deadline))
    if isinstance(shown, Refutation) and has_long_floats([question.claim, *question.conditions]):
        shown = _clear_refutation(question, shown, deadline)
    evidence = Evidence.of(formula, shown)
    _within(deadline.overtime, lambda: evidence.holds() or None, deadline)
    return evidence


def _clear_refutation(question: Question, first: Refutation, deadline: Deadline) -> Refutation:
    """A counterexample that the rounding of floats cannot overturn. Raises Undecided."""
    survives = partial(survives_rounding, question)
    if guarded(deadline.overtime, partial(survives, first.point.values)):
        return first
    if found := Refuter(question.formula, survives).look(deadline, _CLEARER_DESCENTS):
        return found
    pairs = zip(question.formula.symbols, first.point.values, strict=True)
    place = ", ".join(f"{x} = {float(value):.6g}" for x, value in pairs)
    raise Undecided(
        f"the claim fails at {place}, but by no more than the rounding of its floats; state those "
        "exactly, or give the claim a margin"
    )
