"""What the data say about Lemma 1's set: a central member, a conflict, and weak directions."""

from functools import cached_property

import numpy as np

from koopman_app.arrays import Floats, Ints
from koopman_app.identification.conflicts import Conflict, find_conflict
from koopman_app.identification.minimax import Minimax, minimax
from koopman_app.paper.lemma1 import Sigma, per_radius

_BOX_POINTS = 2000


class ConsistentSet(Sigma):
    """All Theta = [A B B~] with ``|z_i+ - Theta w_i| <= c_x |z_i| + c_u |u_i| + noise`` for all i.

    The lifted samples are taken at their double-precision values, and the radii are rounded up.
    """

    @cached_property
    def _centre(self) -> Minimax:
        return minimax(*per_radius(self))

    @property
    def centre(self) -> Floats:
        """The model that uses the least share of the radii. It is a member if any model is."""
        return self._centre.model

    @property
    def tightness(self) -> float:
        """The least factor on all radii that leaves a member. Above 1, the set is empty."""
        return float(self.ratios(self.centre).max())

    def conflict(self) -> Ints | None:
        """Samples that no model fits together, the weightiest first, if that is proved exactly."""
        found = conflict_of(self)
        return None if found is None else found.samples

    @property
    def is_exciting(self) -> bool:
        """Whether the regressors have full rank, so that the set is bounded."""
        return bool(len(self.whitening.rows) == self.regressors.shape[1])

    def weakest_direction(self) -> tuple[float, Floats]:
        """The combination of regressors that varies least, and its size relative to the boxes."""
        system, random = self.system, np.random.default_rng(0)
        spread = system.regressors(
            system.states.uniform(random, _BOX_POINTS), system.inputs.uniform(random, _BOX_POINTS)
        )
        spread = spread[np.isfinite(spread).all(axis=1)]
        units = np.sqrt((spread**2).mean(axis=0))
        reference = np.linalg.qr(spread / units, mode="r") / np.sqrt(len(spread))
        inverse = np.linalg.pinv(reference, rcond=1e-10)
        if np.linalg.matrix_rank(reference, tol=1e-10) < len(units):  # The lifting repeats itself.
            return 0.0, np.linalg.svd(reference)[2][-1] / units
        white = self.regressors / units @ inverse
        values, vectors = np.linalg.eigh(white.T @ white / len(white))
        return float(np.sqrt(max(values[0], 0))), inverse @ vectors[:, 0] / units

    def most_telling(self, count: int) -> Ints:
        """About `count` samples that bound the set best: the tightest, and the most exciting."""
        white = per_radius(self)[0] @ self.whitening.rows.T
        scores = (self.ratios(self.centre)[self.informative], np.linalg.norm(white, axis=1))
        best = [np.argsort(-score)[: count // 3] for score in scores]
        spread = np.linspace(0, len(white) - 1, count // 3).astype(int)
        return np.asarray(self.informative[np.unique(np.concatenate([*best, spread]))])


def conflict_of(consistent: ConsistentSet) -> Conflict | None:
    """Samples that no model fits together, if that is proved."""
    tables = consistent.regressors, consistent.successors, consistent.radii
    fit = consistent._centre if len(consistent.informative) else None  # noqa: SLF001 (its module)
    return find_conflict(*tables, fit)
