"""How hard to try, and running one back end within that."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from sosmodel.deadline import Deadline
from sosmodel.sdp.problem import SDP
from sosmodel.sdp.reduction import Reduction
from sosmodel.search.residuals import is_vector
from sosmodel.solvers import solver_name
from sosmodel.solvers.protocol import Answer, Backend, Settings, Start, Stop
from sosmodel.statements.arguments import deadline_after, require_between, require_flag
from sosmodel.statements.options import SolveOptions
from sosmodel.tolerances import TOLERANCES

# Limits on a round of extended precision, in products of long floats: to polish, and to answer.
_CHEAP = 15_000_000
_AFFORDABLE = 100_000_000
_IN_ALL = 3 * _AFFORDABLE  # for all rounds together
_CONVERSION = 50  # Handing one number to FLINT and back costs about this many products.
_ROUNDS = 6  # Each gains about six digits.
_DATA_BITS_A_ROUND = 4  # A root may need several times the bits of the data.
_FEW_STEPS = 4  # No solve gets anywhere in fewer steps.
_BRIEF = 0.05  # seconds; so short a step keeps any time limit


@dataclass(frozen=True)
class Effort:
    """The arguments of `Program.solve`, checked.

    A search that has larger relaxations to turn to may keep `to_doubles`, with no more digits.
    Each stage and iteration is told to `report` in words.
    """

    solver: str = "auto"
    tolerance: float | None = None
    deadline: Deadline = field(default_factory=Deadline)
    prove: bool = True
    to_doubles: bool = False
    report: Callable[[str], None] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "solver", solver_name(self.solver))
        require_flag("prove", self.prove)
        if self.tolerance is not None:
            require_between("tolerance", self.tolerance, 0, 1)

    @classmethod
    def of(cls, options: SolveOptions) -> "Effort":
        """What a driver's keywords ask for. The time limit counts from now."""
        deadline = deadline_after(options.get("time_limit"))
        solver, prove = options.get("solver", "auto"), options.get("prove", True)
        return cls(solver, options.get("tolerance"), deadline, prove)

    def tell(self, words: str) -> None:
        """Report a stage, if anyone listens."""
        if self.report is not None:
            self.report(words)

    @property
    def aim(self) -> float:
        """The relative distance from the optimum to aim for."""
        return float(self.tolerance or TOLERANCES.aim)

    def rounds(self, reduction: Reduction, *, polishing: bool = False) -> int:
        """How many rounds of extended precision an SDP is worth. Long data need more digits."""
        work = _work(reduction.sdp)
        if self.to_doubles or work > (_CHEAP if polishing or not self.prove else _AFFORDABLE):
            return 0
        wanted = _ROUNDS
        if reduction.source.error_bound is None:  # Irrational data have only 77 digits.
            bits = max((value.height_bits() for value in reduction.source.table.value), default=0)
            wanted += bits // _DATA_BITS_A_ROUND
        return min(wanted, _IN_ALL // max(work, 1))

    def run(
        self,
        backend: Backend,
        sdp: SDP,
        weight: float = 1.0,
        start: Start | None = None,
        *,
        shown: Callable[[float], float] | None = None,
    ) -> Answer:
        """The back end's answer, less whatever is not a finite vector of the right length.

        The SDP's objective is `weight` times the user's. Its iterations are reported with the
        objective, if `shown` gives that from the user's cost.
        """
        if not sdp.cone.dimension:
            ray = sdp.b if sdp.b.any() else None
            return Answer("nothing to solve", np.zeros(0), 0 * sdp.b, ray, centred=True)
        # With huge data, aim for the accuracy of the user's own units as far as doubles allow.
        floor = min(TOLERANCES.floor, max(weight, TOLERANCES.solver_floor))
        if (slow := self._too_slow(backend, sdp)) is not None:
            return Answer(slow, stop=Stop.TIME_LIMIT)

        def on_iteration(number: int, cost: float, gap: float, residual: float) -> None:
            words = f"{backend.name}, iteration {number}: residual {residual:.0e}"
            if shown is not None:
                words += f", objective {shown(cost / weight):.8g}, gap {gap:.0e}"
            self.tell(words)

        listener = None if self.report is None else on_iteration
        settings = Settings(self.aim / 2, floor, self.deadline.time_limit, start, listener)
        try:
            # In overtime, so that the solver can end its step and hand back its best point.
            answer = self.deadline.overtime.run(lambda: backend.solve(sdp, settings))
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in Clarabel is not an Exception.
            first_line = str(error).partition("\n")[0]
            return Answer(f"crashed with {type(error).__name__}: {first_line}")
        if answer is None:
            return Answer(self.deadline.excuse, stop=Stop.TIME_LIMIT)
        if answer.descent is None and answer.stop is Stop.UNBOUNDED and sdp.c.any():
            answer = replace(answer, descent=self.run(backend, _descent_problem(sdp)).x)
        lengths = {"x": len(sdp.c), "descent": len(sdp.c), "y": len(sdp.b), "farkas": len(sdp.b)}
        broken = [name for name, n in lengths.items() if not is_vector(getattr(answer, name), n)]
        return replace(answer, **dict.fromkeys(broken))  # type: ignore[arg-type]

    def _too_slow(self, backend: Backend, sdp: SDP) -> str | None:
        """Why a solve is not started: a factorisation cannot be stopped, so it is sized first."""
        left = self.deadline.left
        if left == math.inf:
            return None
        step = backend.step_seconds(sdp)
        if step <= max(left / _FEW_STEPS, _BRIEF):
            return None
        return f"one step would take about {step:.2g} s, too long for the time limit"


def is_cheap(sdp: SDP) -> bool:
    """Whether extended precision takes about as long as starting Python."""
    return _work(sdp) <= _CHEAP


def _work(sdp: SDP) -> int:
    return (len(sdp.b) + _CONVERSION) * (len(sdp.b) + 1) * (sdp.cone.dimension + len(sdp.b))


def _descent_problem(sdp: SDP) -> SDP:
    """The rays along which the objective falls by 1, for back ends that do not return theirs."""
    matrix = sparse.csr_array(sparse.vstack([sdp.A, sparse.csr_array(sdp.c[None])]))
    return SDP(matrix, np.append(0 * sdp.b, -1.0), 0 * sdp.c, sdp.cone)
