"""A residual bound for each row, and the models that fit the data under it. Not in the paper.

    x_i+ = theta_i' w + r_i,    |r_i| <= |D_i * (x, u)| + b_i,

in deviations from the equilibrium, with w = [z; u; u kron z]. A change of units only rescales it.
The theta_i that fit form a polytope.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat

from koopman_app.lab.conditions.sensors import noise_of, trusted
from koopman_app.lab.data.arrays import ABOVE_SUM
from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.data.lifted import LiftedData
from koopman_app.lab.data.record import held_out
from koopman_app.lab.errors import InputError
from koopman_app.lab.spec.residual import RowResidual
from koopman_app.lab.spec.spec import Spec
from koopman_app.lab.spec.system import System
from koopman_app.paper.samples import TINY, norms
from sosmodel.support import Bools, Floats, Ints, rationals


@dataclass(frozen=True, eq=False)
class RowBound:
    """The assumption: on the boxes of `system`, some model has its residuals within this bound.

    Row i of the model uses only the regressors in `terms[i]`. D is `weights`, and b is `offset`.
    A memory's rows are exact, so they have none of these.
    """

    system: System
    terms: Bools
    weights: Floats
    offset: Floats

    def at(self, deviations: Floats) -> Floats:
        """The bound on each row, for each row of (x, u)."""
        return np.asarray(norms(deviations[:, None] * self.weights) + self.offset)


class Hull(NamedTuple):
    """What shows a box around all models that fit; see `Polytopes.extreme`.

    `caps` bounds each entry of a model. For each row, `supports` has the samples for each term's
    upper bound, and then for each term's lower bound.
    """

    caps: Floats
    supports: list[Ints]


class Polytopes(LiftedData):
    """All Theta with ``|x_k+ - Theta w_k| <= radii_k`` in each row, for the samples in the boxes.

    Under sensor noise w_k is off too, so the radii hold only if ``|Theta| <= caps``. `extreme`
    shows that. Each radius is that sample's bound on the `residuals`, plus the `noise`. Without
    caps, the bound is one on a model's whole errors, so no noise is added.
    """

    def __init__(
        self, bound: RowBound, data: Dataset, stated: RowResidual, caps: Floats | None
    ) -> None:
        system = bound.system
        sensor_noise = np.zeros(len(system.states)) if caps is None else stated.sensor_noise
        self.bound = bound
        self.caps = np.zeros(bound.terms.shape) if caps is None else caps
        self.is_noisy = bool(sensor_noise.any())
        samples = np.flatnonzero(trusted(system.box, data, sensor_noise))
        self.is_held_out = held_out(len(data))[samples]
        super().__init__(system, data.take(samples), "state")

        deviations = np.abs(system.deviations(self.data.x, self.data.u))
        self.residuals = bound.at(deviations + np.append(sensor_noise, 0 * self.data.u[0]))
        self.noise = 0 * bound.offset if caps is None else noise_of(system, stated, caps)
        self.radii = np.maximum((self.residuals + self.noise) * ABOVE_SUM, TINY)

    def row(self, k: int) -> tuple[Floats, Floats, Floats]:
        """The regressors, the successors and the radii of row k."""
        return self.regressors, self.successors[:, [k]], self.radii[:, k]

    def errors(self, model: Floats) -> Floats:
        """``|x_k+ - Theta w_k|`` for each sample and row, with room for the rounding in it."""
        misses = np.abs(self.successors - self.regressors @ model.T)
        return np.asarray(misses + self.rounding_error(model))

    def contains(self, model: Floats) -> bool:
        """Whether the model is a member."""
        is_sparse = not model[~self.bound.terms].any()
        return is_sparse and bool((self.errors(model) * ABOVE_SUM <= self.radii).all())

    def extreme(self, row: int, direction: Floats, support: Ints) -> fmpq | None:
        """An exact bound on ``direction' theta`` in this row, from one sample for each term.

        With ``sum y_k w_k = direction`` it is ``sum y_k x_k+ + sum |y_k| radius_k``. If Theta were
        t > 1 times its caps, the radii would grow t-fold at most. So under noise the two sums must
        stay below the cap together: then no such Theta fits. None if either step fails.
        """
        terms = self.bound.terms[row]
        w = fmpq_mat(rationals(self.regressors[support][:, terms]).T.tolist())
        if not w.det():
            return None
        y = np.array(w.solve(fmpq_mat(rationals(direction[:, None]).tolist())).entries())
        centre = y @ rationals(self.successors[support, row])
        spread = np.abs(y) @ rationals(self.radii[support, row])
        cap = rationals(np.abs(direction)) @ rationals(self.caps[row, terms])
        return None if self.is_noisy and abs(centre) + spread >= cap else centre + spread

    def box(self, supports: list[Ints]) -> tuple[Floats, Floats] | None:
        """The centre and half-widths of a box that holds all members, or None if it is not shown.

        The `supports` are those of a `Hull`.
        """
        centre, spread = np.zeros((2, *self.bound.terms.shape))
        for row, (terms, of_row) in enumerate(zip(self.bound.terms, supports, strict=True)):
            axes = np.eye(terms.sum())
            for term, axis, up, down in zip(
                np.flatnonzero(terms), axes, *np.split(of_row, 2), strict=True
            ):
                high, minus_low = self.extreme(row, axis, up), self.extreme(row, -axis, down)
                if high is None or minus_low is None:
                    return None
                middle = rationals(float((high - minus_low) / 2)).item()
                centre[row, term] = float(middle)
                spread[row, term] = float(max(high - middle, middle + minus_low)) * ABOVE_SUM
        return centre, spread


def stated_bound(spec: Spec) -> RowBound:
    """The spec's own weights, on its whole boxes and for any bilinear model."""
    stated, system = spec.bound, spec.system
    if not isinstance(stated, RowResidual) or stated.weights is None or stated.offset is None:
        raise InputError("residual.weights is missing")
    terms = np.ones((len(system.states), len(system.regressor_names())), dtype=bool)
    return RowBound(system, terms, stated.weights, stated.offset)
