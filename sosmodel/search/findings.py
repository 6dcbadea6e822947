"""What a step of the search may find. Only `exact_findings` makes the kinds that are exact."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeAlias

from flint import fmpq

from sosmodel.arrays import Floats, Objects
from sosmodel.evidence.certificate import Certificate
from sosmodel.evidence.points import Counterexample
from sosmodel.presolve.centring import Point
from sosmodel.sdp.instance import Instance
from sosmodel.sdp.reduction import Reduction
from sosmodel.search.moments import Dual
from sosmodel.solvers.protocol import Answer


@dataclass(frozen=True, eq=False)
class Attempt:
    """A back end's unchecked answer for an instance."""

    instance: Instance
    solver: str
    answer: Answer


@dataclass(frozen=True, eq=False)
class ProvedPoint:
    """A checked `certificate` from a `face` of an attempt's SDP, its `exact` form and value.

    `x` is the same point in the unreduced SDP.
    """

    attempt: Attempt
    face: Reduction
    x: Objects
    certificate: Certificate
    exact: Certificate
    value: fmpq


@dataclass(frozen=True, eq=False)
class ProvedBound:
    """A `value` that no feasible point goes below, by a dual point that holds rigorously."""

    value: fmpq


@dataclass(frozen=True, eq=False)
class Descent:
    """A proved point of the recession program. With a feasible one, it shows unboundedness."""

    direction: ProvedPoint


@dataclass(frozen=True, eq=False)
class Combination:
    """Weights `y` for the equations of a `face` of an instance, under which they contradict."""

    instance: Instance
    face: Reduction
    y: Floats


@dataclass(frozen=True, eq=False)
class Refutation:
    """Checked evidence that the program is infeasible.

    `conflict` names the constraints that it rests on. It may come with the dual `ray` or the
    `counterexample` that shows it. Unless that is a point, it has the `combination` behind it.
    """

    reason: str
    conflict: Sequence[str] = ()
    ray: Dual | None = None
    counterexample: Counterexample | None = None
    combination: Combination | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """A point `x` of an attempt's reduced SDP that passes the numerical check.

    It `stands` once it is seen to be inside the cone, or a search has found no violation.
    """

    attempt: Attempt
    x: Objects
    error: float
    value: float
    stands: bool = False


@dataclass(frozen=True, eq=False)
class PreciseDual:
    """A dual point from extended precision. It overrules those that disagree with it."""

    dual: Dual


@dataclass(frozen=True)
class LowPoint:
    """The lowest point that was found for a constraint, about which another frame may be laid."""

    constraint: str
    point: Point


@dataclass(frozen=True)
class Obstacle:
    """Why something gave no answer, in `words`. It may also show earlier floats to be wrong."""

    words: str
    overrules_estimate: bool = False
    overrules_duals: bool = False


class Note(Enum):
    """A fact about the search that has no data of its own."""

    SEEMS_UNBOUNDED = auto()
    """A solver gave a ray along which the objective seems to fall."""
    UNBOUNDED_TESTED = auto()
    """That hint has been followed up, which is done once."""
    MORE_DIGITS = auto()
    """Extended precision has spoken, so doubles no longer give an estimate."""
    PROOF_PUT_OFF = auto()
    """The search began with ``prove=False``, and is now taken to its end."""
    CUT_SHORT = auto()
    """The time limit ended a step."""


Finding: TypeAlias = (
    Attempt | ProvedPoint | ProvedBound | Refutation | Estimate | Dual | PreciseDual | LowPoint
    | Descent | Obstacle | Note
)  # fmt: skip
