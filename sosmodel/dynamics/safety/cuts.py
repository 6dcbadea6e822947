"""Invariants of a run. Each one that is proved narrows the domain for all that follows."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from flint import fmpq_mpoly

from sosmodel import check
from sosmodel.deadline import Deadline
from sosmodel.dynamics.safety.emptiness import Prover
from sosmodel.dynamics.safety.premises import Premise
from sosmodel.goals.goal import degree_of, to_checker
from sosmodel.modelling.program import Program, first_certificate
from sosmodel.proving.polynomial.putinar import fits
from sosmodel.search.effort import Effort


class Invariant(NamedTuple):
    """``p <sense> 0`` at the start, and ``p' >= cofactor * p``; with the proofs of each."""

    p: fmpq_mpoly
    sense: str
    cofactor: fmpq_mpoly
    at_start: Sequence[check.Proof]
    along: Sequence[check.Proof]

    def cut(self, then: check.Argument) -> check.Argument:
        """An argument against a run, from one that may assume this invariant."""
        fails = check.Never(at_start=True, proofs=self.at_start)
        return check.Cut(
            to_checker(self.p), self.sense, to_checker(self.cofactor), self.along, fails, then
        )


class Narrowing:
    """A `run` that knows the invariants which were proved so far. They do not depend on its end."""

    def __init__(self, run: check.Run) -> None:
        self.run = run
        self._invariants: list[Invariant] = []
        self._false_at_start: list[fmpq_mpoly] = []

    def back(self, argument: check.Argument) -> check.Argument:
        """Turn an argument against the newest run into one against the first."""
        return reduce(
            lambda then, invariant: invariant.cut(then), reversed(self._invariants), argument
        )

    def add(self, invariant: Invariant) -> None:
        """Learn an invariant that was proved for the newest run."""
        self._invariants.append(invariant)
        self.run = self.run.holding(to_checker(invariant.p), invariant.sense)

    def learn(self, p: fmpq_mpoly, prover: Prover, deadline: Deadline, *, exactly: bool) -> bool:
        """Try to prove that p is never negative; `exactly` is with no program for its rate."""
        known = [fact.p for fact in prover.flow.facts(self.run.always) if fact.sense != "=="]
        if p.is_constant() or any(_is_multiple(p, q) for q in (*known, *self._false_at_start)):
            return False
        along = self._exactly(p, prover) if exactly else self._by_program(p, prover, deadline)
        if along is None:
            return False
        for sense in (">", ">="):
            failing = self.run.failing(to_checker(p), sense)
            if (at_start := prover.proofs(failing.where(failing.start), deadline)) is not None:
                self.add(Invariant(p, sense, along[0], at_start, along[1]))
                return True
        self._false_at_start.append(p)
        return False

    def _exactly(
        self, p: fmpq_mpoly, prover: Prover
    ) -> tuple[fmpq_mpoly, list[check.Proof]] | None:
        quotient = prover.flow.rate(p) // p
        for cofactor in [quotient, 0 * p] if quotient else [quotient]:
            faults = self.run.where(self.run.shrinking(to_checker(p), to_checker(cofactor)))
            if (proofs := prover.evident_proofs(faults)) is not None:
                return cofactor, proofs
        return None

    def _by_program(
        self, p: fmpq_mpoly, prover: Prover, deadline: Deadline
    ) -> tuple[fmpq_mpoly, list[check.Proof]] | None:
        flow, run = prover.flow, self.run
        rate = flow.rate(p)
        order = math.ceil(max(degree_of(rate), degree_of(p)) / 2)
        crossing = [check.Fact(to_checker(p), "=="), check.Fact(to_checker(-rate), ">")]
        if not fits(len(prover.scope), order, deadline.left):
            return None
        if not prover.seems_empty(run.where(crossing)):
            return None
        program = Program(flow.symbols)
        symbols = [flow.symbols[k] for k in sorted(prover.scope)]
        unknown = program.polynomial("cofactor", 2 * order - degree_of(p), symbols=symbols)
        surplus = flow.matrix(rate) - unknown * flow.matrix(p)
        premises = [Premise(program, prover, surplus, known) for known in run.where([])]
        if (certificate := first_certificate(program, Effort(deadline=deadline))) is None:
            return None
        cofactor = flow.polynomial(program.substitute(certificate, unknown))
        faults = run.where(run.shrinking(to_checker(p), to_checker(cofactor)))
        pairs = zip(premises, faults, strict=True)
        return cofactor, [premise.denial(certificate, facts) for premise, facts in pairs]


def _is_multiple(p: fmpq_mpoly, q: fmpq_mpoly) -> bool:
    """Whether each is a positive multiple of the other."""
    return bool(q) and p / abs(p.leading_coefficient()) == q / abs(q.leading_coefficient())
