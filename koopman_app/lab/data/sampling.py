"""Generating samples of a plant whose equations are known."""

from collections.abc import Sequence

import numpy as np

from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.errors import InputError
from koopman_app.lab.spec.spec import Spec
from koopman_app.lab.spec.system import System
from sosmodel.support import Floats

MAX_SAMPLES = 1_000_000  # more would take minutes to simulate, and add nothing to a design
_LOG_ROWS = 4000
_SET_POINT_HELD, _DITHER_HELD = 100, 8  # samples; the second is the longest of random lengths
_LOG_TOLERANCE = 1e-7  # of each step; far below what a sensor resolves


def sample(spec: Spec, count: int | None = None, seed: int = 0) -> Dataset:
    """Draw x and u uniformly from their boxes, and hold u on the true plant for one interval.

    Parameters
    ----------
    spec
        It must have `system.dynamics`.
    count
        By default 200. With `residual.from_data` it is 4,000, and every second sample is pulled
        towards the equilibrium by a random factor, since the bound must be seen there too.
    seed
        The same seed gives the same samples.

    Examples
    --------
    >>> ka.sample(spec, 50).x.shape
    (50, 1)
    """
    if count is None:
        count = 4000 if spec.from_data else 200
    if not 1 <= count <= MAX_SAMPLES or seed < 0:
        raise InputError(
            f"the number of samples is 1 to {MAX_SAMPLES:,}, and the seed is not negative"
        )
    random, system = np.random.default_rng(seed), spec.system
    points = np.hstack([system.states.uniform(random, count), system.inputs.uniform(random, count)])
    if spec.from_data:
        offsets = points[1::2] - system.equilibrium
        points[1::2] = system.equilibrium + offsets * random.uniform(0, 1, (len(offsets), 1))
    return simulate_steps(system, *np.hsplit(points, [len(system.states)]))


def closed_loop_log(
    system: System, gain: Sequence[float], set_points: Sequence[float], dither: float
) -> str:
    """A CSV file with one seeded run of a plant with one input, as a lab would record it.

    The input is ``gain @ (set point - x)`` plus a random signal up to `dither`. The set point steps
    at random, by up to `set_points` from the equilibrium.
    """
    random = np.random.default_rng(0)
    added = np.repeat(random.uniform(-1, 1, _LOG_ROWS), 1 + random.choice(_DITHER_HELD, _LOG_ROWS))
    shares = np.repeat(random.uniform(-1, 1, _LOG_ROWS), _SET_POINT_HELD)
    x, lines = system.states.equilibrium, [",".join(["time", *system.names])]
    for k in range(_LOG_ROWS):
        target = system.states.equilibrium + shares[k] * np.array(set_points)
        u = system.inputs.equilibrium + np.dot(gain, target - x) + dither * added[k]
        u = np.clip(u, *system.inputs.box.T)
        lines.append(",".join(f"{value:.9g}" for value in (k * system.sampling_time, *x, *u)))
        x = system.step(x[None], u[None], _LOG_TOLERANCE)[0]
    return "\n".join(lines) + "\n"


def simulate_steps(system: System, x: Floats, u: Floats) -> Dataset:
    """The samples that start at these states and inputs."""
    x_next = system.step(x, u)
    bad = np.flatnonzero(~np.isfinite(x_next).all(axis=1))
    if len(bad):
        raise InputError(
            f"system.dynamics cannot be integrated from x = {x[bad[0]]}, u = {u[bad[0]]}"
        )
    return Dataset(x, u, x_next)
