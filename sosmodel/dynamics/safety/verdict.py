"""From a vector field and three sets to a proof that no solution gets from one to another."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.deadline import Deadline
from sosmodel.dynamics.flow import Flow, in_floats, power_of_two
from sosmodel.dynamics.plants.plant import Plant, Ranges
from sosmodel.dynamics.safety.arguments import ArgumentSearch
from sosmodel.dynamics.safety.cuts import Narrowing
from sosmodel.dynamics.safety.emptiness import Prover
from sosmodel.dynamics.safety.exits import never_ends
from sosmodel.dynamics.safety.local_runs import frame_for, local_run, restored
from sosmodel.dynamics.safety.plant_barriers import BarrierSearch
from sosmodel.dynamics.safety.simulation import Simulation
from sosmodel.dynamics.system import Field, Reading, System
from sosmodel.errors import ModelError
from sosmodel.evidence.feasibility import WORK
from sosmodel.evidence.saving import Stored, checked_text, stored_barrier, stored_safety
from sosmodel.files import write_atomically
from sosmodel.goals.goal import in_ring
from sosmodel.goals.guarded import guarded, is_accepted, why_ended
from sosmodel.modelling.notebook import markdown
from sosmodel.polynomials.bases import Symbols
from sosmodel.progress import status_line
from sosmodel.proving.methods import Budget
from sosmodel.proving.reading.question import assumed_signs, conjuncts
from sosmodel.proving.reading.read_back import Misread
from sosmodel.proving.vacuity import Condition, presence
from sosmodel.statements.arguments import require_between
from sosmodel.statements.domains import Statement

_AGAINST_A_PATH = 0.3  # of the time, for a proof although a simulation seems to refute the claim
_WITHOUT_RUNS = 0.1  # of the time, to show that the domain has no pole at all
# Solutions are shown to keep this share of the least size that a denominator has in simulations.
_CLEARANCE = 1 / 16
# If that is below this share of its least size at the start, they seem to run into the pole.
_AT_THE_POLE = 1e-6


class _Unproved(Exception):
    """The search has ended without a proof, and with this verdict."""

    def __init__(self, verdict: "SafetyVerdict") -> None:
        self.verdict = verdict


class _Question(NamedTuple):
    """A `claim` about a `system`, and the conditions at its `start`.

    The last parts of its unsafe set say that a state has lost one of the assumed `signs`.
    """

    system: Reading
    claim: check.Safety | check.Barrier
    start: Sequence[Condition]
    signs: Sequence[sp.Rel]

    @property
    def fates(self) -> list[str]:
        """For each part of the unsafe set, what a solution does that gets there."""
        reaching = ["reach the unsafe set"] * (len(self.claim.unsafe) - len(self.signs))
        return reaching + [f"break its symbol's assumption {sign}" for sign in self.signs]


@dataclass(frozen=True, eq=False, repr=False)
class SafetyVerdict:
    """The answer of `prove_safe`. It is true if it is "proved".

    Attributes
    ----------
    status
        "proved" or "undecided"; or "vacuous" if it is proved that no solution starts in the initial
        set within the domain.
    invariants
        If it is proved, the relations in the proof that hold along the solutions from some part
        of the initial set. A barrier is one of them.
    trajectory
        If a simulation seems to reach the unsafe set, a row of the states for each of its steps,
        with any uncertain constants after them. These are floats, so they refute nothing.
    reason
        Why it is undecided, or which conditions conflict. If proved, it is empty, unless no start
        was confirmed.

    Examples
    --------
    >>> verdict = sm.dynamics.prove_safe([x], [x], initial=sp.Eq(x, 1), unsafe=x >= 2)
    >>> verdict.status, bool(verdict.trajectory[-1, 0] >= 2)
    ('undecided', True)
    """

    status: Literal["proved", "vacuous", "undecided"]
    invariants: tuple[sp.Rel, ...] = ()
    trajectory: Floats | None = None
    reason: str = ""
    _stored: Stored | None = field(default=None, kw_only=True)

    def save(self, path: str | Path) -> None:
        """Write the field, the sets and the proof, for ``python -m sosmodel.check``."""
        if self._stored is None:
            raise ModelError(f"safety was not proved: {self.reason}")
        write_atomically(path, checked_text(self._stored))

    def __bool__(self) -> bool:
        return self.status == "proved"

    def __repr__(self) -> str:
        return f"<SafetyVerdict: {self.status}{f': {self.reason}' if self.reason else ''}>"

    def _repr_markdown_(self) -> str:
        return markdown(self.status, self.reason)


def prove_safe(
    field: Field,
    states: Symbols,
    *,
    initial: Statement,
    unsafe: Statement,
    domain: Statement = (),
    discrete: bool = False,
    uncertain: Ranges | None = None,
    time_limit: float = 60,
) -> SafetyVerdict:
    """Prove that no solution of ``x' = f(x)`` gets from an initial set to an unsafe set.

    Safety includes that no solution meets a pole of the field, and that each state keeps the sign
    that its symbol is assumed to have. That sign is assumed only at the start.

    Parameters
    ----------
    field, states, discrete, uncertain
        As for `region_of_attraction`. The sets may depend on the uncertain constants too.
    initial, unsafe
        Each is a list of relations that all hold, or a SymPy Boolean of relations. These may be
        strict, and may be equations.
    domain
        The claim is about solutions for as long as they stay in this set.
    time_limit
        Seconds after which the search ends. The call returns within 1.5 times that plus 2 s.

    Returns
    -------
    SafetyVerdict
        "proved" and "vacuous" are checked in exact arithmetic, on a statement that was compared
        with what you wrote.

    Examples
    --------
    >>> near = (x - 1) ** 2 + y**2 <= sp.Rational(1, 4)
    >>> sm.dynamics.prove_safe([y, -x - y], [x, y], initial=near, unsafe=(x <= -1) | (y >= 1))
    <SafetyVerdict: proved>
    """
    require_between("time_limit", time_limit, 0)

    sets = [list(conjuncts(statement)) for statement in (initial, unsafe, domain)]
    with status_line() as show:
        deadline = Deadline(time_limit, show)
        try:
            read = partial(_read, field, states, sets, uncertain or {}, is_map=discrete)
            question = guarded(deadline.overtime, read)
        except Misread as fault:
            return SafetyVerdict("undecided", reason=str(fault))
        if question is None:
            return SafetyVerdict("undecided", reason=why_ended(deadline))
        try:
            verdict = guarded(deadline.overtime, partial(_proved, question, deadline))
        except _Unproved as stop:
            verdict = stop.verdict
        verdict = (
            SafetyVerdict("undecided", reason=why_ended(deadline)) if verdict is None else verdict
        )
        has_poles = isinstance(question.system, System) and question.system.stated.denominators()
        if (verdict.trajectory is not None and not has_poles) or not question.start:
            return verdict
        start = presence(question.system.formula(), question.start, Budget(deadline))
    if start.emptiness is not None:
        return SafetyVerdict("vacuous", reason=start.reason, _stored=start.emptiness.stored())
    return replace(verdict, reason=start.reason) if verdict else verdict


def _read(
    field: Field, states: Symbols, sets: Sequence[Statement], uncertain: Ranges, *, is_map: bool
) -> _Question:
    """As an exact system if it is one, in which each constant is a state that does not move."""
    plant = Plant(field, states, uncertain, is_map=is_map) if uncertain or is_map else None
    if not is_map:
        with suppress(ModelError):  # The reading below takes more, and names any real fault.
            if plant is None:
                return _question(System(field, states, sets), *sets)
            rates = [*plant.rates, *[sp.S.Zero] * len(uncertain)]
            system = System(rates, [*plant.states, *plant.constants], sets)
            return _question(system, [sets[0], plant.within_ranges], *sets[1:])
    return _question(plant or Plant(field, states, {}, is_map=False), *sets)


def _question(
    system: System | Plant, initial: Statement, unsafe: Statement, domain: Statement
) -> _Question:
    """The checker's claim. Raises Misread unless it is what was written."""
    signs = assumed_signs(system.states)
    # SymPy has simplified the field and the sets by these signs, so a solution must keep them.
    denials = (sp.Not(sign, evaluate=False) for sign in signs)
    lost = [part for denial in denials for part in system.union(denial, "an assumed sign")]
    first = system.union([initial, signs], "the initial set")
    last = [*system.union(unsafe, "the unsafe set"), *lost]
    always = system.union(domain, "the domain")
    if not last:
        raise ModelError("SymPy evaluated the unsafe set to false, so nothing is left to check")
    start = system.conditions([initial, signs, domain], "the start")
    claim: check.Safety | check.Barrier
    if isinstance(system, System):
        claim = check.Safety(system.stated, first, last, always)
        start += system.where_defined()
    else:
        claim = check.Barrier(system.stated({}), first, last, always, {})
        start += system.conditions(system.within_ranges, "the start")
    with system.read_back():
        return _Question(system, claim, start, signs)


def _proved(question: _Question, deadline: Deadline) -> SafetyVerdict | None:
    """The verdict "proved", or None. Raises _Unproved if there is more to say than that."""
    system, claim = question.system, question.claim
    if isinstance(claim, check.Safety):
        return _by_arguments(question, claim, deadline)
    assert isinstance(system, Plant)
    deadline.progress("simulating")
    if (search := guarded(deadline, partial(BarrierSearch, system, claim))) is None:
        return None
    if (reached := search.path()) is not None:
        failure = _Failure(*reached)
        raise _Unproved(_undecided(system, failure, question.fates[failure.run], deadline))
    found = guarded(deadline, partial(search.barrier, deadline))
    if found is None or not is_accepted(partial(found.claim.require, found.proofs, WORK)):
        return None
    stored = stored_barrier(found.claim, system.stored_names, found.proofs)
    barrier = sp.Ge(system.expression(found.claim.B), 0, evaluate=False)
    return SafetyVerdict("proved", (barrier,), _stored=stored)


def _by_arguments(
    question: _Question, claim: check.Safety, deadline: Deadline
) -> SafetyVerdict | None:
    system, flow = question.system, Flow.of(claim.system)

    def search() -> tuple[list[check.Argument], list[check.Clearance]]:
        arguments = list(_arguments(question, claim, flow, deadline))
        poles = claim.system.denominators()
        return arguments, [_clearance(system, claim, flow, pole, deadline) for pole in poles]

    if (found := guarded(deadline, search)) is None:
        return None
    arguments, clearances = found
    if not (
        is_accepted(partial(claim.require, arguments, WORK))
        and is_accepted(partial(claim.require_no_pole, clearances, WORK))
    ):
        return None
    stored = stored_safety(claim, system.names, arguments, clearances)
    return SafetyVerdict("proved", _invariants(system, arguments), _stored=stored)


def _arguments(
    question: _Question, claim: check.Safety, flow: Flow, deadline: Deadline
) -> Iterator[check.Argument]:
    """An argument against each run to the unsafe set. Raises _Unproved."""
    runs, count, fates = claim.runs(), len(claim.unsafe), question.fates
    for first in range(0, len(runs), count):
        found = _from_one_start(flow, runs[first : first + count], deadline)
        if isinstance(found, _Failure):
            raise _Unproved(_undecided(question.system, found, fates[found.run], deadline))
        yield from found


def _clearance(
    system: Reading, claim: check.Safety, flow: Flow, pole: check.Polynomial, deadline: Deadline
) -> check.Clearance:
    """The arguments that no solution meets a denominator's zeros. Raises _Unproved."""
    at_pole, share = claim.approaches(pole, fmpq(0)), deadline.share(_WITHOUT_RUNS)
    prover = Prover(flow, range(claim.system.dimension))
    if not at_pole:
        return check.Clearance(fmpq(0), [])
    if never := guarded(share, partial(never_ends, at_pole[0], prover, share)):
        return check.Clearance(fmpq(0), [never] * len(at_pole))
    fate = f"meet the pole {system.expression(pole)} = 0"
    distance = _distance_to_keep(flow, pole, at_pole)
    arguments: list[check.Argument] = []
    for run in claim.approaches(pole, distance):
        found = _from_one_start(flow, [run], deadline)
        if isinstance(found, _Failure):
            raise _Unproved(_undecided(system, found, fate, deadline))
        arguments += found
    return check.Clearance(distance, arguments)


def _distance_to_keep(flow: Flow, pole: check.Polynomial, runs: Sequence[check.Run]) -> fmpq:
    """A size that a denominator seems to stay well above, or one that it seems to fall below."""
    denominator = in_floats([in_ring(pole, flow.ring)])
    at_start = least = np.inf
    for run in runs:
        frame = frame_for(flow, [run])
        local = frame.local_flow(flow)
        simulation = Simulation(local, local_run(run, frame, local))
        first, all_along = (
            np.abs(denominator.values_at(frame.restored_points(points))).min(initial=np.inf)
            for points in (simulation.starts, simulation.reached)
        )
        at_start, least = min(at_start, first), min(least, all_along)
    size = least if least > _AT_THE_POLE * at_start else at_start
    return power_of_two(_CLEARANCE * (size if 0 < size < np.inf else 1.0))


class _Failure(NamedTuple):
    """The number of a run against which no argument was found, and a path that seems to be one."""

    run: int
    path: Floats | None


def _from_one_start(
    flow: Flow, runs: Sequence[check.Run], deadline: Deadline
) -> list[check.Argument] | _Failure:
    frame = frame_for(flow, runs)
    flow = frame.local_flow(flow)
    runs = [local_run(run, frame, flow) for run in runs]
    deadline.progress("simulating")
    narrowing, simulation = Narrowing(runs[0]), Simulation(flow, runs[0])
    paths = [simulation.path_to(run.end) for run in runs]
    arguments = {}
    # A run that seems to exist comes first, since it makes the work on the others needless.
    for k in sorted(range(len(runs)), key=lambda k: paths[k] is None):
        search = ArgumentSearch(flow, narrowing, simulation, runs[k].end, deadline)
        if (path := paths[k]) is None:
            argument = search.by_exact_cuts() or search.by_programs()
        else:  # Rounding can leave an invariant set that repels, and exact cuts find such sets.
            argument = guarded(deadline.share(_AGAINST_A_PATH), search.by_exact_cuts)
        if argument is None:
            return _Failure(k, None if path is None else frame.restored_points(path))
        arguments[k] = restored(argument, frame)
    return [arguments[k] for k in range(len(runs))]


def _undecided(system: Reading, failure: _Failure, fate: str, deadline: Deadline) -> SafetyVerdict:
    if failure.path is None:
        reason = f"it is not shown that no solution can {fate}: {why_ended(deadline)}"
        return SafetyVerdict("undecided", reason=reason)
    trajectory = system.states_at(failure.path)
    start, end = (system.in_words(trajectory[k]) for k in (0, -1))
    reason = f"a simulation from {start} seems to {fate} at {end}"
    return SafetyVerdict("undecided", trajectory=trajectory, reason=reason)


def _invariants(system: Reading, arguments: Sequence[check.Argument]) -> tuple[sp.Rel, ...]:
    """The cuts that each argument begins with. Those within a case hold only in that case."""
    found = []
    for argument in arguments:
        step = argument
        while isinstance(step, check.Cut):
            found.append(sp.Rel(system.expression(step.p), 0, step.sense, evaluate=False))
            step = step.holds
    return tuple(dict.fromkeys(found))
