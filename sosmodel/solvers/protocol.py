"""What a back end is asked, and what it may answer."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Protocol

from sosmodel.arrays import Floats
from sosmodel.sdp.problem import SDP


class Start(NamedTuple):
    """The solution of a like SDP, with its dual `slack`."""

    x: Floats
    y: Floats
    slack: Floats


@dataclass(frozen=True)
class Settings:
    """Stop at a duality gap of ``gap * max(|objective|, floor)``, or after `seconds`.

    A solver may begin near the `start`. It may tell `on_iteration` each one's number, objective,
    relative gap and residual.
    """

    gap: float = 1e-8
    floor: float = 1e-2
    seconds: float | None = None
    start: Start | None = None
    on_iteration: Callable[[int, float, float, float], None] | None = None


class Stop(Enum):
    """Why a solver says that it stopped. The search may act on that, but no verdict rests on it."""

    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration limit"
    TIME_LIMIT = "time limit"
    OTHER = "other"


@dataclass(frozen=True, eq=False)
class Answer:
    """A solver's unchecked output. `message` is its own word, and nothing is concluded from it.

    Attributes
    ----------
    x, y
        A primal point, and a dual one with ``c - A'y`` in the dual cone.
    farkas
        A ray that suggests infeasibility: ``b'y > 0`` with ``-A'y`` in the dual cone.
    descent
        A ray that suggests unboundedness: ``A x = 0`` and ``c'x < 0`` with x in the cone.
    centred
        Whether x is already as far inside the cone as another solve would bring it.
    stop
        Why it stopped, as far as that matters to the search.
    """

    message: str
    x: Floats | None = None
    y: Floats | None = None
    farkas: Floats | None = None
    descent: Floats | None = None
    iterations: int = 0
    centred: bool = False
    stop: Stop = Stop.OTHER

    @property
    def is_empty(self) -> bool:
        """Whether it has neither a point nor a ray."""
        return self.x is None and self.farkas is None and self.descent is None


class Backend(Protocol):
    """An SDP solver."""

    @property
    def name(self) -> str:
        """The name that users choose it by."""

    def memory(self, sdp: SDP) -> float:
        """Roughly how many bytes a solve takes."""

    def step_seconds(self, sdp: SDP) -> float:
        """Roughly how long the solver may go without looking at its time limit."""

    def solve(self, sdp: SDP, settings: Settings) -> Answer:
        """Try to solve the SDP. It may raise, or return anything: the caller checks."""
