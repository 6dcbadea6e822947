"""Which row or direction blocks a design under a bound for each row, and what to try."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from koopman_app.conditions.row_bound import RowBound
from koopman_app.conditions.row_decrease import RowDecrease
from koopman_app.data.dataset import Dataset
from koopman_app.identification.regional_fits import RegionalFits
from koopman_app.rounding import combination
from koopman_app.spec.spec import Spec
from koopman_app.synthesis.designer import Problem, Refusal
from sosmodel.support import Floats

_WEAK_EXCITATION = 0.1  # of the strongest variation; less is worth a word in a refusal
_NO_ERROR = 1e-6  # what is left of a row's weights when it is taken as known; 0 is not allowed
_SHOWN = 0.05  # A signal is named in a direction of length 1 if it has this much of it.


@dataclass(frozen=True, eq=False)
class RowDiagnosis:
    """Finds the cause by asking whether a condition with fewer errors `can_stabilise` the plant."""

    problem: Problem
    fits: RegionalFits
    can_stabilise: Callable[[RowDecrease], bool]

    def refusal(self, objections: Sequence[str], tried: Sequence[RowDecrease]) -> Refusal:
        """Explain the failed trials. The condition is only sufficient, so nothing is ruled out."""
        if objections:
            cause = objections[0]
        elif tried:
            cause = self._cause(min(tried, key=lambda own: own.formulation.plan.sides.prod()))
        else:
            cause = (
                "No trial could be set up within the samples' range. Try a smaller design.contains."
            )
        lack = excitation(self.problem.spec, self.problem.data, _WEAK_EXCITATION)
        sentences = ["No certificate was found.", cause, lack]
        return Refusal("inconclusive", " ".join(filter(None, sentences)))

    def _cause(self, decrease: RowDecrease) -> str:
        every_row = np.ones(len(decrease.centre))
        if self._works(decrease, every_row):
            return self._too_large_a_set_or_offset(decrease.bound)
        if self._works(decrease, 0 * every_row):
            return self._uncertain_row(decrease)
        is_rate_fixed = self.problem.spec.design.contraction is not None
        advice = " Try a slower design.contraction." if is_rate_fixed else ""
        return _stuck_mode(decrease) + advice

    def _works(self, decrease: RowDecrease, kept: Floats) -> bool:
        """Whether the plant is stabilised with no offset, and only the `kept` rows' errors."""
        weights = decrease.bound.weights * np.maximum(kept, _NO_ERROR)[:, None]
        bound = replace(decrease.bound, weights=weights, offset=0 * kept)
        spread = decrease.spread * kept[:, None]
        return self.can_stabilise(replace(decrease, bound=bound, spread=spread))

    def _too_large_a_set_or_offset(self, bound: RowBound) -> str:
        spec = self.problem.spec
        if spec.design.contains is not None or not bound.offset.any():
            return (
                "A small set could be held. Try a smaller design.contains, or wider input limits."
            )
        row = int((bound.offset / self.fits.sides.mean(axis=1)).argmax())
        return (
            f"The next {spec.system.names[row]} is uncertain by {bound.offset[row]:.3g} even at "
            f"the equilibrium, so the state would not settle within {spec.design.floor:.3g} of "
            f"the level. {_advice_on_offset(spec)}"
        )

    def _uncertain_row(self, decrease: RowDecrease) -> str:
        names, steps = self.problem.spec.system.names, self.fits.steps
        slopes = decrease.bound.weights + decrease.slopes
        errors = slopes * np.diff(decrease.bound.system.box)[:, 0]
        worst_first = np.argsort(-errors.sum(axis=1) / np.maximum(steps, 1e-300))
        all_but = 1 - np.eye(len(steps))
        row = next((i for i in worst_first if self._works(decrease, all_but[i])), worst_first[0])
        k = int(errors[row].argmax())
        return (
            f"The next {names[row]} is too uncertain: by {slopes[row, k]:.3g} for each "
            f"unit of {names[k]}, where its typical step is {steps[row]:.3g}. "
            f"Record more samples that vary {names[k]} near the equilibrium, state "
            "data.sensor_noise if they are noisy, or add a state that is missing."
        )


def excitation(spec: Spec, data: Dataset, below: float) -> str:
    """Name the combination of signals that varies least, if that is by this share or less."""
    points = np.hstack([data.x, data.u])
    units = np.diff(spec.system.box)[:, 0] / 2
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov((points / units).T, bias=True)))
    if values[0] > below**2 * values[-1]:
        return ""
    direction, words = _in_plant_units(vectors[:, 0], units, spec.system.names)
    return (
        f"There is too little excitation: in the samples, {words} varies by only about "
        f"{np.std(points @ direction):.2g}. Record samples that vary it, such as with a random "
        "signal added to the input."
    )


def _advice_on_offset(spec: Spec) -> str:
    stated = spec.row_residual
    if stated is not None and stated.offset is None and (stated.sensor_noise + stated.noise).any():
        return (
            "The samples cannot tell a disturbance of that size from the stated noise. If you can "
            "vouch for a smaller one, state residual.offset. Else raise design.floor."
        )
    return "Check the equilibrium, record samples nearer to the equilibrium, or raise design.floor."


def _stuck_mode(decrease: RowDecrease) -> str:
    """Name the mode of the central model that does not decay, and that the inputs move least."""
    system = decrease.bound.system
    state_units, input_units = np.split(np.diff(system.box)[:, 0], [len(system.states)])
    A, B = system.linearisation(decrease.centre)
    A = A * state_units / state_units[:, None]
    B = B * input_units / state_units[:, None]
    values, vectors = np.linalg.eig(A.T)
    decays = np.abs(values) < min(1, np.abs(values).max())
    k = int(np.where(decays, np.inf, np.linalg.norm(vectors.T @ B, axis=1)).argmin())
    e = np.abs(vectors[:, k]) if values[k].imag else vectors[:, k].real
    _, mode = _in_plant_units(e, state_units, system.names)
    inputs = " and ".join(system.inputs.names)
    return (
        f"The samples show hardly any effect of {inputs} on the mode {mode}, which is multiplied "
        f"by {abs(values[k]):.6g} in each step. Record a run near the equilibrium with a larger "
        f"random signal added to {inputs}. If that shows none either, an actuator is missing."
    )


def _in_plant_units(weights: Floats, units: Floats, names: Sequence[str]) -> tuple[Floats, str]:
    """A combination of signals in these `units`, in the plant's own: as weights, and in words."""
    direction = weights / units
    direction /= direction[np.abs(weights).argmax()]
    return direction, combination(direction, names, np.abs(weights) > _SHOWN)
