"""How hard to try, and running one back end within that."""

import math
import time
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from sosmodel.sdp.problem import SDP
from sosmodel.sdp.reduction import Reduction
from sosmodel.search.numerical import is_vector
from sosmodel.solvers import solver_name
from sosmodel.solvers.protocol import Answer, Backend, Settings
from sosmodel.statements.arguments import require_between, require_flag
from sosmodel.tolerances import TOLERANCES

# Limits on a round of extended precision, in products of long floats: to polish, and to answer.
_CHEAP, _AFFORDABLE = 15_000_000, 100_000_000
_CONVERSION = 50  # Handing one number to FLINT and back costs about this many products.
_ROUNDS = 6


@dataclass(frozen=True)
class Effort:
    """The arguments of `Program.solve`, checked. The time limit counts from `started`."""

    solver: str = "auto"
    tolerance: float | None = None
    time_limit: float | None = None
    prove: bool = True
    started: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        object.__setattr__(self, "solver", solver_name(self.solver))
        require_flag("prove", self.prove)
        if self.tolerance is not None:
            require_between("tolerance", self.tolerance, 0, 1)
        if self.time_limit is not None:
            require_between("time_limit", self.time_limit, 0)

    @property
    def aim(self) -> float:
        """The relative distance from the optimum to aim for."""
        return float(self.tolerance or TOLERANCES.aim)

    @property
    def seconds_left(self) -> float:
        """Infinite without a time limit, and negative once it has passed."""
        return self.started + float(self.time_limit or math.inf) - time.monotonic()

    def rounds(self, reduction: Reduction, *, polishing: bool = False) -> int:
        """How many rounds of extended precision an SDP is worth. Long data need more digits."""
        if (work := _work(reduction.sdp)) > (
            _CHEAP if polishing or not self.prove else _AFFORDABLE
        ):
            return 0
        bits = max((value.height_bits() for value in reduction.source.table.value), default=0)
        is_rational = reduction.source.doubt is None  # Else the data have only 77 digits.
        return min(_ROUNDS + bits // 4 * is_rational, 3 * _AFFORDABLE // max(work, 1))

    def run(self, backend: Backend, sdp: SDP, weight: float = 1.0) -> Answer:
        """The back end's answer, less whatever is not a finite vector of the right length.

        The SDP's objective is `weight` times the user's.
        """
        if not sdp.cone.dimension:
            ray = sdp.b if sdp.b.any() else None
            return Answer("nothing to solve", np.zeros(0), 0 * sdp.b, ray, centred=True)
        # With huge data, aim for the accuracy of the user's own units as far as doubles allow.
        floor = min(TOLERANCES.floor, max(weight, TOLERANCES.solver_floor))
        seconds = max(self.seconds_left, 1e-3) if math.isfinite(self.seconds_left) else None
        try:
            answer = backend.solve(sdp, Settings(self.aim / 2, floor, seconds))
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in Clarabel is not an Exception.
            first_line = str(error).partition("\n")[0]
            return Answer(f"crashed with {type(error).__name__}: {first_line}")
        if answer.descent is None and "unbounded" in answer.message and sdp.c.any():
            answer = replace(answer, descent=self.run(backend, _descent_problem(sdp)).x)
        lengths = {"x": len(sdp.c), "descent": len(sdp.c), "y": len(sdp.b), "farkas": len(sdp.b)}
        broken = [name for name, n in lengths.items() if not is_vector(getattr(answer, name), n)]
        return replace(answer, **dict.fromkeys(broken))  # type: ignore[arg-type]


def is_cheap(sdp: SDP) -> bool:
    """Whether extended precision takes about as long as starting Python."""
    return _work(sdp) <= _CHEAP


def _work(sdp: SDP) -> int:
    return (len(sdp.b) + _CONVERSION) * (len(sdp.b) + 1) * (sdp.cone.dimension + len(sdp.b))


def _descent_problem(sdp: SDP) -> SDP:
    """The rays along which the objective falls by 1, for back ends that do not return theirs."""
    matrix = sparse.csr_array(sparse.vstack([sdp.A, sparse.csr_array(sdp.c[None])]))
    return SDP(matrix, np.append(0 * sdp.b, -1.0), 0 * sdp.c, sdp.cone)
