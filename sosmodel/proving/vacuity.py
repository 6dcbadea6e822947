"""Whether a claim says anything: a point of its set, or a proof that there is none."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import sympy as sp

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.deadline import check_time
from sosmodel.goals.guarded import guarded
from sosmodel.polynomials.conversion import sympy_rational
from sosmodel.polynomials.matrix import Relation
from sosmodel.proving.cases import Refutation, settle
from sosmodel.proving.evidence import Evidence
from sosmodel.proving.formula import Case, Formula
from sosmodel.proving.methods import Budget
from sosmodel.proving.points.of_cases import CaseSearch
from sosmodel.proving.points.of_goals import GoalSearch, simple_points
from sosmodel.proving.rounding_doubt import has_long_floats
from sosmodel.simple_fractions import ever_finer
from sosmodel.statements.assumptions import admits, with_integers
from sosmodel.statements.domains import Statement

_DESCENTS = 8  # in each case; a set that so many miss is more likely empty
_INSETS = (1e-3, 0.0)  # of the size of the conditions' terms; a thin set has no room for the first
_MOST_CANDIDATES = 12  # exact points near the end of one descent
_FOR_A_POINT = 0.3  # of the overtime, so that a claim that took all its time still gets a look
# Shares of the time that is left, for a proof that the set is empty. If floats find a point that
# is not confirmed, the set is most likely not empty.
_FOR_EMPTINESS, _AGAINST_FLOATS = 0.3, 0.02
_FOR_FEWER, _FOR_ONE_TRY = 0.1, 0.2  # for leaving out the conditions that play no part
_MOST_NAMED = 10  # conditions in a reason


class Condition(NamedTuple):
    """A condition of a set: its `tree`, and what was `written`, or words for it."""

    tree: check.Tree
    written: Statement | str

    def __str__(self) -> str:
        if not isinstance(self.written, Relation):
            return str(self.written)
        shown, sense = self.written.expression.to_sympy(), self.written.sense
        return f"{shown} {sense} 0"


class Presence(NamedTuple):
    """What is known of a set: a `point` of it, or the proof of its `emptiness`, or neither.

    Without a point, `reason` says what that means for a claim on the set.
    """

    point: Sequence[sp.Expr] | None = None
    emptiness: Evidence | None = None
    reason: str = ""


def presence(formula: Formula, conditions: Sequence[Condition], budget: Budget) -> Presence:
    """Find a point that meets some conditions in a formula's symbols, or prove there is none."""
    search = _PointSearch(_contradiction(formula, conditions))
    if (point := guarded(budget.deadline.overtime.share(_FOR_A_POINT), search.run)) is not None:
        return Presence(point)
    is_rounded = has_long_floats([condition.written for condition in conditions])
    if search.has_near_miss and is_rounded:
        return Presence(reason="the set has a point only to within the rounding of its floats")
    share = _AGAINST_FLOATS if search.has_near_miss else _FOR_EMPTINESS
    found = _settled(formula, conditions, budget.share(share))
    if found is None:
        seen = "floats find a point of the set, but " if search.has_near_miss else ""
        return Presence(reason=f"{seen}no point of it is confirmed, so the set may be empty")
    if isinstance(found.shown, Refutation):
        return Presence(found.shown.point.values)
    conditions, found = _fewest(formula, conditions, found, budget.share(_FOR_FEWER))
    if not guarded(budget.deadline.overtime, found.holds):
        return Presence(reason="no point of the set is confirmed, so it may be empty")
    return Presence(emptiness=found, reason=f"no point meets {_listed(conditions)}")


def where_defined(formula: Formula) -> list[Condition]:
    """The conditions under which a formula's claim is true or false."""
    claim, names = formula.claim, formula.names
    terms = list(dict.fromkeys(_partial_terms(claim)))
    if terms and claim[0] in ("and", "or", "xor", "not"):
        return [Condition(("or", claim, ("not", claim)), "the need for the claim to be defined")]
    return [
        Condition(("defined", term), f"the need for {check.show_term(term, names)} to be defined")
        for term in terms
    ]


def _partial_terms(tree: check.Tree) -> Iterator[check.Tree]:
    """The outermost terms that may be undefined."""
    if isinstance(tree, tuple) and check.may_be_undefined(tree):
        yield tree
    elif isinstance(tree, tuple):
        yield from (term for operand in tree[1:] for term in _partial_terms(operand))


def _contradiction(formula: Formula, conditions: Sequence[Condition]) -> Formula:
    """The claim that no point meets the conditions. Any point that does is a counterexample."""
    return replace(formula, claim=check.FALSE, conditions=tuple(c.tree for c in conditions))


def _settled(formula: Formula, conditions: Sequence[Condition], budget: Budget) -> Evidence | None:
    empty = _contradiction(formula, conditions)
    shown = guarded(budget.deadline, partial(settle, empty, budget))
    return None if shown is None else Evidence.of(empty, shown)


def _fewest(
    formula: Formula, conditions: Sequence[Condition], proof: Evidence, budget: Budget
) -> tuple[Sequence[Condition], Evidence]:
    """Leave out ever smaller runs of conditions, for as long as the rest are proved to conflict."""
    length = len(conditions)
    while length > 1:
        length, start = (length + 1) // 2, 0
        while start < len(conditions) > 1 and not budget.deadline.has_passed:
            rest = [*conditions[:start], *conditions[start + length :]]
            found = _settled(formula, rest, budget.share(_FOR_ONE_TRY))
            if found is None or isinstance(found.shown, Refutation):
                start += length
            else:
                conditions, proof = rest, found
    return conditions, proof


def _listed(conditions: Sequence[Condition]) -> str:
    shown = [str(condition)[:200] for condition in conditions[:_MOST_NAMED]]
    if len(conditions) > _MOST_NAMED:
        shown.append(f"{len(conditions) - _MOST_NAMED} more conditions")
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]} together"


class _PointSearch:
    """Looks for a point in any case of a formula, by exact values or by Newton's method on those.

    It `has_near_miss` once floats have found one that neither confirms.
    """

    def __init__(self, formula: Formula) -> None:
        self._formula = formula
        self.has_near_miss = False

    def run(self) -> Sequence[sp.Expr] | None:
        for case in self._formula.cases:
            if (point := self._simple(case)) is not None:
                return point
        searches = [self._descents(case) for case in self._formula.cases]
        found = (next(search) for _ in range(_DESCENTS) for search in searches)
        return next((point for point in found if point is not None), None)

    def _simple(self, case: Case) -> Sequence[sp.Expr] | None:
        if case.stated.definitions:
            found = CaseSearch(case).simple_counterexample()
            return None if found is None else found.values
        points = filter(case.goal.is_refuted_at, simple_points(len(case.symbols)))
        return next((list(map(sympy_rational, point)) for point in points), None)

    def _descents(self, case: Case) -> Iterator[Sequence[sp.Expr] | None]:
        """For each descent, the point that it confirms or None."""
        goal, count = case.goal, len(case.symbols)
        is_algebraic = not any(d.function in check.FUNCTIONS for d in goal.definitions.values())
        # A root is pinned down by its equation and its sign, so Newton's method may take it too.
        lifted = GoalSearch(replace(goal, usable=(*goal.usable, *case.poles)))
        free = CaseSearch(case) if goal.definitions else None

        def confirmed(end: Floats) -> Sequence[sp.Expr] | None:
            self.has_near_miss = True
            near = islice(free.points_near(end), _MOST_CANDIDATES) if free else ()
            if free and (point := next(filter(free.meets, near), None)):
                return point.values
            start = with_integers(goal.symbols, free.lift(end) if free else end)
            exact = lifted.in_set(start) if is_algebraic else None
            values = [] if exact is None else list(map(sympy_rational, exact[:count]))
            return (
                values if values and admits(dict(zip(case.symbols, values, strict=True))) else None
            )

        # Bounds may leave a variable a single value, which no descent would hit.
        middles = () if free else filter(goal.is_refuted_at, ever_finer(lifted.middle))
        yield from (list(map(sympy_rational, point)) for point in middles)
        descend = free.descend if free else lifted.descend_inside
        for start in free.starts if free else lifted.starts():
            check_time()
            ends = (descend(start, inset) for inset in _INSETS)
            yield next(filter(None, (confirmed(end) for end in ends if end is not None)), None)
