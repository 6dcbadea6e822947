"""The first bound on the whole boxes, or what is wrong with the data."""

from dataclasses import replace

import numpy as np

from koopman_app.arrays import Floats, norms
from koopman_app.conditions.row_bound import Polytopes, stated_bound
from koopman_app.conditions.row_decrease import Assumption
from koopman_app.data.dataset import Dataset
from koopman_app.identification.conflicts import find_conflict
from koopman_app.identification.coverage import place
from koopman_app.identification.estimate import Estimator, Fit, Unsupported
from koopman_app.identification.hull import find_hull
from koopman_app.identification.minimax import minimax
from koopman_app.spec.spec import RowResidual, Spec
from koopman_app.synthesis.designer import Effort, Refusal
from koopman_app.synthesis.rows.designer import RowDesigner

_ONE_SIDED = 0.02
_UNEXCITED = 0.01
_SHARES = (1.0, 0.7, 0.5, 0.3, 0.15)


def row_designer(
    spec: Spec, data: Dataset, stated: RowResidual, effort: Effort
) -> RowDesigner | Refusal:
    """The designer for a stated or an estimated bound."""
    if stated.weights is not None:
        fit = _stated_fit(spec, data, stated)
        return fit if isinstance(fit, Refusal) else RowDesigner(spec, data, effort, fit, None)
    system, points = spec.system, np.hstack([data.x, data.u])
    spans = np.column_stack([points.min(axis=0), points.max(axis=0)])
    offsets = spans - system.equilibrium[:, None]
    for k in np.flatnonzero((offsets * [-1, 1]).min(axis=1) <= _ONE_SIDED * np.diff(spans)[:, 0]):
        return Refusal(
            "inconclusive",
            f"The samples of {system.names[k]} span [{spans[k, 0]:.6g}, {spans[k, 1]:.6g}], which "
            f"does not surround its equilibrium {system.equilibrium[k]:.6g}. Record both sides.",
        )
    if lack := excitation(spec, data, _UNEXCITED):
        return Refusal("inconclusive", lack)
    effort.deadline.progress("estimating the residual bound")
    estimator, reasons = Estimator(spec, data, stated), []
    for share in _SHARES:
        box = spans.copy()
        if share < 1:
            box[: len(system.states)] = (system.equilibrium[:, None] + share * offsets)[
                : len(system.states)
            ]
        try:
            fit = estimator.fit(box)
        except Unsupported as reason:
            reasons.append(str(reason))
            continue
        return RowDesigner(
            spec, replace(data, notes=data.notes + _suggestion(fit)), effort, fit, estimator
        )
    return Refusal("inconclusive", f"No residual bound could be estimated. {reasons[0]}")


def excitation(spec: Spec, data: Dataset, below: float) -> str:
    """The combination of states and inputs that varies least, if that is by this share or less."""
    points = np.hstack([data.x, data.u])
    units = np.diff(spec.system.box)[:, 0] / 2
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov((points / units).T, bias=True)))
    if values[0] > below**2 * values[-1]:
        return ""
    direction = vectors[:, 0] / units / (vectors[:, 0] / units)[np.abs(vectors[:, 0]).argmax()]
    shown = np.flatnonzero(np.abs(vectors[:, 0]) > 0.05)
    combination = " ".join(f"{direction[k]:+.3g}*{spec.system.names[k]}" for k in shown)
    return (
        f"There is too little excitation: in the samples, {combination} varies by only about "
        f"{np.std(points @ direction):.2g}. Record samples that vary it, such as with a random "
        "signal added to the input."
    )


def _suggestion(fit: Fit) -> tuple[str, ...]:
    """The equilibrium of the fitted model that is nearest to the stated one, if they differ."""
    if not fit.drift.any():
        return ()
    system, model = fit.assumption.bound.system, fit.hull.member
    (n, m), units = (len(system.states), len(system.inputs)), np.diff(system.box)[:, 0]
    A, B = np.hsplit(model, [len(system.lifting), len(system.lifting) + m])[:2]
    slopes = np.hstack([A @ np.array(system.jacobian, dtype=float) - np.eye(n), B]) * units
    sizes: Floats = np.maximum(norms(slopes), np.finfo(float).tiny)
    change = np.linalg.lstsq(slopes / sizes[:, None], -fit.drift / sizes)[0]
    if np.abs(change).max() < 1e-6:
        return ()
    where = place(system, system.equilibrium + change * units)
    return (f"the plant does not rest at the stated equilibrium; the samples suggest {where}",)


def _stated_fit(spec: Spec, data: Dataset, stated: RowResidual) -> Fit | Refusal:
    bound, member = stated_bound(spec), np.zeros(stated_bound(spec).terms.shape)
    for _ in range(2 if stated.sensor_noise.any() else 1):  # The radii depend on the model's size.
        polytopes = Polytopes(bound, data, stated, np.abs(member))
        w, moving, fits = polytopes.regressors, polytopes.regressors.any(axis=1), []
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
    name = spec.system.names[row := int(ratios.argmax())]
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
