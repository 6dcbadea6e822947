"""The steps that look for exact evidence of infeasibility, where a ray does not simply round."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.exact import floats, rationals
from sosmodel.sdp.instance import Instance
from sosmodel.search.effort import Effort
from sosmodel.search.findings import Finding, Refutation
from sosmodel.search.moments import Dual
from sosmodel.search.rounding.lyapunov_instability import instabilities
from sosmodel.search.rounding.rays import rays_on_faces
from sosmodel.search.state import SearchState
from sosmodel.search.steps.exact_findings import (
    refuted_as_unstable,
    refuted_by_ray,
    refuted_near_ray,
)
from sosmodel.solvers.native import NATIVE


def refute_by_structure(state: SearchState) -> Iterator[Finding]:
    """Follow up a ray in floats: as a Lyapunov instability, or modulo irrational equations."""
    if state.proof is not None:
        return
    instance, compiled = state.instance, state.compiled
    y = state.attempts[0].answer.farkas if state.attempts else None
    if len(instance.reduction.source.margins) and not instance.reduction.sdp.b.any():
        y, refutation = _solve_for_ray(state.effort, instance)
        if refutation is not None:
            yield refutation
            return
    if y is None:
        return
    for evidence in instabilities(instance.reduction, y, instance.degrees(), state.effort):
        if refutation := refuted_as_unstable(instance, evidence, y):
            yield refutation
            return
    has_equations = any(c.domain.equalities for c in instance.form.model.constraints)
    is_irrational = instance.reduction.source.error_bound is not None
    if has_equations and is_irrational and not compiled.passes.restriction:
        _, refutation = _solve_for_ray(state.effort, compiled.modulo_equations(instance))
        if refutation is not None:
            yield refutation


def reduce_faces(state: SearchState) -> Iterator[Finding]:
    """Refute the program by a chain of exact rays."""
    if state.proof is not None:
        return
    reason = "no certificate of this degree exists (dual rays on faces, checked exactly)"
    for face, ray in rays_on_faces(state.instance.reduction, state.effort):
        if refutation := refuted_by_ray(state.instance, ray, reason, face):
            if face is state.instance.reduction:
                refutation = replace(refutation, ray=Dual(state.instance, floats(ray), exact=ray))
            yield refutation
            return


def _solve_for_ray(effort: Effort, instance: Instance) -> tuple[Floats | None, Refutation | None]:
    """A ray in floats, and the refutation if one near it is exact.

    Where zero is feasible but for its margins, those are put at 1.
    """
    reduction = instance.reduction
    sdp = reduction.sdp.without_objective()
    if not sdp.b.any():
        is_margin = np.isin(np.arange(instance.relaxation.cone.dimension), reduction.source.margins)
        sdp = replace(sdp, b=-(sdp.A @ reduction.marked(is_margin)))
    y = effort.run(NATIVE, sdp).farkas
    if y is None:
        return None, None
    return y, refuted_near_ray(instance, rationals(y / np.abs(y).max()))
