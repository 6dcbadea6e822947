"""Proofs that no point meets some facts. Every argument about a run comes down to these."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

from flint import fmpq

from sosmodel import check
from sosmodel.deadline import Deadline
from sosmodel.dynamics.flow import Flow, at_origin
from sosmodel.dynamics.sampling import points_meeting
from sosmodel.goals.goal import Fact, Goal, degree_of, identity, multiple, product, support
from sosmodel.goals.guarded import guarded
from sosmodel.goals.rewriting import DENIAL, Rewriter, Role
from sosmodel.goals.term_signs import termwise
from sosmodel.proving.methods import Budget, by_first_relaxations


@dataclass(frozen=True)
class Prover:
    """For the sets of a flow. It heeds only the facts whose variables are all in the `scope`."""

    flow: Flow
    scope: Collection[int]

    def seems_empty(self, parts: Iterable[Sequence[check.Fact]]) -> bool:
        """Whether sampling finds no point in any of these sets."""
        return not any(_has_a_sample(self.goal(facts)) for facts in parts)

    def evident_proofs(self, parts: Iterable[Sequence[check.Fact]]) -> list[check.Proof] | None:
        """A proof for each of these sets, by exact steps alone."""
        return _all_or_none(self._proof(facts, None) for facts in parts)

    def proofs(
        self, parts: Iterable[Sequence[check.Fact]], deadline: Deadline
    ) -> list[check.Proof] | None:
        """A proof for each of these sets, with relaxations where those are needed."""
        return _all_or_none(self._proof(facts, deadline) for facts in parts)

    def goal(self, facts: Sequence[check.Fact]) -> Goal:
        """Make a goal in which every fact that is heeded is usable, and no claim is chosen."""
        in_flint = tuple(self.flow.facts(facts))
        usable = (
            k for k, (p, _) in enumerate(in_flint) if all(j in self.scope for j in support(p))
        )
        return Goal(self.flow.symbols, in_flint, -1, tuple(usable))

    def _proof(self, facts: Sequence[check.Fact], deadline: Deadline | None) -> check.Proof | None:
        rewriter = Rewriter(self.goal(facts))
        if (proof := _evident(rewriter.goal)) or not rewriter.goal.usable:
            return proof
        rewriter.join_opposites()
        _choose_claim(rewriter)
        rewriter.eliminate()
        goal = rewriter.goal
        proof = _evident(replace(goal, usable=(*goal.usable, goal.claim)))
        if proof is None and deadline is not None:
            proof = guarded(deadline, partial(_by_relaxations, goal, deadline))
        return rewriter.finish(proof)


def _all_or_none(proofs: Iterable[check.Proof | None]) -> list[check.Proof] | None:
    found = []
    for proof in proofs:
        if proof is None:
            return None
        found.append(proof)
    return found


def _choose_claim(rewriter: Rewriter) -> None:
    """The newest inequality is the one that the others are to contradict."""
    if all(sense == "==" for _, sense in rewriter.goal.conditions):
        one = rewriter.goal.ring.constant(1)
        rewriter.strict_lemma(one, identity([], [product([DENIAL])]), Role.CONDITION)
    goal = rewriter.goal
    claim = max(k for k in goal.usable if goal.facts[k].sense != "==")
    rewriter.goal = replace(goal.without([claim]), claim=claim)


def _evident(goal: Goal) -> check.Proof | None:
    """Find a fact that fails by the signs of its terms, or two that contradict by a constant."""
    for k in goal.usable:
        p, sense = goal.facts[k]
        if sense == "==" and p and p.is_constant():
            return identity([], [multiple(k, -1 / p)])
        if sense == ">" and (terms := termwise(goal, -p)) is not None:
            return identity([k], terms)
        if sense == ">=" and p.is_constant() and at_origin(p) < 0:
            return identity([], [product([k], -1 / at_origin(p))])
    inequalities = [k for k in goal.usable if goal.facts[k].sense != "==" and goal.facts[k].p]
    for pair in combinations(inequalities, 2):
        if proof := _by_cancelling(goal.facts, *pair):
            return proof
    return None


def _by_cancelling(facts: Sequence[Fact], first: int, second: int) -> check.Proof | None:
    p, q = facts[first].p, facts[second].p
    weight = -p.leading_coefficient() / q.leading_coefficient()
    if weight < 0 or not (total := p + weight * q).is_constant():
        return None
    if at_origin(total) < 0:
        return check.Identity(
            (), -at_origin(total), {}, [product([first]), product([second], weight)]
        )
    if not total and facts[first].sense == ">":
        return identity([first], [product([second], weight)])
    if not total and facts[second].sense == ">":
        return identity([second], [product([first], fmpq(1) / weight)])
    return None


def _by_relaxations(goal: Goal, deadline: Deadline) -> check.Proof | None:
    """Try relaxations, first with the conditions of low degree, which keep them small."""
    if _has_a_sample(replace(goal, usable=(*goal.usable, goal.claim))):
        return None
    least = degree_of(goal.subject)
    degrees = {k: degree_of(goal.facts[k].p) for k in goal.usable}
    orders = sorted({(max(degree, least) + 1) // 2 for degree in (least, *degrees.values())})
    for order in orders:
        reduced = goal.without(k for k, degree in degrees.items() if not 0 < degree <= 2 * order)
        if order != orders[-1] and _has_a_sample(
            replace(reduced, usable=(*reduced.usable, reduced.claim))
        ):
            continue
        if proof := by_first_relaxations(reduced, Budget(deadline)):
            return proof
    return None


def _has_a_sample(goal: Goal) -> bool:
    return len(points_meeting(goal.conditions, len(goal.symbols), enough=1)) > 0
