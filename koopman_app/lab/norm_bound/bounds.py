"""Estimating the constants c_x and c_u of the residual bound."""

from dataclasses import dataclass

import numpy as np

from koopman_app.lab.data.arrays import root_mean_square
from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.data.lifted import LiftedData
from koopman_app.lab.data.logs import load_data
from koopman_app.lab.data.sampling import simulate_steps
from koopman_app.lab.errors import InputError
from koopman_app.lab.fitting.minimax import minimax
from koopman_app.lab.spec.spec import Spec
from koopman_app.lab.spec.system import Channel, System
from koopman_app.paper.samples import norms
from sosmodel.support import Floats

# Of c_u to c_x, in units of the typical state and input. Each gives one pair.
_RATIOS = (1 / 100, 1 / 10, 1 / 3, 1.0, 3.0, 10.0, 100.0)
_BOX_SAMPLES = 20_000  # points at which a known plant is evaluated; this takes milliseconds
_MOST_ROUNDS = 30  # of reweighting, which converges faster than linearly
_LEAST_GAIN = 1e-4  # relative; reweighting stops once it gains less
_ON_A_FACE = 0.3  # the share of coordinates put on the box's faces, where errors are largest
_DISTANCES = (1, 1, 1, 0.1, 1e-3)  # the bound shrinks with the distance, so near points count too


@dataclass(frozen=True)
class BoundEstimates:
    """Smallest pairs (c_x, c_u), from a high ratio of c_x to c_u down to a low one.

    These are estimates from below. `from_data` fits the samples, and `from_dynamics` fits dense
    simulated ones over the whole boxes. Either is empty if its source is not in the spec.
    """

    from_data: tuple[tuple[float, float], ...]
    from_dynamics: tuple[tuple[float, float], ...]
    typical_step: float
    notes: tuple[str, ...]


def estimate_bounds(spec: Spec, data: Dataset | None = None) -> BoundEstimates:
    """Find the smallest (c_x, c_u) under which some bilinear model fits, for several ratios.

    Parameters
    ----------
    spec
        It gives the lifting and the boxes.
    data
        The samples; by default those in the spec's files.

    Returns
    -------
    BoundEstimates
        These are estimates: samples cannot prove a bound.

    Examples
    --------
    >>> max(map(max, ka.estimate_bounds(spec, data).from_data)) < 1e-6  # the plant is linear
    True
    """
    system, rows, noise = spec.system, spec.rows, spec.data.noise
    if data is None and (spec.data.files or system.dynamics is None):
        data = load_data(spec)
    measured = None if data is None else data.within(system, spec.data.outside)
    dense = None if system.dynamics is None else _dense_samples(system)
    reference = measured or dense
    assert reference is not None
    lifted = LiftedData(system, reference, rows)
    typical = root_mean_square(lifted.norms)
    if not typical[0]:
        raise InputError(
            "every sample is at the equilibrium, so the data say nothing about the bounds"
        )
    directions = [
        np.array([1, ratio * typical[0] / (typical[1] or typical[0])]) for ratio in _RATIOS
    ]

    def front(samples: Dataset | None, noise: float) -> tuple[tuple[float, float], ...]:
        if samples is None:
            return ()
        lifted = LiftedData(system, samples, rows)
        pairs = [direction * _least_factor(lifted, direction, noise) for direction in directions]
        return tuple((float(c_x), float(c_u)) for c_x, c_u in pairs)

    change = lifted.successors - lifted.regressors[:, : lifted.successors.shape[1]]
    step = float(np.linalg.norm(change) / np.linalg.norm(lifted.norms[:, 0]))
    return BoundEstimates(front(measured, noise), front(dense, 0.0), step, reference.notes)


def _least_factor(lifted: LiftedData, direction: Floats, noise: float) -> float:
    """The least s for which the radii ``s * norms @ direction + noise`` leave a model."""
    base = lifted.norms @ direction
    if (norms(lifted.successors[base == 0]) > noise).any():
        return np.inf  # The plant left the equilibrium by itself.
    regressors, successors = lifted.regressors[base > 0], lifted.successors[base > 0]
    base = base[base > 0]
    radii, factor = base, np.inf
    # With noise this is a fractional program; Dinkelbach's iteration descends to its optimum.
    for _ in range(_MOST_ROUNDS if noise else 1):
        model = minimax(regressors / radii[:, None], successors / radii[:, None]).model
        errors = norms(successors - regressors @ model.T)
        previous, factor = factor, min(factor, max(float(((errors - noise) / base).max()), 0.0))
        if factor == 0 or factor > previous * (1 - _LEAST_GAIN):
            break
        radii = factor * base + noise
    return factor


def _dense_samples(system: System) -> Dataset:
    random = np.random.default_rng(0)

    def points(channel: Channel) -> Floats:
        """Worst ratios lie on the faces of the box, and near the equilibrium, so visit both."""
        inside = channel.uniform(random, _BOX_SAMPLES)
        faces = channel.box[np.arange(len(channel)), random.integers(0, 2, inside.shape)]
        offsets = (
            np.where(random.random(inside.shape) < _ON_A_FACE, faces, inside) - channel.equilibrium
        )
        return np.asarray(
            channel.equilibrium + offsets * random.choice(_DISTANCES, (_BOX_SAMPLES, 1))
        )

    return simulate_steps(system, points(system.states), points(system.inputs))
