"""What a search has established so far. Evidence gets in only through the checker."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy as sp
from flint import fmpq

from sosmodel.arrays import Floats, Objects
from sosmodel.check import NotProved
from sosmodel.evidence import duality
from sosmodel.evidence.certificate import Certificate
from sosmodel.evidence.feasibility import objective_bound, verify
from sosmodel.evidence.lyapunov_instability import Instability, require_unstable
from sosmodel.evidence.points import Counterexample, refutes
from sosmodel.exact import floats
from sosmodel.memory import without_collection
from sosmodel.polynomials.conversion import rational
from sosmodel.presolve.centring import Point
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.sdp.conflicts import constraints_behind
from sosmodel.sdp.instance import Instance
from sosmodel.sdp.reduction import Reduction
from sosmodel.search.duals import dual_candidates
from sosmodel.search.effort import Effort, is_cheap
from sosmodel.search.moments import Dual
from sosmodel.search.pricing import LeftOut
from sosmodel.search.rounding import Candidate
from sosmodel.solvers.protocol import Answer
from sosmodel.tolerances import TOLERANCES

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Attempt:
    """A back end's unchecked answer for an instance."""

    instance: Instance
    solver: str
    answer: Answer


@dataclass(frozen=True, eq=False)
class Proof:
    """A checked `certificate`, its `exact` form, and what is minimised at it."""

    attempt: Attempt
    face: Reduction
    certificate: Certificate
    exact: Certificate
    value: fmpq


@dataclass(eq=False)
class Estimate:
    """A point `x` of an attempt's reduced SDP that passes the numerical check.

    It `stands` once it is seen to be inside the cone, or a search has found no violation.
    """

    attempt: Attempt
    x: Objects
    error: float
    value: float
    stands: bool = False


@dataclass(eq=False)
class Findings:
    """Values are those of what is minimised, in the user's units. `obstacles` says what failed.

    Once it `has_more_digits`, doubles no longer give an estimate. A bound or a refusal must also
    cover the multipliers that are `left_out`.
    """

    compiled: CompiledProgram
    instance: Instance
    effort: Effort
    attempts: list[Attempt] = field(default_factory=list)
    proof: Proof | None = None
    estimate: Estimate | None = None
    bound: fmpq | None = None
    duals: list[Dual] = field(default_factory=list)
    refutation: str | None = None
    conflict: Sequence[str] = ()
    counterexample: Counterexample | None = None
    may_be_unbounded: bool = False
    was_tested_for_rays: bool = False
    is_unbounded: bool = False
    has_more_digits: bool = False
    was_cut_short: bool = False
    left_out: LeftOut | None = None
    lowest: dict[str, Point] = field(default_factory=dict)
    obstacles: list[str] = field(default_factory=list)

    @property
    def dual(self) -> Dual | None:
        """The ray of a refutation, or else the most accurate dual point."""
        fitting = (d for d in self.duals if d.is_ray == (self.refutation is not None))
        return min(fitting, key=lambda dual: dual.error, default=None)

    @property
    def is_decided(self) -> bool:
        """Whether there is nothing to optimise any more."""
        return self.refutation is not None or self.is_unbounded

    @property
    def has_answer(self) -> bool:
        """Whether a verdict of the quality that was asked for is at hand."""
        if self.is_decided or (self.proof and self.is_within(float(self.proof.value), self.enough)):
            return True
        estimate = None if self.effort.prove else self.estimate
        return bool(estimate and estimate.stands and self.is_within(estimate.value, self.enough))

    @property
    def is_finished(self) -> bool:
        """Whether the answer is also as precise, and as well founded, as it could be."""
        if self.is_decided or not self.effort.prove or self.compiled.model.objective is None:
            return self.has_answer
        if self.proof is None or self.bound is None:
            return False
        is_fine = self.effort.tolerance is None and is_cheap(self.instance.reduction.sdp)
        value = float(self.proof.value)
        unit = self.finest_unit(value) if is_fine else self.unit(value)
        return bool(
            self.proof.value - self.bound <= rational(TOLERANCES.overshoot * self.effort.aim * unit)
        )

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
        """The same where digits are cheap: only a value that is as good as zero has a floor."""
        return max(abs(value), TOLERANCES.finest_floor * min(1.0, self.data_size))

    def distance(self, value: float) -> float:
        """How far a value is from the optimum: by the rigorous bound, or else by estimate."""
        if self.compiled.model.objective is None:
            return 0.0
        estimated = (
            math.inf if self.dual is None else abs(value - self.dual.value) + self.dual.error
        )
        return min(estimated, math.inf if self.bound is None else abs(value - float(self.bound)))

    def is_within(self, value: float, share: float) -> bool:
        """Whether a value is this near the optimum, relatively."""
        return self.distance(value) <= share * self.unit(value)

    def covers(self, dual: Dual | None) -> bool:
        """Whether what this dual vector shows also holds with the multipliers left out."""
        return self.left_out is None or self.left_out.are_useless(dual)

    def suspect_unbounded(self) -> None:
        """Note a solver's hint, unless it has been followed up already."""
        self.may_be_unbounded = not self.was_tested_for_rays

    @without_collection()
    def offer_points(self, attempt: Attempt, candidates: Iterable[Candidate]) -> bool:
        """Check candidates until one is proved, and keep it if it is the best."""
        model, instance = self.compiled.model, attempt.instance
        for candidate in candidates:
            try:
                certificate = instance.certificate(candidate.x, exact=True)
                exact = verify(model, certificate, instance.parameters)
                value = objective_bound(model, certificate, instance.parameters)
            except NotProved as fault:
                _log.debug("a rounded point fails: %s", fault)
                continue
            if self.proof is None or value < self.proof.value:
                self.proof = Proof(attempt, candidate.face, certificate, exact, value)
            return True
        return False

    @without_collection()
    def offer_dual(self, instance: Instance, y: Objects) -> None:
        """Raise the bound, if a point near y holds rigorously."""
        reduction = instance.reduction
        for candidate in dual_candidates(reduction, y, ray=False):
            try:
                bound = duality.lower_bound(reduction.exact, candidate) / rational(reduction.weight)
            except NotProved as fault:
                _log.debug("a dual point fails: %s", fault)
                continue
            if self.covers(Dual(instance, floats(candidate), float(bound), exact=candidate)):
                self.bound = bound if self.bound is None else max(self.bound, bound)
            return

    def offer_ray(
        self, instance: Instance, y: Objects, reason: str, face: Reduction | None = None
    ) -> bool:
        """Refute the program, if y is a ray of the instance, or of this lossless face of it."""
        try:
            duality.require_refuted((face or instance.reduction).exact, y)
        except NotProved as fault:
            _log.debug("a ray fails: %s", fault)
            return False
        # A face comes of earlier rays, which may rest on any equation.
        used = y.astype(bool) if face in (None, instance.reduction) else np.ones(len(y), bool)
        self.refutation, self.conflict = reason, constraints_behind(instance, used)
        return True

    def offer_rough_ray(self, instance: Instance, y: Objects) -> None:
        """Refute the program, if a ray near y is exact."""
        reason = "no certificate of this degree exists (a dual ray, checked exactly)"
        for candidate in dual_candidates(instance.reduction, y, ray=True):
            if self.offer_ray(instance, candidate, reason):
                self.duals.append(Dual(instance, floats(candidate), exact=candidate))
                return

    def offer_instability(self, instance: Instance, evidence: Instability, y: Floats) -> bool:
        """Refute the program, if the evidence holds. y is the ray in floats that suggested it."""
        try:
            require_unstable(instance.reduction.exact, evidence)
        except NotProved as fault:
            _log.debug("an instability fails: %s", fault)
            return False
        self.refutation = "it asks for a Lyapunov function of an unstable system (checked exactly)"
        self.conflict = constraints_behind(instance, y != 0)
        self.duals.append(Dual(instance, y))
        return True

    def offer_counterexample(self, evidence: Counterexample) -> bool:
        """Refute the program, if the constraint does fail at the point."""
        model = self.compiled.model
        if not refutes(model, evidence, self.instance.parameters):
            return False
        (constraint,) = (c for c in model.constraints if c.name == evidence.constraint)
        sign = {">=": "negative", ">": "not positive", "==": "not zero"}[constraint.claim.sense]
        self.refutation = (
            f"{constraint.name!r} is {sign} {place_of(evidence.point)} (evaluated exactly)"
        )
        self.counterexample, self.conflict = evidence, ()
        return True


def place_of(point: Mapping[sp.Symbol, sp.Rational]) -> str:
    """A point in words."""
    values = (f"{x} = {v if v.q < 10**7 else repr(float(v))}" for x, v in point.items())
    return f"at {', '.join(values)}" if point else "everywhere"
