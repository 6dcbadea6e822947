"""The search for arguments against the runs from one part of the initial set, cheapest first."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import TypeVar

from flint import fmpq, fmpq_mpoly

from sosmodel import check
from sosmodel.deadline import Deadline, check_time
from sosmodel.dynamics.flow import Flow, power_of_two
from sosmodel.dynamics.safety import darboux, guesses
from sosmodel.dynamics.safety.barriers import Barrier, Template, find_barrier
from sosmodel.dynamics.safety.cuts import Narrowing
from sosmodel.dynamics.safety.emptiness import Prover
from sosmodel.dynamics.safety.exits import Branch, Exit, enclosures, exit_from, never_ends
from sosmodel.dynamics.safety.screening import Screen
from sosmodel.dynamics.safety.simulation import Simulation
from sosmodel.goals.goal import degree_of, support
from sosmodel.goals.guarded import guarded
from sosmodel.proving.polynomial.putinar import fits

_log = logging.getLogger(__name__)
_Found = TypeVar("_Found")
# Parts of the time that is left.
_ONE_CLAIM = 0.08  # for one small claim, or one step of algebra
_ALL_CUTS = 0.3  # for the guesses of one kind
_ONE_BARRIER = 0.5
_DEGREES = (1, 2, 3, 4, 6, 8, 10, 12)  # of barriers. A higher odd one costs as much as the next
_HIGHEST_DARBOUX = 4  # degree of a barrier that is made of such; beyond it they are mostly products
# A barrier's cofactor, in units of the field's typical rate. With a negative one, the barrier may
# fall towards 0 but must rise where it is negative; with 0, it must rise everywhere.
_COFACTORS = (fmpq(-1, 2), fmpq(0), fmpq(-1, 16), fmpq(-4), fmpq(1, 2))


def scope_of(run: check.Run, flow: Flow) -> frozenset[int]:
    """The variables that can matter for the run's end: a part of a system may be all it needs."""
    domain = [fact for part in run.domain for fact in part]
    links = [set(support(p)) for p, _ in flow.facts([*run.start, *run.always, *domain])]
    scope = {k for p, _ in flow.facts(run.end) for k in support(p)}
    # A clock limits how long a run may last, though nothing depends on it.
    bounded = {k for p, _ in flow.facts(domain) for k in support(p)}
    scope |= {k for k in bounded if degree_of(flow.field[k]) == 0}
    while True:
        grown = scope.union(
            *(support(flow.field[k]) for k in scope), *(link for link in links if link & scope)
        )
        if grown == scope:
            return frozenset(scope)
        scope = grown


class ArgumentSearch:
    """The search against one run. All with its start share the `narrowing` and `simulation`."""

    def __init__(
        self,
        flow: Flow,
        narrowing: Narrowing,
        simulation: Simulation,
        end: Sequence[check.Fact],
        deadline: Deadline,
    ) -> None:
        self._flow, self._narrowing, self._simulation = flow, narrowing, simulation
        self._end, self._deadline = end, deadline
        self._prover = Prover(flow, scope_of(self._run, flow))
        self._variables = sorted(self._prover.scope)
        self._moving = [k for k in self._variables if flow.field[k]]

    def by_exact_cuts(self) -> check.Argument | None:
        """Argue with the invariants whose rates need no program."""
        if not len(self._simulation.starts) and (argument := self._never_starts()):
            return argument
        self._deadline.progress("looking for invariants")
        if argument := self._concluded():
            return argument
        kinds = (self._stated_guesses, self._darboux_guesses, self._bounds)
        return self._by_cuts(kinds, exactly=True)

    def by_programs(self) -> check.Argument | None:
        """Argue with the other invariants, and then with barriers of ever higher degree."""
        if argument := self._by_cuts([self._stated_guesses, self._bounds], exactly=False):
            return argument
        run, prover, simulation = self._run, self._prover, self._simulation
        exits = []
        for p in enclosures(run, prover, simulation):
            if plan := self._briefly(partial(exit_from, p, run, prover, simulation)):
                if plan.argument:
                    return self._narrowing.back(plan.argument)
                exits.append(plan)
        whole = Branch(run, Screen(run, prover, simulation))
        for template in self._templates():
            if barrier := self._barrier(whole, template):
                self._narrowing.add(barrier.invariant)  # It may help against other ends too.
                return self._narrowing.back(barrier.end)
            for plan in exits:
                if argument := self._by_exit(plan, template):
                    return self._narrowing.back(argument)
        return None

    @property
    def _run(self) -> check.Run:
        return self._narrowing.run._replace(end=self._end)

    def _never_starts(self) -> check.Argument | None:
        everything = Prover(self._flow, range(len(self._flow.field)))
        proofs = self._briefly(partial(everything.proofs, self._run.where(self._run.start)))
        return None if proofs is None else self._narrowing.back(check.Never(True, proofs))

    def _concluded(self) -> check.Argument | None:
        argument = self._briefly(partial(never_ends, self._run, self._prover))
        return argument and self._narrowing.back(argument)

    def _by_cuts(
        self, kinds: Iterable[Callable[[], Iterable[fmpq_mpoly]]], *, exactly: bool
    ) -> check.Argument | None:
        for kind in kinds:
            known, deadline = len(self._run.always), self._deadline.share(_ALL_CUTS)
            guarded(deadline, partial(self._learn, kind, exactly=exactly))
            if len(self._run.always) > known and (argument := self._concluded()):
                return argument
        return None

    def _learn(self, kind: Callable[[], Iterable[fmpq_mpoly]], *, exactly: bool) -> None:
        """Try each guess with each sign; and again for as long as one cut may help another."""
        signed = {str(candidate): candidate for p in kind() for candidate in (p, -p)}.values()
        left = [p for p in signed if set(support(p)) <= set(self._variables)]
        # An exact cut costs little, and holds even where rounding takes the paths across it.
        left = [p for p in left if self._simulation.allows(p, only_at_start=exactly)]
        learn = partial(self._narrowing.learn, exactly=exactly)
        while left:
            failed = []
            for p in left:
                check_time()
                if self._briefly(partial(learn, p, self._prover)):
                    _log.debug("an invariant: %s >= 0", p)
                else:
                    failed.append(p)
            left = failed if len(failed) < len(left) else []

    def _stated_guesses(self) -> list[fmpq_mpoly]:
        start, end = (self._prover.goal(facts).conditions for facts in (self._run.start, self._end))
        return [*guesses.stated(start, end), *guesses.of_the_field(self._flow, self._variables)]

    def _darboux_guesses(self) -> list[fmpq_mpoly]:
        start = self._prover.goal(self._run.start).conditions
        return [*guesses.zero_at_start(self._eigenspaces, start), *self._darboux]

    def _bounds(self) -> Iterable[fmpq_mpoly]:
        variables = [self._flow.ring.gen(k) for k in self._variables]
        return guesses.bounded([*variables, *self._darboux], self._simulation)

    @cached_property
    def _eigenspaces(self) -> list[darboux.Eigenspace]:
        return self._briefly(lambda _: darboux.eigenspaces(self._flow, self._variables)) or []

    @cached_property
    def _darboux(self) -> list[fmpq_mpoly]:
        surfaces = self._briefly(lambda _: darboux.invariant_surfaces(self._flow, self._moving))
        return [*(surfaces or []), *guesses.irreducible(self._eigenspaces)]

    def _templates(self) -> Iterator[Template]:
        """For each degree: the Darboux polynomials with one cofactor, and then all polynomials."""
        ring, unit = self._flow.ring, power_of_two(self._simulation.typical_rate)
        for degree in _DEGREES:
            for cofactor, basis in self._eigenspaces:
                fitting = [p for p in basis if 0 < degree_of(p) <= degree]
                if fitting and degree_of(fitting[-1]) == degree <= _HIGHEST_DARBOUX:
                    yield Template([ring.constant(1), *fitting], ring.constant(cofactor))
            for variables in dict.fromkeys(map(tuple, (self._moving, self._variables))):
                basis = darboux.all_monomials(self._flow, variables, degree)
                for cofactor in _COFACTORS:
                    yield Template(basis, ring.constant(unit * cofactor))

    def _by_exit(self, plan: Exit, template: Template) -> check.Argument | None:
        for case in (plan.holds, plan.leaves):
            if case.argument is None and (barrier := self._barrier(case, template)):
                case.argument = barrier.invariant.cut(barrier.end)
        return plan.argument

    def _barrier(self, case: Branch, template: Template) -> Barrier | None:
        check_time()
        deadline = self._deadline.share(_ONE_BARRIER)
        surpluses = (self._flow.rate(p) - template.cofactor * p for p in template.basis)
        degree = max(map(degree_of, template.basis))
        order = (max(degree, *map(degree_of, surpluses)) + 1) // 2
        if not fits(len(self._variables), order, deadline.left) or case.screen.rules_out(template):
            return None
        self._deadline.progress(f"looking for a barrier of degree {degree}")
        _log.debug("a barrier of degree %d, with the cofactor %s?", degree, template.cofactor)
        return guarded(deadline, partial(find_barrier, case.run, self._prover, template, deadline))

    def _briefly(self, work: Callable[[Deadline], _Found]) -> _Found | None:
        deadline = self._deadline.share(_ONE_CLAIM)
        return guarded(deadline, partial(work, deadline))
