"""The bounds for each row that a search may choose from: a smaller box has a smaller bound."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from koopman_app.lab.conditions.formulation import Plan
from koopman_app.lab.data.arrays import ratio, root_mean_square
from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.row_bound.estimate import Estimator, Fit, Unsupported
from sosmodel.support import Floats

_HARMLESS = 0.03  # of a typical step; a smaller error is not worth another fit
_SIZES_AN_OCTAVE = 2  # Boxes are rounded up to so many sizes, so that regions can share a fit.
_ROUNDING = 1e-6  # of such a size; less does not call for the next one
_SAME_SIDE = 1 + 1e-9  # A region's side may exceed its box's by the rounding of a subtraction.
_OFFSET_WEIGHT = 10  # An offset counts at the floor, which is about a tenth of the region.
# Of the input box; a smaller one has a smaller bound, and may give a larger set.
_INPUT_SHARES = (0.6, 0.35, 0.2)
_CURVED = 0.1  # An error of this share of an input's effect may shrink with the input's limits.


class RegionalFits:
    """The fit on the `whole` box, and with an `estimator` those on smaller boxes, made on demand.

    `sides` is how far that box reaches below and above the equilibrium, and `steps` is how much
    each state typically changes in one sample.
    """

    def __init__(self, whole: Fit, data: Dataset, estimator: Estimator | None) -> None:
        self._system = whole.bound.system
        self.whole, self._estimator = whole, estimator
        self._by_input_share = {1.0: [whole]}
        self._boxes: set[bytes] = set()
        self.sides = self._system.states.sides
        self.steps = root_mean_square(data.x_next - data.x)[: self._system.measured]

    @property
    def misses(self) -> Floats:
        """Each row's typical error on the whole box, in typical steps of that row."""
        return ratio(self.whole.misses, self.steps)

    @property
    def miss(self) -> float:
        """The largest of the `misses`."""
        return float(self.misses.max())

    def best_for(self, plan: Plan) -> Fit:
        """The fit whose errors are least on a plan's region, of those whose box holds it."""
        # A box between the region and the whole has more samples to fit to.
        for sides in (plan.sides, np.sqrt(plan.sides * self.sides)):
            if self._error(self._best_so_far(plan), plan.sides) > _HARMLESS:
                self._add(sides, plan.inputs)
        return self._best_so_far(plan)

    def input_shares(self) -> Iterator[float]:
        """Fit to ever smaller shares of the input box while that may help, and yield each share."""
        fit = self.whole
        for share in _INPUT_SHARES:
            fits = self._by_input_share[share] = []
            if self._rivals_an_input(fit):
                self._add(self.sides, share)
            if not fits:
                return
            yield share
            fit = fits[0]

    def _rivals_an_input(self, fit: Fit) -> bool:
        """Whether the bound's weights on some input are a fair share of that input's effect."""
        bound = fit.bound
        B = bound.system.linearisation(fit.centre)[1][: len(fit.centre)]
        per_width = 1 / self.sides[: len(B), 0]
        effect = per_width @ np.abs(B)
        error = per_width @ bound.weights[:, len(self.sides) :]
        return bool((error > _CURVED * effect).any())

    def _best_so_far(self, plan: Plan) -> Fit:
        fits = self._by_input_share[plan.inputs]
        holding = [
            fit for fit in fits if (plan.sides <= fit.bound.system.states.sides * _SAME_SIDE).all()
        ]
        return min(holding, key=lambda fit: self._error(fit, plan.sides), default=fits[0])

    def _add(self, sides: Floats, input_share: float) -> None:
        """Fit on a box that holds these sides, unless that was tried or the samples are too few."""
        octaves = np.ceil(_SIZES_AN_OCTAVE * np.log2(sides / self.sides) - _ROUNDING)
        state_shares = 2 ** (np.minimum(octaves, 0) / _SIZES_AN_OCTAVE)
        shares = np.vstack([state_shares, np.full((len(self._system.inputs), 2), input_share)])
        if self._estimator is None or shares.min() == 1 or shares.tobytes() in self._boxes:
            return
        self._boxes.add(shares.tobytes())
        whole = self._system.box
        centre = self._system.equilibrium[:, None]
        box = np.where(shares < 1, centre + shares * (whole - centre), whole)
        with suppress(Unsupported):
            self._by_input_share[input_share].append(self._estimator.fit(box))

    def _error(self, fit: Fit, sides: Floats) -> float:
        """A fit's errors at a far corner of a region, in typical steps, added over the rows."""
        bound = fit.bound
        system = bound.system
        reach = sides.max(axis=1)
        x = system.states.equilibrium + reach
        w = np.nan_to_num(np.abs(system.regressors(x[None], system.inputs.box[None, :, 1])[0]))
        corner = np.append(reach, system.inputs.sides.max(axis=1))
        errors = bound.at(corner[None])[0] + _OFFSET_WEIGHT * bound.offset + fit.spread @ w
        return float(ratio(errors, self.steps).sum())
