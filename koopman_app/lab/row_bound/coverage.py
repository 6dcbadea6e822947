"""Where there are samples. An estimate says nothing elsewhere, so the loop must stay there."""

import itertools
import math

import numpy as np

from koopman_app.lab.spec.system import System
from koopman_app.paper.samples import norms
from sosmodel.support import Bools, Floats

_PROBES = 2000  # points at which the boxes are searched for holes
# A hole is a ball that would hold a share of evenly spread samples. For a pair of signals, many
# samples allow a finer test.
_FINEST, _COARSEST, _SAMPLES_A_HOLE = 0.04, 0.1, 100
_INSIDE = 0.999  # of the samples; the few beyond are too sparse to speak for their surroundings
# A measurement differs from its memory by just the noise, so the samples are thin that way. A set
# that thin would be all floor. Where noise is over this share of the samples' spread, it sets the
# width, and the ellipsoid grows with its square: at a share of 1, to 70 times.
_NOISY = 0.12
_THINNEST = 1e-12  # of the widest variance; it keeps the ellipsoid's matrix invertible


def coverage(system: System, deviations: Floats, noise: Floats) -> Floats | None:
    """The R for which samples cover ``|R (x, u)| <= 1``; None if they fill the system's boxes.

    The samples and that ellipsoid are in `deviations` from the equilibrium. It has their shape, and
    ends at their edge or at the first hole. It is widened for the `noise` in each measured state.
    """
    units = np.diff(system.box)[:, 0] / 2
    samples = deviations / units
    probes = _probes(system) / units
    holes = probes[_is_hole(probes, samples)]
    if not len(holes):
        return None
    shape = samples.T @ samples / len(samples)
    whitening = _inverse_root(shape)
    edge = np.quantile(norms(samples @ whitening.T), _INSIDE)
    radius = min(edge, norms(holes @ whitening.T).min())
    noise = np.pad(noise, (0, len(units) - len(noise))) / units
    directions, shares, _ = np.linalg.svd(whitening * noise)
    widths = max(radius, _THINNEST) * np.hypot(1, (shares / _NOISY) ** 2)
    return np.asarray(directions.T @ whitening / widths[:, None] / units)


def _inverse_root(shape: Floats) -> Floats:
    values, vectors = np.linalg.eigh(shape)
    return np.asarray(vectors.T / np.sqrt(np.maximum(values, _THINNEST * values[-1]))[:, None])


def _probes(system: System) -> Floats:
    """Seeded deviations that a closed loop might have: any inputs, and a ball of states."""
    random, n = np.random.default_rng(0), len(system.states)
    directions = random.normal(size=(_PROBES, n))
    lengths = random.uniform(0, 1, (_PROBES, 1))
    states = directions / norms(directions)[:, None] * lengths
    shares = np.hstack([states, random.uniform(-1, 1, (_PROBES, len(system.inputs))) * lengths])
    below, above = np.vstack([system.states.sides, system.inputs.sides]).T
    return np.asarray(shares * np.where(shares < 0, below, above))


def _is_hole(probes: Floats, samples: Floats) -> Bools:
    """Which probes are far from all samples: in all signals together, or in some pair of them."""
    from scipy.spatial import KDTree  # slow to import

    is_hole = np.zeros(len(probes), dtype=bool)
    everything = range(samples.shape[1])
    for signals in map(list, (*itertools.combinations(everything, 2), everything)):
        size = len(signals)
        share = np.clip(_SAMPLES_A_HOLE / len(samples), _FINEST, _COARSEST)
        share = _COARSEST if size > 2 else share
        radius = 2 * (share * math.gamma(size / 2 + 1)) ** (1 / size) / math.sqrt(math.pi)
        is_hole |= KDTree(samples[:, signals]).query(probes[:, signals])[0] > radius
    return is_hole
