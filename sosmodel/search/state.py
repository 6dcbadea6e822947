"""What a search has established so far. Steps read it, and only `record` changes it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from flint import fmpq

from sosmodel.polynomials.conversion import rational
from sosmodel.presolve.centring import Point
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.sdp.instance import Instance
from sosmodel.search.effort import Effort, is_cheap
from sosmodel.search.findings import (
    Attempt,
    Descent,
    Estimate,
    Finding,
    LowPoint,
    Note,
    Obstacle,
    PreciseDual,
    ProvedBound,
    ProvedPoint,
    Refutation,
)
from sosmodel.search.moments import Dual
from sosmodel.search.pricing import LeftOut
from sosmodel.tolerances import TOLERANCES

_AGREEMENT = 10  # Two dual points agree if their values differ by at most so many errors.


@dataclass(eq=False)
class SearchState:
    """A compiled program, how hard to try, and the best findings of each kind.

    Values are those of what is minimised, in the user's units. The collections are never changed
    in place, so `dataclasses.replace` makes an independent copy.

    Attributes
    ----------
    instance
        The SDP that is solved first.
    left_out
        Multipliers that the program leaves out. A bound or a refutation must cover them too.
    proof, bound
        The best proved point, and the best proved bound on the optimum.
    estimate, duals
        The last point that passed the numerical check, and the dual points that did.
    lowest
        For each constraint, the lowest point that was found.
    obstacles
        What failed, in words.
    """

    compiled: CompiledProgram
    instance: Instance
    effort: Effort
    left_out: LeftOut | None = None
    attempts: tuple[Attempt, ...] = ()
    proof: ProvedPoint | None = None
    bound: fmpq | None = None
    refutation: Refutation | None = None
    descent: Descent | None = None
    estimate: Estimate | None = None
    duals: tuple[Dual, ...] = ()
    lowest: Mapping[str, Point] = field(default_factory=dict)
    obstacles: tuple[str, ...] = ()
    notes: frozenset[Note] = frozenset()

    def record(self, finding: Finding) -> None:
        """Take in what a step has found. A proof or a bound is kept only if it is the best."""
        match finding:
            case Attempt():
                self.attempts += (finding,)
            case ProvedPoint():
                if self.proof is None or finding.value < self.proof.value:
                    self.proof = finding
            case ProvedBound(value):
                self.bound = value if self.bound is None else max(self.bound, value)
            case Refutation():
                self.refutation = finding
            case Descent():
                self.descent = finding
            case Estimate():
                self.estimate = finding
            case Dual():
                self.duals += (finding,)
            case PreciseDual(dual):
                self.duals = (*(other for other in self.duals if _agree(other, dual)), dual)
            case LowPoint(constraint, point):
                self.lowest = {**self.lowest, constraint: point}
            case Obstacle():
                self.obstacles += (finding.words,)
                self.estimate = None if finding.overrules_estimate else self.estimate
                self.duals = () if finding.overrules_duals else self.duals
            case Note():
                self.notes |= {finding}

    def with_findings(self, *findings: Finding) -> "SearchState":
        """A copy that has recorded these too. A finished search is only ever extended so."""
        extended = replace(self)
        for finding in findings:
            extended.record(finding)
        return extended

    @property
    def dual(self) -> Dual | None:
        """The ray of a refutation, or else the most accurate dual point."""
        if self.refutation is not None:
            return self.refutation.ray
        return min(self.duals, key=lambda dual: dual.error, default=None)

    @property
    def has_objective(self) -> bool:
        """Whether anything is optimised."""
        return self.compiled.model.objective is not None

    @property
    def may_be_unbounded(self) -> bool:
        """Whether a solver's hint of unboundedness is still to be followed up."""
        return Note.SEEMS_UNBOUNDED in self.notes and Note.UNBOUNDED_TESTED not in self.notes

    @property
    def is_decided(self) -> bool:
        """Whether the program is proved infeasible or unbounded, so nothing is left to optimise."""
        return self.refutation is not None or self.descent is not None

    @property
    def has_answer(self) -> bool:
        """Whether a verdict of the quality that was asked for is at hand."""
        if self.is_decided or (self.proof and self.is_within(float(self.proof.value), self.enough)):
            return True
        estimate = None if self.effort.prove else self.estimate
        return bool(estimate and estimate.stands and self.is_within(estimate.value, self.enough))

    @property
    def is_finished(self) -> bool:
        """Whether there is an answer, and it is as precise and as well founded as it could be."""
        if self.is_decided or not self.effort.prove or not self.has_objective:
            return self.has_answer
        if self.proof is None or self.bound is None:
            return False
        is_fine = self.effort.tolerance is None and is_cheap(self.instance.reduction.sdp)
        value = float(self.proof.value)
        unit = self.finest_unit(value) if is_fine else self.unit(value)
        allowed = rational(TOLERANCES.overshoot * self.effort.aim * unit)
        return bool(self.proof.value - self.bound <= allowed)

    @property
    def enough(self) -> float:
        """The relative distance from the optimum that counts as solved."""
        return max(TOLERANCES.optimality, 2 * self.effort.aim)

    @property
    def data_size(self) -> float:
        """The objective's unit in the frame that fits it most closely."""
        instances = [dual.instance for dual in self.duals] or [self.instance]
        return min(1 / instance.reduction.weight for instance in instances)

    def unit(self, value: float, floor: float = TOLERANCES.floor) -> float:
        """What a distance from this value is relative to. Near zero it is at most 1."""
        return max(abs(value), min(1.0, floor * self.data_size))

    def finest_unit(self, value: float) -> float:
        """What a distance from this value is relative to where digits are cheap.

        Only a value that is as good as zero has a floor.
        """
        return max(abs(value), TOLERANCES.finest_floor * min(1.0, self.data_size))

    def distance(self, value: float) -> float:
        """How far a value is from the optimum: by the rigorous bound, or else by estimate."""
        if not self.has_objective:
            return 0.0
        dual = self.dual
        estimated = math.inf if dual is None else abs(value - dual.value) + dual.error
        proved = math.inf if self.bound is None else abs(value - float(self.bound))
        return min(estimated, proved)

    def is_within(self, value: float, share: float) -> bool:
        """Whether a value is this near the optimum, relatively."""
        return self.distance(value) <= share * self.unit(value)

    def covers(self, dual: Dual | None) -> bool:
        """Whether what a dual vector shows also holds with the multipliers that are left out."""
        return self.left_out is None or self.left_out.are_useless(dual)


def _agree(dual: Dual, other: Dual) -> bool:
    return abs(dual.value - other.value) <= _AGREEMENT * (dual.error + other.error)
