"""One relaxation of a goal, and the identity that its certificate gives."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from flint import fmpq

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.deadline import Deadline
from sosmodel.errors import ModelError
from sosmodel.evidence.certificate import Certificate
from sosmodel.goals.goal import Goal, degree_of, product
from sosmodel.goals.guarded import guarded
from sosmodel.polynomials.bases import monomial_count
from sosmodel.polynomials.conversion import rational
from sosmodel.polynomials.matrix import PolyMatrix, Relation, matrix_of
from sosmodel.polynomials.variables import declare
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.search.effort import Effort
from sosmodel.search.state import SearchState
from sosmodel.search.strategy import seek_proof
from sosmodel.solvers.native.plan import plan_for
from sosmodel.statements.domains import Domain
from sosmodel.statements.model import Constraint, Model, Objective
from sosmodel.statements.options import Passes, Sparsity

_NAME = "the claim"
_TOLERANCE = 2e-6  # relative; far below the gap that `minimize` asks for
_SOLVING = 0.8  # of a relaxation's time; the rest is for rounding its answer
_log = logging.getLogger(__name__)
SPARSE_FROM = 8  # variables; with fewer, a sparse relaxation is about as large as the dense one

# A relaxation of this many equations takes about a second, with its rounding and its check. Those
# outweigh the solver's factorisations at these sizes, so the time grows with the square.
_EQUATIONS_IN_A_SECOND = 700


class Relaxation(NamedTuple):
    """An order; the products of facts that get multipliers; the strict facts on the subject."""

    order: int
    products: Sequence[tuple[int, ...]] = ()
    multiplier: tuple[int, ...] = ()
    sparsity: Sparsity = None


@dataclass(frozen=True, eq=False)
class Bound:
    """The subject is at least `value`, by `terms` about a `centre`, and perhaps a charged rest.

    The relaxation's `mean`, and each variable's `branching_scores` for its error, are hints.
    """

    value: fmpq
    centre: Mapping[int, fmpq]
    terms: Sequence[check.Term]
    mean: Floats
    branching_scores: Floats
    is_charged: bool = False

    def above(self, level: fmpq, claim: int, *, strict: bool) -> check.Proof:
        """The contradiction, if the fact `claim` denies that the subject reaches this level."""
        if self.is_charged:
            return check.Charged(self.centre, [*self.terms, product([claim])])
        if strict:
            terms = [*self.terms, product([claim])]
            return check.Identity((), self.value - level, self.centre, terms)
        terms = [*self.terms, product([], self.value - level)]
        return check.Identity((claim,), fmpq(1), self.centre, terms)


@dataclass(frozen=True, eq=False)
class Task:
    """A relaxation as plain data, for any executor. `facts` are those in each factor."""

    model: Model
    facts: list[tuple[int, ...]]
    sparsity: Sparsity

    def bound(self, seconds: float) -> Bound | None:
        """What is proved within this time."""
        deadline = Deadline(seconds)
        return guarded(deadline, partial(self._bound, deadline))

    def _bound(self, deadline: Deadline) -> Bound | None:
        state = proved(self.model, self.sparsity, deadline)
        if state is None or state.proof is None:
            return None
        certificate = state.proof.certificate
        centre, terms = terms_of(certificate, _NAME, self.facts)
        value = next((values[0] for values in certificate.values.values()), fmpq(0))
        return Bound(value, centre, terms, *self._hints(state))

    def _hints(self, state: SearchState) -> tuple[Floats, Floats]:
        """The mean, and the variance of each variable in its own frame."""
        symbols = self.model.indeterminates
        count = len(symbols)
        if state.dual is None or self.model.objective is None:
            return np.full(count, np.nan), np.full(count, np.nan)
        column = PolyMatrix([1, *symbols, *(x**2 for x in symbols)])
        with np.errstate(all="ignore"):
            mass, *moments = state.dual.moments_of(_NAME, column).ravel()
            mean, squares = np.reshape(moments, (2, count)) / mass
            return mean, np.abs(squares - mean**2) / np.exp2(
                2 * state.instance.frames.of[_NAME].sizes
            )


def proved(
    model: Model, sparsity: Sparsity, deadline: Deadline, *, to_doubles: bool = False
) -> SearchState | None:
    """What the search for a model's certificate ends with; None if the model is too large."""
    tolerance = _TOLERANCE if model.objective else None
    effort = Effort("native", tolerance, deadline.share(_SOLVING), to_doubles=to_doubles)
    try:
        compiled = CompiledProgram(model, Passes(sparsity=sparsity), {})
        if plan_for(compiled.instance({}).reduction.sdp).factoring > deadline.left:
            return None
        return seek_proof(compiled, effort, {})
    except ModelError as error:  # It is too large for the memory, or for floats.
        _log.info("a relaxation is left out: %s", error)
        return None


def terms_of(
    certificate: Certificate, name: str, facts: Sequence[tuple[int, ...]]
) -> tuple[dict[int, fmpq], list[check.Term]]:
    """A centre, and terms about it that add up to a constraint. `facts` are each factor's."""
    terms = [
        check.Term(facts[part.factor], part.basis, part.entries.tolist())
        for part in certificate.parts[name]
        if part.basis
    ]
    centre = {k: rational(c) for k, c in enumerate(certificate.centre_of(name)) if c}
    return centre, terms


def fits(variables: int, order: int, seconds: float) -> bool:
    """Whether a dense relaxation of this order seems to fit in this time."""
    return (monomial_count(variables, 2 * order) / _EQUATIONS_IN_A_SECOND) ** 2 <= seconds


def affordable(goal: Goal, relaxation: Relaxation, seconds: float) -> Relaxation | None:
    """The relaxation if it seems to fit in this time; else, for many variables, a sparse one."""
    ties = sum(sense == "==" and degree_of(p) == 1 for p, sense in goal.conditions)
    count = max(len(goal.variables) - ties - goal.is_homogeneous, 1)
    if fits(count, relaxation.order, seconds):
        return relaxation
    is_sparse = count >= SPARSE_FROM and len(goal.subject) < monomial_count(count, 2)
    return relaxation._replace(sparsity="term") if is_sparse and relaxation.order <= 3 else None


def task(goal: Goal, relaxation: Relaxation, ceiling: fmpq | None = None) -> Task:
    """State the relaxation for the claim; with a `ceiling`, for the best bound up to that."""
    subject = math.prod((goal.facts[k].p for k in relaxation.multiplier), start=goal.subject)
    used = [k for k in goal.usable if 0 <= degree_of(goal.facts[k].p) <= 2 * relaxation.order]
    used += sorted({k for which in relaxation.products for k in which} - set(used))
    conditions = (
        Relation(goal.matrix(goal.facts[k].p), "==" if goal.facts[k].sense == "==" else ">=")
        for k in used
    )
    products = [which for which in relaxation.products if len(which) > 1]
    places = tuple(tuple(1 + used.index(k) for k in which) for which in products)
    claim = Constraint(
        _NAME, "sos", goal.matrix(subject), Domain(tuple(conditions), places), relaxation.order
    )
    model = Model(goal.symbols, (), (claim,), None)
    if ceiling is not None:
        unknown = declare("bound")
        bound = matrix_of(unknown.numbers[:, None], is_scalar=True)
        cap = Constraint("ceiling", "entrywise", ceiling - bound)
        claim = replace(claim, matrix=claim.matrix - bound)
        model = Model(goal.symbols, (unknown,), (claim, cap), Objective(bound, -1))
    return Task(model, [(), *((k,) for k in used), *products], relaxation.sparsity)
