"""Ways to split an argument against a run into cases, each of which then needs a barrier."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from flint import fmpq_mpoly

from sosmodel import check
from sosmodel.deadline import Deadline
from sosmodel.dynamics.safety.emptiness import Prover
from sosmodel.dynamics.safety.screening import Screen
from sosmodel.dynamics.safety.simulation import Simulation
from sosmodel.goals.goal import to_checker
from sosmodel.polynomials.conversion import rational
from sosmodel.simple_fractions import simplest_within

_ROOM = 2.0  # a ball's squared radius over that of the furthest point that was reached
_BOUNDED = 100.0  # in local coordinates; paths that go further are taken to escape


@dataclass
class Branch:
    """A run, its samples, and the argument against it once that is found."""

    run: check.Run
    screen: Screen
    argument: check.Argument | None = None


@dataclass
class Exit:
    """The checker's rule for ``p > 0``, which is proved to hold at the start by `fails`.

    A barrier for either case need only keep its sign where p is not negative. That is easier than
    on the whole domain, above all if that is unbounded.
    """

    p: fmpq_mpoly
    fails: check.Never
    holds: Branch
    leaves: Branch

    @property
    def argument(self) -> check.Argument | None:
        """The argument against the whole run, once both branches have theirs."""
        if self.holds.argument is None or self.leaves.argument is None:
            return None
        return check.Exit(to_checker(self.p), self.fails, self.holds.argument, self.leaves.argument)


def never_ends(run: check.Run, prover: Prover, deadline: Deadline) -> check.Never | None:
    """The argument that no point meets what is known at the run's end."""
    proofs = prover.proofs(run.where(run.end), deadline)
    return None if proofs is None else check.Never(at_start=False, proofs=proofs)


def exit_from(
    p: fmpq_mpoly, run: check.Run, prover: Prover, simulation: Simulation, deadline: Deadline
) -> Exit | None:
    """The cases for ``p > 0``, if that is proved at the start. An easy case comes argued."""
    failing = run.failing(to_checker(p), ">")
    if (proofs := prover.proofs(failing.where(failing.start), deadline)) is None:
        return None
    runs = (run.holding(to_checker(p), ">"), run.leaving(to_checker(p)))
    cases = (
        Branch(branch, Screen(branch, prover, simulation), never_ends(branch, prover, deadline))
        for branch in runs
    )
    return Exit(p, check.Never(at_start=True, proofs=proofs), *cases)


def enclosures(run: check.Run, prover: Prover, simulation: Simulation) -> Iterator[fmpq_mpoly]:
    """Polynomials that seem to stay positive: denials of the end's facts, and a ball."""
    for p, sense in prover.goal(run.end).conditions:
        signed = [p, -p] if sense == "==" else [-p]
        yield from (candidate for candidate in signed if simulation.allows(candidate))
    moving = [k for k in sorted(prover.scope) if prover.flow.field[k]]
    is_bounded = all(check.ranges(known).keys() >= set(moving) for known in run.where([]))
    reached = simulation.reached[:, moving]
    if is_bounded or not reached.size or np.abs(reached).max() > _BOUNDED:
        return
    squares = sum(prover.flow.ring.gen(k) ** 2 for k in moving)
    level = _ROOM * max(float((reached**2).sum(axis=1).max()), 1)
    yield rational(simplest_within(level, level / 10)) - squares
