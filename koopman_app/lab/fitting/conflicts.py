"""The models that fit samples within given radii: the best of them, or samples that none fits."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from koopman_app.lab.fitting.minimax import Minimax, minimax
from koopman_app.lab.results.refusals import Witness, shortfall
from koopman_app.paper.samples import norms
from sosmodel.support import Floats, Ints, at_most

_LEAST_SHARE = 1e-3  # of the largest multiplier; a short witness without the rest is tried first
_NAMED = 5  # samples in a message; the witness has them all
_ROUND_DOWN = 1 - 1e-15  # makes up for the rounding of a rational to a float
_LARGEST = 1e200  # A sample over its radius is clipped here, so that sums cannot overflow.


class Conflict(NamedTuple):
    """The samples, the weightiest first. Their radii must grow by `factor` at least, exactly."""

    samples: Ints
    multipliers: Floats
    factor: float

    @property
    def witness(self) -> Witness:
        """The conflict as result.json stores it."""
        return {
            "factor": None if self.factor == math.inf else self.factor,
            "samples": self.samples.tolist(),
            "multipliers": self.multipliers.tolist(),
        }

    def named(self, origins: Sequence[str]) -> str:
        """The first few samples."""
        names = [origins[k] for k in self.samples[:_NAMED]]
        return ", ".join(names if len(self.samples) <= _NAMED else [*names, "..."])


class FittingModels:
    """The models with ``|successors[k] - model @ regressors[k]| <= radii[k]`` for every sample k.

    Under the paper's bound that is Lemma 1's set. A bound for each row gives one for each row.
    """

    def __init__(self, regressors: Floats, successors: Floats, radii: Floats) -> None:
        self._tables = regressors, successors, radii
        self._moving = np.flatnonzero(regressors.any(axis=1))

    @cached_property
    def per_radius(self) -> tuple[Floats, Floats]:
        """The regressors and successors away from the equilibrium, each over its radius."""
        regressors, successors, radii = (table[self._moving] for table in self._tables)
        with np.errstate(over="ignore"):
            w, z_next = regressors / radii[:, None], successors / radii[:, None]
        return np.clip(w, -_LARGEST, _LARGEST), np.clip(z_next, -_LARGEST, _LARGEST)

    @cached_property
    def best(self) -> Minimax:
        """The model that uses the least share of the radii. It fits if any model does."""
        return minimax(*self.per_radius)

    def conflict(self) -> Conflict | None:
        """Find as few samples as will do, of which it is proved that no model fits them."""
        regressors, successors, radii = self._tables
        for which, y in self._suspects():
            least = shortfall(regressors[which], successors[which], radii[which], y)
            if least > 1:
                finite = at_most(float(min(least, 10**300)) * _ROUND_DOWN, 9)
                return Conflict(which, y, math.inf if least == math.inf else finite)
        return None

    def _suspects(self) -> Iterator[tuple[Ints, Floats]]:
        """Samples with multipliers: those that leave the equilibrium, then those that bind."""
        _, successors, radii = self._tables
        alone = np.setdiff1d(np.flatnonzero(norms(successors) > radii), self._moving)
        if len(alone):
            yield alone, successors[alone]
        if len(self._moving):
            shares = norms(self.best.duals)
            order = np.argsort(-shares)
            for kept in (order[shares[order] >= _LEAST_SHARE * shares.max()], order):
                which = self._moving[self.best.active[kept]]
                yield which, self.best.duals[kept] / radii[which, None]
