"""Generating samples of a plant whose equations are known."""

import numpy as np

from koopman_app.data.dataset import Dataset
from koopman_app.errors import InputError
from koopman_app.spec.spec import Spec
from koopman_app.spec.system import System
from sosmodel.support import Floats

MAX_SAMPLES = 1_000_000  # more would take minutes to simulate, and add nothing to a design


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


def simulate_steps(system: System, x: Floats, u: Floats) -> Dataset:
    """The samples that start at these states and inputs."""
    x_next = system.step(x, u)
    if len(bad := np.flatnonzero(~np.isfinite(x_next).all(axis=1))):
        raise InputError(
            f"system.dynamics cannot be integrated from x = {x[bad[0]]}, u = {u[bad[0]]}"
        )
    return Dataset(x, u, x_next)
