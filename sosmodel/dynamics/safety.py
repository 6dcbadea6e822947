"""From a vector field and three sets to a proof that no solution gets from one to another."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import sympy as sp

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.deadline import Deadline
from sosmodel.dynamics.arguments import ArgumentSearch
from sosmodel.dynamics.cuts import Narrowing
from sosmodel.dynamics.flow import Flow
from sosmodel.dynamics.local_runs import frame_for, local_run, restored
from sosmodel.dynamics.simulation import Simulation
from sosmodel.dynamics.system import Field, System
from sosmodel.errors import ModelError
from sosmodel.evidence.feasibility import WORK
from sosmodel.evidence.saving import safety_text
from sosmodel.files import write_atomically
from sosmodel.polynomials.bases import Symbols
from sosmodel.progress import status_line
from sosmodel.proving.guarded import guarded, is_accepted, why_ended
from sosmodel.statements.arguments import require_between
from sosmodel.statements.domains import Statement

_AGAINST_A_PATH = 0.3  # of the time, for a proof although a simulation seems to refute the claim


class _Evidence(NamedTuple):
    system: System
    claim: check.Safety
    arguments: list[check.Argument]


@dataclass(frozen=True, eq=False, repr=False)
class SafetyVerdict:
    """The answer of `prove_safe`. It is true if it is "proved".

    Attributes
    ----------
    status
        "proved" or "undecided".
    invariants
        If it is proved, the relations in the proof that hold along the solutions from some part
        of the initial set. A barrier is one of them.
    trajectory
        If a simulation seems to reach the unsafe set, a row of the states for each of its steps.
        These are floats, so they refute nothing.
    reason
        Why it is undecided.

    Examples
    --------
    >>> verdict = sm.dynamics.prove_safe([x], [x], initial=sp.Eq(x, 1), unsafe=x >= 2)
    >>> verdict.status, bool(verdict.trajectory[-1, 0] >= 2)
    ('undecided', True)
    """

    status: Literal["proved", "undecided"]
    invariants: tuple[sp.Rel, ...] = ()
    trajectory: Floats | None = None
    reason: str = ""
    _evidence: _Evidence | None = field(default=None, kw_only=True)

    def save(self, path: str | Path) -> None:
        """Write the field, the sets and the proof, for ``python -m sosmodel.check``."""
        if self._evidence is None:
            raise ModelError(f"safety was not proved: {self.reason}")
        system, claim, arguments = self._evidence
        write_atomically(path, safety_text(claim, system.names, arguments))

    def __bool__(self) -> bool:
        return self.status == "proved"

    def __repr__(self) -> str:
        return f"<SafetyVerdict: {self.status}{f': {self.reason}' if self.reason else ''}>"


def prove_safe(
    field: Field,
    states: Symbols,
    *,
    initial: Statement,
    unsafe: Statement,
    domain: Statement = (),
    time_limit: float = 60,
) -> SafetyVerdict:
    """Prove that no solution of ``x' = f(x)`` gets from an initial set to an unsafe set.

    Parameters
    ----------
    field, states
        As for `region_of_attraction`. An uncertain constant is a state whose rate is 0.
    initial, unsafe
        Each is a list of relations that all hold, or a SymPy Boolean of relations. These may be
        strict, and may be equations.
    domain
        The claim is about solutions for as long as they stay in this set, keep the signs that
        their symbols are assumed to have, and meet no pole of the field.
    time_limit
        Seconds after which the search ends. The call returns within 1.5 times that plus 2 s.

    Returns
    -------
    SafetyVerdict
        "proved" is checked in exact arithmetic.

    Examples
    --------
    >>> near = (x - 1) ** 2 + y**2 <= sp.Rational(1, 4)
    >>> sm.dynamics.prove_safe([y, -x - y], [x, y], initial=near, unsafe=(x <= -1) | (y >= 1))
    <SafetyVerdict: proved>
    """
    require_between("time_limit", time_limit, 0)

    def read() -> tuple[System, check.Safety]:
        system = System(field, states, [initial, unsafe, domain])
        parts = [[*part, *system.signs] for part in system.union(domain, "the domain")]
        starts = system.union(initial, "the initial set")
        return system, check.Safety(
            system.stated, starts, system.union(unsafe, "the unsafe set"), parts
        )

    with status_line() as show:
        deadline = Deadline(time_limit, show)
        stated = guarded(deadline.overtime, read)
        found = stated and guarded(deadline, partial(_search, *stated, deadline))
    if isinstance(found, SafetyVerdict):
        return found
    if found is not None:
        requirement = partial(found.claim.require, found.arguments, WORK)
        if guarded(deadline.overtime, partial(is_accepted, requirement)):
            return SafetyVerdict("proved", _invariants(found), _evidence=found)
    return SafetyVerdict("undecided", reason=why_ended(deadline))


def _search(
    system: System, claim: check.Safety, deadline: Deadline
) -> _Evidence | SafetyVerdict | None:
    """An argument against each run, or a verdict with a path that seems to be one, or None."""
    flow = Flow.of(system.stated)
    runs = claim.runs()
    arguments = []
    for first in range(0, len(runs), len(claim.unsafe) or 1):
        own = runs[first : first + len(claim.unsafe)]
        found = _from_one_start(flow, own, deadline)
        if not isinstance(found, list):
            return None if found is None else _seems_unsafe(system, found)
        arguments += found
    return _Evidence(system, claim, arguments)


def _from_one_start(
    flow: Flow, runs: Sequence[check.Run], deadline: Deadline
) -> list[check.Argument] | Floats | None:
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
            return None if path is None else frame.restored_points(path)
        arguments[k] = restored(argument, frame)
    return [arguments[k] for k in range(len(runs))]


def _seems_unsafe(system: System, path: Floats) -> SafetyVerdict:
    trajectory = system.states_at(path)
    start, end = (system.in_words(trajectory[k]) for k in (0, -1))
    reason = f"a simulation from {start} seems to reach the unsafe set at {end}"
    return SafetyVerdict("undecided", trajectory=trajectory, reason=reason)


def _invariants(evidence: _Evidence) -> tuple[sp.Rel, ...]:
    """The cuts that each argument begins with. Those within a case hold only in that case."""
    found = []
    for argument in evidence.arguments:
        step = argument
        while isinstance(step, check.Cut):
            found.append(sp.Rel(evidence.system.expression(step.p), 0, step.sense, evaluate=False))
            step = step.holds
    return tuple(dict.fromkeys(found))
