"""A certificate must hold for every disturbance that was in the log that it came from."""

import json

import numpy as np
import pytest

import koopman_app as ka

pytestmark = pytest.mark.slow
ROWS = 1500
NOISES = {
    "uniform": lambda random: random.uniform(-0.003, 0.003, ROWS),
    "normal": lambda random: random.normal(0, 0.002, ROWS),
    "Laplace": lambda random: random.laplace(0, 0.002, ROWS),
    "heavy tails": lambda random: 0.001 * random.standard_t(3, ROWS),
}
SYSTEM = {"states": ["x"], "inputs": ["u"], "sampling_time": 0.1}
SYSTEM |= {"state_box": [[-2, 2]], "input_box": [[-4, 4]]}
SPEC = ka.Spec.from_dict({"system": SYSTEM, "residual": {"from_data": True}})


def plant(x, u):
    return 1.04 * x + 0.25 * u


def designed(noise, seed):
    """The result from a closed-loop log, and the disturbances that acted in it."""
    random = np.random.default_rng(seed)
    gusts, x, u = NOISES[noise](random), [0.0], []
    for gust, added in zip(gusts, random.uniform(-2, 2, ROWS), strict=True):
        u.append(added - x[-1])
        x.append(plant(x[-1], u[-1]) + gust)
    log = {"time": 0.1 * np.arange(ROWS), "x": x[:-1], "u": u}
    return ka.design(SPEC, ka.load_data(SPEC, log)), gusts[:-1]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", NOISES)
def test_the_claim_survives_a_replay_of_the_log(noise, seed):
    result, gusts = designed(noise, seed)
    assert result.status == "certified"
    controller, grid = result.controller, np.linspace(-2, 2, 2001)[:, None]
    x = grid[controller.certifies(grid)]
    allowed = np.maximum(controller.contraction * controller.lyapunov(x), controller.floor)
    for gust in (gusts.min(), gusts.max()):
        assert (controller.lyapunov(plant(x, controller(x)) + gust) <= allowed).all()


def test_a_stored_bound_that_a_sample_exceeds_is_rejected(tmp_path):
    results = (designed("heavy tails", seed)[0] for seed in range(20))
    result = next(result for result in results if result.assumption.support.exceeded)
    stored = json.loads((file := result.save(tmp_path)).read_text())
    *weights, offset = np.transpose(stored["assumption"]["support"]["tried"]).tolist()
    stored["assumption"] |= {"weights": np.transpose(weights).tolist(), "offset": offset}
    file.write_text(json.dumps(stored))
    with pytest.raises(ka.ProofFailure, match="sample"):
        ka.load_result(file)


def test_the_controller_saturates_outside_its_region():
    controller = designed("uniform", 0)[0].controller
    assert controller([[1e3], [-1e3]]).ravel().tolist() == [-4, 4]
