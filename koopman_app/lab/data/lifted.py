"""The samples in lifted coordinates, and the least-squares model of them."""

from dataclasses import dataclass

import numpy as np

from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.errors import InputError
from koopman_app.lab.spec.spec import Spec, norm_bound_of
from koopman_app.lab.spec.system import System
from koopman_app.paper.lemma1 import Sigma
from koopman_app.paper.samples import norms, rounding_error
from sosmodel.support import Floats

_RANK_TOLERANCE = 1e-11  # of the largest singular value; below it, a direction is rounding
_LEAST_STEP = 1e-6  # of the state's size; units are chosen by the step, so it must not be 0
_LARGEST = 1e150  # its square is still a float


class LiftedData:
    """The samples as `regressors` w_i = [z; u; u kron z], `successors` z_i+ and `norms` of z, u."""

    def __init__(self, system: System, data: Dataset, rows: str) -> None:
        self.system, self.data = system, data
        self.regressors = system.regressors(data.x, data.u)
        count = system.measured if rows == "state" else len(system.lifting)
        self.successors = system.lift(data.x_next)[:, :count]
        finite = (np.abs(np.hstack([self.regressors, self.successors])) < _LARGEST).all(axis=1)
        if not finite.all():
            origin = data.origins[finite.argmin()]
            raise InputError(f"system.lifting is undefined or overflows at {origin}")
        ends = np.cumsum([len(system.lifting), len(system.inputs)])
        self._z, self._u, _ = np.split(self.regressors, ends, axis=1)
        self.norms = np.column_stack([norms(self._z), norms(self._u)])

    def rounding_error(self, model: Floats) -> Floats:
        """A bound on the rounding in each entry of ``successors - regressors @ model.T``."""
        return rounding_error(self.regressors, self.successors, model)


class LiftedSigma(LiftedData, Sigma):
    """Lemma 1's set for a spec's samples, under its `bounds` and its data.noise."""

    def __init__(self, spec: Spec, data: Dataset) -> None:
        self.bounds = bounds = norm_bound_of(spec)
        LiftedData.__init__(self, spec.system, data, spec.rows)
        samples = self._z, self._u, self.successors
        Sigma.__init__(self, *samples, bounds.c_x, bounds.c_u, spec.data.noise)


def typical_step(lifted: LiftedData) -> float:
    """The relative change of the state in one sample, which is near 1 - contraction."""
    n = len(lifted.system.states)
    before, after = lifted.regressors[:, :n].ravel(), lifted.successors[:, :n].ravel()
    size = float(norms(before))
    return float(np.clip(float(norms(after - before)) / size, _LEAST_STEP, 1)) if size else 1.0


@dataclass(frozen=True, eq=False)
class Whitening:
    """The least-squares `model`, and rows S that make ``S w`` white. Few rows mean low rank."""

    model: Floats
    rows: Floats


def whiten(regressors: Floats, targets: Floats) -> Whitening:
    """Fit ``targets = regressors @ model.T``, keeping the directions that the data excite."""
    sizes = norms(regressors.T)
    sizes = np.where(sizes > 0, sizes, 1)
    left, values, right = np.linalg.svd(regressors / sizes, full_matrices=False)
    kept = values > _RANK_TOLERANCE * values.max(initial=0)
    inverse = right[kept] / values[kept, None] / sizes
    return Whitening(targets.T @ left[:, kept] @ inverse, inverse * np.sqrt(len(regressors)))
