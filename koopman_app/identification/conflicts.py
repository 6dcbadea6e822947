"""Samples that no model fits together."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from koopman_app.data.arrays import norms
from koopman_app.identification.minimax import Minimax
from koopman_app.results.refusals import Witness, shortfall
from koopman_app.rounding import at_most
from sosmodel.support import Floats, Ints

_LEAST_SHARE = 1e-3  # of the largest multiplier; a short witness without the rest is tried first
_ROUND_DOWN = 1 - 1e-15  # makes up for the rounding of a rational to a float


class Conflict(NamedTuple):
    """The samples, the weightiest first. Their radii must grow by `factor` at least, exactly."""

    samples: Ints
    multipliers: Floats
    factor: float

    @property
    def witness(self) -> Witness:
        """As result.json stores it."""
        return {
            "factor": None if self.factor == math.inf else self.factor,
            "samples": self.samples.tolist(),
            "multipliers": self.multipliers.tolist(),
        }

    def named(self, origins: Sequence[str]) -> str:
        """The first few samples."""
        return ", ".join(origins[k] for k in self.samples[:5]) + ", ..." * (len(self.samples) > 5)


def find_conflict(
    regressors: Floats, successors: Floats, radii: Floats, fit: Minimax | None
) -> Conflict | None:
    """As few samples as will do. `fit` is to those with a regressor, each over its radius."""
    moving = regressors.any(axis=1)
    alone = np.flatnonzero((norms(successors) > radii) & ~moving)
    tries = [(alone, successors[alone])] if len(alone) else []
    if fit is not None:
        order = np.argsort(-(shares := norms(fit.duals)))
        for kept in (order[shares[order] >= _LEAST_SHARE * shares.max()], order):
            which = np.flatnonzero(moving)[fit.active[kept]]
            tries.append((which, fit.duals[kept] / radii[which, None]))
    for which, y in tries:
        if (least := shortfall(regressors[which], successors[which], radii[which], y)) > 1:
            finite = at_most(float(min(least, 10**300)) * _ROUND_DOWN, 9)
            return Conflict(which, y, math.inf if least == math.inf else finite)
    return None
