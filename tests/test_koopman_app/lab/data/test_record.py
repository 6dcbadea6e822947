"""Runs, memories and rounded stamps, against plain loops."""

import numpy as np
import pytest

import koopman_app as ka
from koopman_app.lab.data.record import filtered


def test_a_memory_is_that_of_the_plain_loop_and_starts_anew_in_each_run():
    random = np.random.default_rng(0)
    matrix, drive = random.uniform(-0.45, 0.45, (2, 2)), random.normal(size=(300, 2))
    ages = np.concatenate([np.arange(length) for length in (1, 130, 2, 167)])
    expected = np.zeros_like(drive)
    for k in np.flatnonzero(ages):
        expected[k] = matrix @ expected[k - 1] + drive[k - 1]
    assert filtered(matrix, drive, ages) == pytest.approx(expected)


def paired(stamps, period):
    """By how many rows of the true clock each sample steps."""
    system = {"states": ["x"], "inputs": ["u"], "sampling_time": period}
    system |= {"state_box": [[-1, 1e5]], "input_box": [[-1, 1]]}
    spec = ka.Spec.from_dict({"system": system, "residual": {"from_data": True}})
    time, rows = np.transpose(stamps)
    data = ka.load_data(spec, {"time": time, "x": rows, "u": 0 * rows})
    return (data.x_next - data.x).ravel()


@pytest.mark.parametrize("style", [".5g", ".2f", ".3f"])
def test_rounded_stamps_lose_no_step_and_a_gap_is_still_one(style):
    rows = np.delete(np.arange(12_000, 14_000), [700, 701, 1500, 1501, 1502])
    steps = paired([(float(format(k / 129, style)), k) for k in rows], 1 / 129)
    assert (steps == 1).all()
    assert len(steps) >= len(rows) - 12


def test_short_stamps_do_not_excuse_a_wrong_sampling_time():
    with pytest.raises(ka.InputError, match=r"typical step is 0\.01"):
        paired([(k / 100, k) for k in range(200)], 1 / 129)
