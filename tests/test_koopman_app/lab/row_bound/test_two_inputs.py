"""A design from the log of two coupled tanks, each with its own pump, tried on the true plant."""

import numpy as np
import pytest

import koopman_app as ka

pytestmark = pytest.mark.slow
LEVELS = np.array([0.5, 0.3])  # m


def flows(h):
    between = 0.02 * (h[..., 0] - h[..., 1])
    return 0.03 * np.sqrt(h) + np.stack([between, -between], axis=-1)


def step(h, q):
    return h + q - flows(h)


def test_the_claim_holds_on_the_tanks():
    rest, random = flows(LEVELS), np.random.default_rng(0)
    system = {"states": ["h1", "h2"], "inputs": ["q1", "q2"], "sampling_time": 1.0}
    system |= {"state_box": [[0.1, 0.9], [0.05, 0.55]], "state_equilibrium": LEVELS}
    system |= {"input_box": [[-0.03, 0.08]] * 2, "input_equilibrium": rest}
    spec = ka.Spec.from_dict({"system": system, "residual": {"from_data": True}})
    h, rows = LEVELS, []
    for added in np.repeat(random.uniform(-0.02, 0.02, (700, 2)), 3, axis=0):
        q = rest + 0.1 * (LEVELS - h) + added
        rows.append([*h, *q])
        h = step(h, q)
    log = dict(zip(["h1", "h2", "q1", "q2"], np.transpose(rows), strict=True))
    controller = ka.design(spec, ka.load_data(spec, log)).controller

    points = LEVELS + random.uniform(-0.2, 0.2, (20_000, 2))
    points = points[controller.certifies(points)]
    assert len(points) > 500
    allowed = np.maximum(controller.contraction * controller.lyapunov(points), controller.floor)
    assert (controller.lyapunov(step(points, controller(points))) <= allowed).all()
    assert np.ptp(controller(points), axis=0).min() > 1e-3  # Both pumps take part.
