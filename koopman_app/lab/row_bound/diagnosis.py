"""What blocks a design under a bound for each row, and what to try."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from koopman_app.lab.conditions.row_decrease import RowDecrease
from koopman_app.lab.data.arrays import ratio
from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.data.record import Record
from koopman_app.lab.results.assumption import Assumption
from koopman_app.lab.row_bound.memory import delayed_rows, hidden_rows, is_input_smooth
from koopman_app.lab.row_bound.regional_fits import RegionalFits
from koopman_app.lab.search.refusal import Refusal, combination, inconclusive
from koopman_app.lab.spec.residual import RowResidual
from koopman_app.lab.spec.spec import Spec
from koopman_app.lab.spec.system import System
from koopman_app.paper.samples import norms
from sosmodel.support import Floats, at_least

_WEAK_EXCITATION = 0.1  # of the strongest variation; less is worth a word in a refusal
_UNEXCITED = 0.01  # of the same; with less, no fit is worth trying
_NO_ERROR = 1e-6  # what is left of a row's weights when it is taken as known; 0 is not allowed
_SHOWN = 0.05  # A signal is named in a direction of length 1 if it has this much of it.
_UNEXPLAINED = 0.5  # of a typical step; with such an error the model says little of modes or inputs
_FEW = 0.01  # of the samples; if fewer are in the ellipsoid that they cover, it is in a hole
_ABOVE_LEAST_FLOOR = 1.1  # for the floor that is advised; at the least one the set has no freedom
_TURNS = (2 * math.pi, 360)  # in radians and degrees
_NEAR_TURN = 0.1  # A jump within this share of a turn is an angle that wraps.


@dataclass(frozen=True, eq=False)
class RowDiagnosis:
    """Looks at the model's errors, and asks if a condition with fewer `can_stabilise` the plant."""

    spec: Spec
    record: Record
    fits: RegionalFits
    least_floor: float
    can_stabilise: Callable[[RowDecrease], bool]

    def refusal(self, tried: Sequence[RowDecrease], coverage: Floats | None) -> Refusal:
        """Explain the failed trials. The condition is only sufficient, so nothing is ruled out."""
        cause = (
            wrapping(self.record.system, self.record.data) or self._hole(coverage) or self._past()
        )
        if not cause and tried:
            cause = self._cause(
                min(tried, key=lambda decrease: decrease.formulation.plan.sides.prod())
            )
        cause = cause or "No trial fits within the samples' range. Try a smaller design.contains."
        lack = excitation(self.record.system, self.record.data, _WEAK_EXCITATION)
        return inconclusive("No certificate was found.", cause, lack)

    def _hole(self, coverage: Floats | None) -> str:
        system, data = self.record.system, self.record.usable
        points = system.deviations(data.x, data.u)
        if coverage is None or (norms(points @ coverage.T) <= 1).mean() >= _FEW:
            return ""
        signals = np.r_[: system.measured, len(system.states) : len(system.names)]
        shares = np.abs(points[:, signals] / np.abs(points[:, signals]).max(axis=0))
        nearest = norms(shares).argmin()
        values = np.append(data.x[nearest, : system.measured], data.u[nearest])
        pairs = zip(signals, values, strict=True)
        where = ", ".join(f"{system.names[k]} = {value:.4g}" for k, value in pairs)
        furthest = system.names[signals[shares[nearest].argmax()]]
        return (
            f"The samples leave a hole at the equilibrium: the nearest is at {where}. Record some "
            f"with {furthest} nearer to it."
        )

    def _past(self) -> str:
        """Name a row whose error follows from the sample before, if there is one."""
        record, system = self.record, self.record.system
        if system.memory is not None or not record.is_log:
            return ""
        for rows, cause in (
            (delayed_rows, "the input of the sample before, so the input acts with a delay"),
            (hidden_rows, "the sample before, so a state is missing from system.states"),
        ):
            found = rows(record)
            if len(found):
                return (
                    f"The next {self._name(found[0])} depends on {cause}. {self._advice_on_past()}"
                )
        return ""

    def _advice_on_past(self) -> str:
        if self.spec.design.memory is False:
            return "A controller with memory can make up for that: see design.memory."
        return (
            "No memory was found for it. Record a longer run, with a random signal on the inputs."
        )

    def _cause(self, decrease: RowDecrease) -> str:
        every_row = np.ones(len(decrease.centre))
        if self._works(decrease, every_row):
            return self._too_much_asked_or_offset(decrease)
        if self._works(decrease, 0 * every_row):
            return self._uncertain_row(decrease)
        shares = self.fits.misses
        if shares.max() > _UNEXPLAINED:
            return (
                f"The states and inputs explain little of how {self._name(shares.argmax())} moves: "
                f"the error is {shares.max():.0%} of its typical step. {self._advice_on_errors()}"
            )
        is_rate_fixed = self.spec.design.contraction is not None
        advice = " Or ask for a slower contraction or settling time." if is_rate_fixed else ""
        return _stuck_mode(self.fits.whole.assumption) + advice

    def _works(self, decrease: RowDecrease, kept: Floats) -> bool:
        """Whether the plant is stabilised with no offset, and only the `kept` rows' errors."""
        weights = decrease.bound.weights * np.maximum(kept, _NO_ERROR)[:, None]
        bound = replace(decrease.bound, weights=weights, offset=0 * kept)
        spread = decrease.spread * kept[:, None]
        return self.can_stabilise(replace(decrease, bound=bound, spread=spread))

    def _too_much_asked_or_offset(self, decrease: RowDecrease) -> str:
        request, offset = self.spec.design, decrease.bound.offset
        if request.contains is not None or not offset.any():
            return (
                "A small set could be held. Try a smaller design.contains, within the samples, or "
                "wider input limits."
            )
        if request.weights is not None and self.least_floor == math.inf:
            return "Some gain would do, but not that of these LQR weights. Try others, or none."
        row = (offset / self._widths).argmax()
        outcome = f"the state would not settle within {request.floor:.3g} of the level"
        advised = at_least(min(_ABOVE_LEAST_FLOOR * self.least_floor, 1), 2)
        if advised < 1:
            outcome += f", but with design.floor = {advised:g} it may"
        elif self.record.is_log:
            outcome = "the state could not be kept where the samples are"
        system = decrease.bound.system
        effect = np.abs(system.linearisation(decrease.centre)[1][row]) @ system.inputs.reach
        reach = f"by up to {effect:.3g} in a step" if effect else "only through other states"
        return (
            f"The next {self._name(row)} is uncertain by {offset[row]:.3g} even at the "
            f"equilibrium. Its typical error is {self.fits.whole.misses[row]:.3g}, and the inputs "
            f"move it {reach}. So {outcome}. {self._advice_on_errors()}"
        )

    def _uncertain_row(self, decrease: RowDecrease) -> str:
        steps, slopes = self.fits.steps, decrease.bound.weights + decrease.slopes
        errors = slopes * np.diff(decrease.bound.system.box)[:, 0]
        worst_first = np.argsort(-ratio(errors.sum(axis=1), steps))
        all_but = 1 - np.eye(len(steps))
        row = next((i for i in worst_first if self._works(decrease, all_but[i])), worst_first[0])
        system = self.record.system
        k = errors[row].argmax()
        name, advice = "the memory", ""
        if not system.measured <= k < len(system.states):
            name = self._name(k)
            advice = f"Record more samples that vary {name} near the equilibrium. "
        return (
            f"The next {self._name(row)} is too uncertain: by {slopes[row, k]:.3g} for each unit "
            f"of {name}, where its typical step is {steps[row]:.3g}. {advice}"
            f"{self._advice_on_errors()}"
        )

    def _advice_on_errors(self) -> str:
        """What is left to try, given what the spec states and what was tried."""
        stated = self.spec.bound
        assert isinstance(stated, RowResidual)
        if self.record.is_log and self.spec.design.memory is not False:
            if self.record.system.memory is None and is_input_smooth(self.record):
                return "The input is too smooth to fit a memory. Add a random signal to it."
            return (
                "No memory that was tried removes that error, so it is noise or a disturbance. "
                "Record larger motions, with a larger random signal added to the inputs."
            )
        if not (stated.sensor_noise + stated.noise).any():
            return (
                "Noise, a disturbance or a missing state may cause that. From a log, a controller "
                "with memory can make up for the first and the last."
            )
        if stated.offset is None:
            return (
                "The samples cannot tell a disturbance from the stated noise. If you can vouch for "
                "a smaller one, state residual.offset."
            )
        return "Record with less noise, or nearer to the equilibrium."

    @property
    def _widths(self) -> Floats:
        return np.asarray(self.fits.sides[: self.record.system.measured].mean(axis=1))

    def _name(self, signal: np.intp) -> str:
        return self.record.system.names[signal]


def wrapping(system: System, data: Dataset) -> str:
    """Name a state that jumps by a turn in a few samples, if there is one."""
    for name, steps in zip(system.names, np.abs(data.x_next - data.x).T, strict=False):
        for turn, text in zip(_TURNS, ('"2*pi"', "360"), strict=True):
            jumps = np.flatnonzero(np.abs(steps / turn - 1) < _NEAR_TURN)
            if len(jumps) and (np.delete(steps, jumps) < 3 * _NEAR_TURN * turn).all():
                return (
                    f"{name} jumps by a whole turn at {data.origins[jumps[0]]}. If it is an angle, "
                    f"state system.periods = {{{name} = {text}}}."
                )
    return ""


def excitation(system: System, data: Dataset, below: float = _UNEXCITED) -> str:
    """Name the combination of signals that varies least, if that is by this share or less."""
    points = np.hstack([data.x, data.u])
    signals = np.r_[: system.measured, len(system.states) : len(system.names)]
    units = np.diff(system.box)[signals, 0] / 2
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov((points / units).T, bias=True)))
    if values[0] > below**2 * values[-1]:
        return ""
    direction, words = _in_plant_units(vectors[:, 0], units, [system.names[k] for k in signals])
    return (
        f"There is too little excitation: in the samples, {words} varies by only about "
        f"{np.std(points @ direction):.2g}. Record samples that vary it, such as with a random "
        "signal added to the input."
    )


def _stuck_mode(assumption: Assumption) -> str:
    """Name the mode of the fitted model that does not decay, and that the inputs move least."""
    system = assumption.bound.system
    state_units, input_units = np.split(np.diff(system.box)[:, 0], [len(system.states)])
    A, B = system.linearisation(assumption.member)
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
