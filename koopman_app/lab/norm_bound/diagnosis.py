"""Why there is no certificate, and what to try."""

from collections.abc import Sequence

import numpy as np

from koopman_app.lab.data.arrays import root_mean_square
from koopman_app.lab.norm_bound.consistent_set import ConsistentSet
from koopman_app.lab.norm_bound.sample_trials import SampleTrials
from koopman_app.lab.norm_bound.witnesses import at_one_point, at_several_points, unstable_modes
from koopman_app.lab.results.refusals import Witness
from koopman_app.lab.search.designer import Trial
from koopman_app.lab.search.refusal import AT_REST, Refusal, combination, inconclusive, paragraph
from koopman_app.paper.samples import TINY
from sosmodel.support import Floats, at_least

_WEAK_EXCITATION = 0.05  # of the variation across the boxes; less is worth a word in a refusal
_BOX_POINTS = 20_000  # random states at which the input's effect is tried
# A regressor is named in a weak combination if it has this share of the largest term or weight.
_SHOWN_TERM = 0.02
_SHOWN_WEIGHT = 0.2


def _vector(values: Floats) -> str:
    return f"({', '.join(f'{value + 0:.4g}' for value in values)})"


def data_refusal(consistent: ConsistentSet) -> Refusal | None:
    """What is wrong with the data themselves, if anything."""
    if not len(consistent.informative):
        return AT_REST
    if not consistent.contains(consistent.centre):
        return _emptiness(consistent)
    if not consistent.is_exciting:
        count, needed = len(consistent.informative), consistent.regressors.shape[1]
        few = f"{count} samples cannot determine {needed} regressors." if count < needed else ""
        lack = _excitation(consistent, always=True)
        return inconclusive("The consistent set is unbounded.", few, lack)
    return None


def _emptiness(consistent: ConsistentSet) -> Refusal:
    factor = consistent.tightness
    conflict = consistent.fitting.conflict()
    bounds = consistent.bounds
    noisy = (
        "If the data are noisy, state data.noise; otherwise check those samples, or enrich the "
        "lifting."
    )
    if not np.isfinite(factor):
        advice = (
            "The plant moved while at the equilibrium: correct the equilibrium, or state "
            "data.noise."
        )
    else:
        c_x, c_u, eta = (
            at_least(c * factor, 3) for c in (bounds.c_x, bounds.c_u, consistent.noise)
        )
        noise = f", noise = {eta:g}" if eta else ""
        advice = (
            f"The bounds would have to be {factor:.4g} times as large (c_x = {c_x:g}, "
            f"c_u = {c_u:g}{noise}); `koopman-sos bounds` lists other pairs. {noisy}"
        )
    if conflict is None:
        return inconclusive(
            "No model was found that fits the data within the bounds, though none is ruled out "
            f"exactly. {advice}",
        )
    return Refusal(
        "inconsistent",
        "The consistent set is empty: no bilinear model fits all samples within the bounds "
        "(proved exactly), so any guarantee would be vacuous. The conflict is among "
        f"{conflict.named(consistent.data.origins)}. {advice}",
        conflict.witness,
    )


def _excitation(consistent: ConsistentSet, always: bool = False) -> str:
    """The combination of regressors that varies least, if that is little or `always` is set."""
    share, direction = consistent.weakest_direction()
    if share > _WEAK_EXCITATION and not always:
        return ""
    weights = np.abs(direction)
    terms = weights * (root_mean_square(consistent.regressors) + TINY)
    is_shown = (terms > _SHOWN_TERM * terms.max()) | (weights > _SHOWN_WEIGHT * weights.max())
    names = consistent.system.regressor_names()
    weakest = combination(direction / direction[weights.argmax()], names, is_shown)
    return (
        f"There is too little excitation: in the data, {weakest} varies only {share:.1g} times as "
        "much as it would across the boxes. Record samples that vary it, with inputs that do not "
        "follow from the state, or drop a lifting entry that the others determine."
    )


def pointwise_refusal(trials: SampleTrials) -> Refusal | None:
    """A lifted state at which the condition fails whatever the degrees, if one is found."""
    if (witness := at_one_point(trials)) is None:
        return None
    request, z = trials.spec.design, np.array(witness["point"])
    is_rate_fixed = "model" not in witness and (request.rho or request.contraction)
    return _infeasible(
        witness,
        f"The {request.condition} condition fails at z = {_vector(z)} for every degree and "
        f"denominator{' at the stated rate' if is_rate_fixed else ''}: the matrix cannot be "
        "positive semidefinite there (checked exactly).",
        _cause(trials, z, witness),
        _excitation(trials.consistent),
        _other_settings(trials) if is_rate_fixed else _remedy(trials, z),
    )


def _infeasible(witness: Witness, *sentences: str) -> Refusal:
    return Refusal("infeasible", paragraph(*sentences), witness)


def _cause(trials: SampleTrials, z: Floats, witness: Witness) -> str:
    c_u, m = trials.consistent.bounds.c_u, len(trials.spec.system.inputs)
    if "model" in witness:
        effect = (
            "the input loses its effect there" if z.any() else "the residual can cancel the input"
        )
        e = np.array(witness["direction"])
        return (
            f"A model that fits the data has the mode e = {_vector(e)} "
            f"with eigenvalue {witness['eigenvalue']:.6g}, and {effect}: its gain on that mode is "
            f"{witness['input_gain']:.2g}, within c_u = {c_u:g}."
        )
    for value, direction, gain in unstable_modes(trials):
        if np.linalg.norm(gain[:m]) <= c_u:
            return (
                f"The fitted model has the mode e = {_vector(direction)} with eigenvalue "
                f"{value:.6g}, on which the input's gain is {np.linalg.norm(gain[:m]):.2g}: a "
                f"residual within c_u = {c_u:g} can cancel it."
            )
    return (
        "No single feedback copes with all the models and residuals that the data and the bounds "
        "allow."
    )


def _remedy(trials: SampleTrials, z: Floats) -> str:
    system, rows = trials.spec.system, trials.spec.rows
    if z.any():
        return 'Try condition = "regional" or "state", which keep away from that point.'
    if rows == "lifted" and len(system.lifting) > len(system.states):
        return (
            'Try condition = "state" with residual.rows = "state", and the smaller bounds that '
            "`koopman-sos bounds` then gives."
        )
    return (
        "Try smaller bounds if `koopman-sos bounds` allows them, smaller boxes, or more data. If "
        "the plant's mode is uncontrollable, no controller exists."
    )


def last_refusal(trials: SampleTrials, failures: Sequence[Trial]) -> Refusal:
    """The verdict when the trials failed, and no single point refutes the condition."""
    request = trials.spec.design
    hints = [_lost_input(trials), _excitation(trials.consistent)]
    if (witness := at_several_points(trials)) is not None:
        points = " and ".join(map(_vector, np.array(witness["points"])))
        where = f"z = {points}"
        if request.condition != "global":
            where = f"x = {points}, with design.contains certified within the limits"
        head = (
            f"The {request.condition} condition fails for every degree and denominator: no one H "
            f"meets it at {where} (checked exactly)."
        )
        return _infeasible(witness, head, *hints, _other_settings(trials))

    undecided = [trial for trial in failures if trial.solution.status != "infeasible"]
    if undecided or not failures:
        detail = undecided[-1].solution.reason if undecided else "no trial could be set up"
        head = f"No certificate was found, and none is ruled out: {detail}."
    else:
        degrees = sorted({trial.plan.degree for trial in failures})
        tried = f"degree {' or '.join(map(str, degrees))} on the regions tried"
        tried = f"alpha = {request.alpha}" if request.condition == "global" else tried
        head = f"There is no certificate with {tried}, and other degrees are not ruled out."
    higher = f"A higher design.{'alpha' if request.condition == 'global' else 'degree'} may help."
    return inconclusive(head, *hints, _other_settings(trials), higher)


def _lost_input(trials: SampleTrials) -> str:
    """Where, in the set that must be certified, the fitted model's input loses its effect."""
    system = trials.spec.system
    box = trials.spec.design.contains
    m = len(system.inputs)
    if box is None:
        return ""
    x = np.random.default_rng(0).uniform(box[:, 0], box[:, 1], (_BOX_POINTS, len(box)))
    for *_, gain in unstable_modes(trials):
        effects = gain[:m] + system.lift(x) @ gain[m:].reshape(m, -1).T
        sizes = np.nan_to_num(np.linalg.norm(effects, axis=1), nan=np.inf)
        if sizes.min() <= trials.consistent.bounds.c_u:
            return (
                "In the fitted model the input loses its effect on an unstable mode near x = "
                f"{_vector(x[sizes.argmin()])}."
            )
    return ""


def _other_settings(trials: SampleTrials) -> str:
    design, system = trials.spec.design, trials.spec.system
    N = len(system.lifting)
    if design.condition != "global":
        remedies = [] if design.contains is None else ["a smaller design.contains"]
        if design.contraction is not None:
            remedies.append("a slower design.contraction")
        return f"Try {', '.join([*remedies, 'wider input limits'])} or smaller bounds."
    is_stable = np.abs(np.linalg.eigvals(trials.consistent.centre[:, :N])).max() < 1
    if len(system.inputs) <= N and not is_stable:
        return (
            "The fitted model is not open-loop stable, and with no more inputs than lifted states "
            'condition (10) needs one that is. Try condition = "state" or "regional".'
        )
    return f"Try {'a larger design.rho, ' if design.rho else ''}smaller bounds or more data."
