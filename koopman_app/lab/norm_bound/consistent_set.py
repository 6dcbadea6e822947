"""What the data say about Lemma 1's set: a central member, a conflict, and weak directions."""

from functools import cached_property

import numpy as np

from koopman_app.lab.data.arrays import root_mean_square
from koopman_app.lab.data.lifted import LiftedSigma, Whitening, whiten
from koopman_app.lab.fitting.conflicts import FittingModels
from koopman_app.paper.samples import norms
from sosmodel.support import Floats, Ints

_BOX_POINTS = 2000  # random points that show how the regressors vary across the boxes
_DEPENDENT = 1e-10  # a singular value of those regressors that counts as 0


class ConsistentSet(LiftedSigma):
    """Lemma 1's set: the models that fit all samples within the paper's bound.

    These are all Theta = [A B B~] with ``|z_i+ - Theta w_i| <= c_x |z_i| + c_u |u_i| + noise``,
    where w = [z; u; u kron z]. The lifted samples are taken at their double-precision values, and
    the radii on the right are rounded up.

    Parameters
    ----------
    spec
        It gives the lifting, residual.c_x, residual.c_u and data.noise.
    data
        The samples.

    Examples
    --------
    >>> models = ka.ConsistentSet(spec, data)
    >>> models.contains(models.centre), models.is_exciting, models.conflict()
    (True, True, None)
    """

    @cached_property
    def fitting(self) -> FittingModels:
        """The set in the form that the fitting of either kind of bound takes."""
        return FittingModels(self.regressors, self.successors, self.radii)

    @cached_property
    def whitening(self) -> Whitening:
        """The least-squares model and the whitening, with each sample weighted by 1 / radius."""
        return whiten(*self.fitting.per_radius)

    def ratios(self, model: Floats) -> Floats:
        """Each sample's residual under a model, as a share of its radius."""
        errors = norms(self.successors - self.regressors @ model.T)
        with np.errstate(all="ignore"):
            return np.where(errors > 0, errors / self.radii, 0)

    @property
    def centre(self) -> Floats:
        """The model that uses the least share of the radii. It is a member if any model is."""
        return self.fitting.best.model

    @property
    def tightness(self) -> float:
        """The least factor on all radii that leaves a member. Above 1, the set is empty."""
        return float(self.ratios(self.centre).max())

    def conflict(self) -> Ints | None:
        """Samples that no model fits together, the weightiest first, if that is proved exactly."""
        found = self.fitting.conflict()
        return None if found is None else found.samples

    @property
    def is_exciting(self) -> bool:
        """Whether the regressors have full rank, so that the set is bounded."""
        return bool(len(self.whitening.rows) == self.regressors.shape[1])

    def weakest_direction(self) -> tuple[float, Floats]:
        """The combination of regressors that varies least, and its size relative to the boxes."""
        system = self.system
        random = np.random.default_rng(0)
        spread = system.regressors(
            system.states.uniform(random, _BOX_POINTS), system.inputs.uniform(random, _BOX_POINTS)
        )
        spread = spread[np.isfinite(spread).all(axis=1)]
        units = root_mean_square(spread)
        reference = np.linalg.qr(spread / units, mode="r") / np.sqrt(len(spread))
        inverse = np.linalg.pinv(reference, rcond=_DEPENDENT)
        is_repetitive = np.linalg.matrix_rank(reference, tol=_DEPENDENT) < len(units)
        if is_repetitive:
            return 0.0, np.linalg.svd(reference)[2][-1] / units
        white = self.regressors / units @ inverse
        values, vectors = np.linalg.eigh(white.T @ white / len(white))
        return float(np.sqrt(max(values[0], 0))), inverse @ vectors[:, 0] / units

    def most_telling(self, count: int) -> Ints:
        """Choose about `count` samples that bound the set best: the tightest, the most exciting."""
        white = self.fitting.per_radius[0] @ self.whitening.rows.T
        scores = (self.ratios(self.centre)[self.informative], np.linalg.norm(white, axis=1))
        best = [np.argsort(-score)[: count // 3] for score in scores]
        spread = np.linspace(0, len(white) - 1, count // 3).astype(int)
        return np.asarray(self.informative[np.unique(np.concatenate([*best, spread]))])
