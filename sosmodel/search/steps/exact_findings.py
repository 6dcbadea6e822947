"""Handing candidates to the checker. Each function returns the exact finding, or None."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from sosmodel.arrays import Floats, Objects
from sosmodel.check import NotProved
from sosmodel.evidence import duality
from sosmodel.evidence.feasibility import objective_bound, verify
from sosmodel.evidence.lyapunov_instability import Instability, require_unstable
from sosmodel.evidence.points import Counterexample, refutes
from sosmodel.exact import floats
from sosmodel.memory import without_collection
from sosmodel.polynomials.conversion import rational
from sosmodel.sdp.conflicts import constraints_behind
from sosmodel.sdp.instance import Instance
from sosmodel.sdp.reduction import Reduction
from sosmodel.search.findings import Attempt, Combination, ProvedBound, ProvedPoint, Refutation
from sosmodel.search.moments import Dual
from sosmodel.search.rounding.dual import dual_candidates, nearly_exact
from sosmodel.search.rounding.primal import Candidate
from sosmodel.search.state import SearchState

_log = logging.getLogger(__name__)
_LONGEST_DENOMINATOR = 10**7  # A coordinate with a longer one reads better as a decimal.


@without_collection()
def proved_point(
    state: SearchState, attempt: Attempt, candidates: Iterable[Candidate]
) -> ProvedPoint | None:
    """The first of these points of an attempt's SDP that the checker accepts."""
    model, instance = state.compiled.model, attempt.instance
    for candidate in candidates:
        try:
            certificate = instance.certificate(candidate.x, exact=True)
            exact = verify(model, certificate, instance.parameters)
            value = objective_bound(model, certificate, instance.parameters)
        except NotProved as fault:
            _log.debug("a rounded point fails: %s", fault)
            continue
        return ProvedPoint(attempt, candidate.face, candidate.x, certificate, exact, value)
    return None


@without_collection()
def proved_bound(state: SearchState, instance: Instance, y: Objects) -> ProvedBound | None:
    """The bound of a dual point near y that holds rigorously, also for what is left out."""
    reduction = instance.reduction
    # What is left out is priced at the exact point, so that one must then be formed.
    if state.left_out is None and (near := nearly_exact(reduction, y)):
        try:
            bound = duality.lower_bound_near(reduction.exact, *near)
            return ProvedBound(bound / rational(reduction.weight))
        except NotProved as fault:
            _log.debug("the points near a dual point fail: %s", fault)
    for candidate in dual_candidates(reduction, y, ray=False):
        try:
            bound = duality.lower_bound(reduction.exact, candidate) / rational(reduction.weight)
        except NotProved as fault:
            _log.debug("a dual point fails: %s", fault)
            continue
        dual = Dual(instance, floats(candidate), float(bound), exact=candidate)
        return ProvedBound(bound) if state.covers(dual) else None
    return None


def refuted_by_ray(
    instance: Instance, y: Objects, reason: str, face: Reduction | None = None
) -> Refutation | None:
    """The refutation, if y is exactly a ray of the instance, or of this lossless face of it."""
    try:
        duality.require_refuted((face or instance.reduction).exact, y)
    except NotProved as fault:
        _log.debug("a ray fails: %s", fault)
        return None
    # A face comes of earlier rays, which may rest on any equation.
    used = y.astype(bool) if face in (None, instance.reduction) else np.ones(len(y), bool)
    scaled = floats(y / (max(np.abs(y), default=0) or 1))
    combination = Combination(instance, face or instance.reduction, scaled)
    return Refutation(reason, constraints_behind(instance, used), combination=combination)


def refuted_near_ray(instance: Instance, y: Objects) -> Refutation | None:
    """The refutation, if a ray near y is exact."""
    reason = "no certificate of this degree exists (a dual ray, checked exactly)"
    for candidate in dual_candidates(instance.reduction, y, ray=True):
        if refutation := refuted_by_ray(instance, candidate, reason):
            return replace(refutation, ray=Dual(instance, floats(candidate), exact=candidate))
    return None


def refuted_as_unstable(instance: Instance, evidence: Instability, y: Floats) -> Refutation | None:
    """The refutation, if the evidence holds. y is the ray in floats that suggested it."""
    try:
        require_unstable(instance.reduction.exact, evidence)
    except NotProved as fault:
        _log.debug("an instability fails: %s", fault)
        return None
    reason = "it asks for a Lyapunov function of an unstable system (checked exactly)"
    conflict, combination = (
        constraints_behind(instance, y != 0),
        Combination(instance, instance.reduction, y),
    )
    return Refutation(reason, conflict, Dual(instance, y), combination=combination)


def refuted_at_point(state: SearchState, evidence: Counterexample) -> Refutation | None:
    """The refutation, if the constraint does fail at the point."""
    model = state.compiled.model
    if not refutes(model, evidence, state.instance.parameters):
        return None
    (constraint,) = (c for c in model.constraints if c.name == evidence.constraint)
    sign = {">=": "negative", ">": "not positive", "==": "not zero"}[constraint.claim.sense]
    reason = f"{constraint.name!r} is {sign} {place_of(evidence.point)} (evaluated exactly)"
    return Refutation(reason, counterexample=evidence)


def place_of(point: Mapping[sp.Symbol, sp.Rational]) -> str:
    """A point in words."""
    values = (
        f"{x} = {value if value.q < _LONGEST_DENOMINATOR else repr(float(value))}"
        for x, value in point.items()
    )
    return f"at {', '.join(values)}" if point else "everywhere"
