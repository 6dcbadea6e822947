"""Which row or direction blocks a design under a bound for each row, and what to try."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from koopman_app.arrays import Floats
from koopman_app.conditions.row_decrease import RowDecrease
from koopman_app.spec.spec import Spec
from koopman_app.synthesis.designer import Refusal, Trial
from koopman_app.synthesis.goals import Contracts
from koopman_app.synthesis.rows.designer import RowDesigner
from koopman_app.synthesis.rows.start import excitation

_WEAK_EXCITATION = 0.1


def row_refusal(designer: RowDesigner, failures: Sequence[Trial], slow: float) -> Refusal:
    """The condition is only sufficient and the search local, so nothing is ruled out."""
    objections = [trial.objection for trial in failures if trial.objection]
    forms = [trial.form for trial in failures if isinstance(trial.form, RowDecrease)]
    cause = objections[0] if objections else _cause(designer, forms, slow)
    sentences = [
        "No certificate was found.",
        cause,
        excitation(designer.spec, designer.data, _WEAK_EXCITATION),
    ]
    return Refusal("inconclusive", " ".join(filter(None, sentences)))


def _cause(designer: RowDesigner, forms: Sequence[RowDecrease], slow: float) -> str:
    if not forms:
        return "No trial could be set up within the samples' range. Try a smaller design.contains."
    request, names = designer.spec.design, designer.spec.system.names

    def works(form: RowDecrease, kept: Floats) -> bool:
        """Whether it would be stabilised with no offset, and only these rows' errors."""
        weights = form.bound.weights * np.maximum(kept, 1e-6)[:, None]
        bound = replace(form.bound, weights=weights, offset=0 * kept)
        lighter = replace(form, bound=bound, spread=form.spread * kept[:, None])
        return bool(designer.run(lighter, Contracts(slow), exploring=True))

    form = min(forms, key=lambda form: form.formulation.plan.sides.prod())
    bound, rows = form.bound, np.eye(len(form.centre))
    if works(form, rows.sum(axis=0)):
        if request.contains is not None or not bound.offset.any():
            return (
                "A small set could be held. Try a smaller design.contains, or wider input limits."
            )
        row = int((bound.offset / designer.sides.mean(axis=1)).argmax())
        return (
            f"The next {names[row]} is uncertain by {bound.offset[row]:.3g} even at the "
            f"equilibrium, so the state would not settle within {request.floor:.3g} of the level. "
            + _advice_on_offset(designer.spec)
        )
    if not works(form, 0 * rows[0]):
        return _stuck(designer, form) + (
            " Try a slower design.contraction." if request.contraction else ""
        )
    widths = np.diff(bound.system.box)[:, 0] / 2
    errors = (bound.weights + form.slopes) * widths
    order = np.argsort(-errors.sum(axis=1) / np.maximum(designer.steps, 1e-300))
    row = next((i for i in order if works(form, 1 - rows[i])), order[0])
    k = int(errors[row].argmax())
    return (
        f"The next {names[row]} is too uncertain: by {errors[row, k] / widths[k]:.3g} for each "
        f"unit of {names[k]}, where its typical step is {designer.steps[row]:.3g}. "
        f"Record more samples that vary {names[k]} near the equilibrium, state data.sensor_noise "
        "if they are noisy, or add a state that is missing."
    )


def _advice_on_offset(spec: Spec) -> str:
    stated = spec.row_residual
    if stated is not None and stated.offset is None and (stated.sensor_noise + stated.noise).any():
        return (
            "The samples cannot tell a disturbance of that size from the stated noise. If you can "
            "vouch for a smaller one, state residual.offset. Else raise design.floor."
        )
    return "Check the equilibrium, record samples nearer to the equilibrium, or raise design.floor."


def _stuck(designer: RowDesigner, form: RowDecrease) -> str:
    """The mode of the central model that the inputs move least."""
    system = form.bound.system
    n, N, units = len(system.states), len(system.lifting), np.diff(system.box)[:, 0]
    A = form.centre[:, :N] @ np.array(system.jacobian, dtype=float) * units[:n] / units[:n, None]
    B = form.centre[:, N : N + len(system.inputs)] * units[n:] / units[:n, None]
    values, vectors = np.linalg.eig(A.T)
    k = int(
        (
            np.linalg.norm(vectors.T @ B, axis=1)
            + 1e9 * (np.abs(values) < min(1, np.abs(values).max()))
        ).argmin()
    )
    e = np.abs(vectors[:, k]) if values[k].imag else vectors[:, k].real
    direction = e / units[:n] / (e / units[:n])[np.abs(e).argmax()]
    mode = " ".join(
        f"{direction[j]:+.3g}*{system.names[j]}" for j in np.flatnonzero(np.abs(e) > 0.05)
    )
    inputs = " and ".join(system.inputs.names)
    return (
        f"The samples show hardly any effect of {inputs} on the mode {mode}, which is multiplied "
        f"by {abs(values[k]):.6g} in each step. Record a run near the equilibrium with a larger "
        f"random signal added to {inputs}. If that shows none either, an actuator is missing."
    )
