"""The first bound on the whole boxes, or what is wrong with the data."""

from dataclasses import replace

import numpy as np

from koopman_app.conditions.row_bound import Polytopes, stated_bound
from koopman_app.data.arrays import norms
from koopman_app.data.dataset import Dataset
from koopman_app.identification.conflicts import find_conflict
from koopman_app.identification.coverage import place
from koopman_app.identification.estimate import Estimator, Fit, Unsupported
from koopman_app.identification.hull import find_hull
from koopman_app.identification.minimax import minimax
from koopman_app.identification.regional_fits import RegionalFits
from koopman_app.results.assumption import Assumption
from koopman_app.spec.residual import RowResidual
from koopman_app.spec.spec import Spec
from koopman_app.spec.system import System
from koopman_app.synthesis.designer import Problem, Refusal
from koopman_app.synthesis.rows.designer import RowDesigner
from koopman_app.synthesis.rows.diagnosis import excitation
from sosmodel.support import Floats

_ONE_SIDED = 0.02  # of a signal's span; with less on one side, the equilibrium is not surrounded
_UNEXCITED = 0.01  # of the strongest variation; with less, no fit is worth trying
_BOX_SHARES = (1.0, 0.7, 0.5, 0.3, 0.15)  # of the states' span, until a bound is supported
_NEGLIGIBLE_SHIFT = 1e-6  # of the box; a smaller error of the equilibrium is not worth a note


def row_designer(problem: Problem, stated: RowResidual) -> RowDesigner | Refusal:
    """The designer for a stated or an estimated bound, or why the data do not give one."""
    spec, data = problem.spec, problem.data
    if stated.weights is not None:
        fit = _stated_fit(spec, data, stated)
        if isinstance(fit, Refusal):
            return fit
        return RowDesigner(problem, RegionalFits(fit, data, None))

    points = np.hstack([data.x, data.u])
    spans = np.column_stack([points.min(axis=0), points.max(axis=0)])
    if lack := _one_sided(spec.system, spans) or excitation(spec, data, _UNEXCITED):
        return Refusal("inconclusive", lack)
    problem.deadline.progress("estimating the residual bound")
    estimator = Estimator(spec, data, stated)
    reasons = []
    for share in _BOX_SHARES:
        try:
            fit = estimator.fit(_narrowed(spec.system, spans, share))
        except Unsupported as reason:
            reasons.append(reason)
            continue
        noted = replace(data, notes=data.notes + _suggestion(fit))
        return RowDesigner(replace(problem, data=noted), RegionalFits(fit, data, estimator))
    return Refusal("inconclusive", f"No residual bound could be estimated. {reasons[0]}")


def _one_sided(system: System, spans: Floats) -> str:
    """Name the first signal whose samples do not surround its equilibrium, if there is one."""
    for name, (low, high), centre in zip(system.names, spans, system.equilibrium, strict=True):
        if min(centre - low, high - centre) <= _ONE_SIDED * (high - low):
            return (
                f"The samples of {name} span [{low:.6g}, {high:.6g}], which does not surround its "
                f"equilibrium {centre:.6g}. Record both sides."
            )
    return ""


def _narrowed(system: System, spans: Floats, share: float) -> Floats:
    """The box of the samples, with the states drawn in to this share about the equilibrium."""
    box = spans.copy()
    if share < 1:
        n = len(system.states)
        centre = system.states.equilibrium[:, None]
        box[:n] = centre + share * (spans[:n] - centre)
    return box


def _suggestion(fit: Fit) -> tuple[str, ...]:
    """A note with the fitted model's equilibrium nearest to the stated one, if they differ."""
    if not fit.drift.any():
        return ()
    system = fit.assumption.bound.system
    units = np.diff(system.box)[:, 0]
    A, B = system.linearisation(fit.hull.member)
    slopes = np.hstack([A - np.eye(len(A)), B]) * units
    sizes: Floats = np.maximum(norms(slopes), np.finfo(float).tiny)
    change = np.linalg.lstsq(slopes / sizes[:, None], -fit.drift / sizes)[0]
    if np.abs(change).max() < _NEGLIGIBLE_SHIFT:
        return ()
    where = place(system, system.equilibrium + change * units)
    return (f"the plant does not rest at the stated equilibrium; the samples suggest {where}",)


def _stated_fit(spec: Spec, data: Dataset, stated: RowResidual) -> Fit | Refusal:
    """The models that fit under the spec's own weights, or why there are none or too many."""
    bound = stated_bound(spec)
    member = np.zeros(bound.terms.shape)
    for _ in range(2 if stated.sensor_noise.any() else 1):  # The radii depend on the model's size.
        polytopes = Polytopes(bound, data, stated, np.abs(member))
        w = polytopes.regressors
        moving = w.any(axis=1)
        fits = []
        if not moving.any():
            return Refusal(
                "inconclusive", "No sample is away from the equilibrium, within the boxes."
            )
        for successors, radii in zip(polytopes.successors.T, polytopes.radii.T, strict=True):
            scales = radii[moving, None]
            fits.append(minimax(w[moving] / scales, successors[moving, None] / scales))
        member = np.vstack([fit.model for fit in fits])
    polytopes = Polytopes(bound, data, stated, np.abs(member))
    if polytopes.contains(member):
        if (hull := find_hull(bound, data, stated, member)) is not None:
            return Fit(Assumption(bound, None), hull, np.zeros(len(member)))
        lack = excitation(spec, data, _UNEXCITED) or "Record more samples, or shorten the lifting."
        return Refusal("inconclusive", f"The samples do not bound the models that fit. {lack}")

    with np.errstate(over="ignore"):
        ratios = (polytopes.errors(member) / polytopes.radii).max(axis=0)
    row = int(ratios.argmax())
    name = spec.system.names[row]
    advice = (
        f"Its bound would have to be {ratios[row]:.3g} times as large. Raise its weights, state "
        "residual.offset or data.sensor_noise, or use residual.from_data = true."
    )
    tables = w, polytopes.successors[:, [row]], polytopes.radii[:, row]
    conflict = None if stated.sensor_noise.any() else find_conflict(*tables, fits[row])
    if conflict is None:
        return Refusal("inconclusive", f"No model was found that fits the next {name}. {advice}")
    return Refusal(
        "inconsistent",
        f"No model fits the next {name} within its bound (proved exactly). The conflict is among "
        f"{conflict.named(data.origins)}. {advice}",
        {"row": name, **conflict.witness},
    )
