"""The steps that look for exact evidence of infeasibility, where a ray does not simply round."""

from dataclasses import replace

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.exact import rationals
from sosmodel.sdp.instance import Instance
from sosmodel.search.findings import Findings
from sosmodel.search.lyapunov_instability import instabilities
from sosmodel.search.refutation import rays_on_faces
from sosmodel.solvers.native import NATIVE


def refute_by_structure(findings: Findings) -> None:
    """Follow up a ray in floats: as a saddle, or modulo irrational equations."""
    instance, compiled = findings.instance, findings.compiled
    if findings.proof is not None or (y := _rough_ray(findings)) is None:
        return
    for evidence in instabilities(instance.reduction, y, instance.degrees(), findings.effort):
        if findings.offer_instability(instance, evidence, y):
            return
    has_equations = any(c.domain.equalities for c in instance.form.model.constraints)
    if (
        has_equations
        and instance.reduction.source.doubt is not None
        and not compiled.passes.restriction
    ):
        _try_ray(findings, compiled.modulo_equations(instance))


def reduce_faces(findings: Findings) -> None:
    """Refute the program by a chain of exact rays."""
    if findings.proof is None:
        reason = "no certificate of this degree exists (dual rays on faces, checked exactly)"
        for face, ray in rays_on_faces(findings.instance.reduction, findings.effort):
            if findings.offer_ray(findings.instance, ray, reason, face):
                return


def _rough_ray(findings: Findings) -> Floats | None:
    instance = findings.instance
    if len(instance.reduction.source.margins) and not instance.reduction.sdp.b.any():
        y = _try_ray(findings, instance)
        return None if findings.is_decided else y
    return findings.attempts[0].answer.farkas if findings.attempts else None


def _try_ray(findings: Findings, instance: Instance) -> Floats | None:
    """Solve for a ray alone. Where zero is feasible but for its margins, those are put at 1."""
    reduction = instance.reduction
    sdp = reduction.sdp.without_objective()
    if not sdp.b.any():
        is_margin = np.isin(np.arange(instance.relaxation.cone.dimension), reduction.source.margins)
        sdp = replace(sdp, b=-(sdp.A @ reduction.marked(is_margin)))
    if (y := findings.effort.run(NATIVE, sdp).farkas) is not None:
        findings.offer_rough_ray(instance, rationals(y / np.abs(y).max()))
    return y
