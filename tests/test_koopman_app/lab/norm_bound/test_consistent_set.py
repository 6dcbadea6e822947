"""Lemma 1's set, against samples whose fault is planted."""

import numpy as np
import pytest

import koopman_app as ka
from koopman_app.lab.conditions.decrease import transformed_data_matrices


def test_a_conflict_names_the_sample_that_was_spoiled(spec_of):
    spec = spec_of("bilinear")
    data = ka.sample(spec, 60)
    assert ka.ConsistentSet(spec, data).conflict() is None

    spoiled = data.x_next.copy()
    spoiled[17] += 0.01
    data = ka.Dataset(data.x, data.u, spoiled)
    conflict = ka.ConsistentSet(spec, data).conflict()
    assert conflict[0] == 17
    assert ka.ConsistentSet(spec, data.take(conflict)).tightness > 1


def test_the_data_matrices_give_each_samples_room_under_a_model(spec_of):
    spec = spec_of("bilinear")
    data = ka.sample(spec, 5)
    sigma = ka.ConsistentSet(spec, data)
    N, denominator = transformed_data_matrices(sigma, np.arange(5), 1, np.eye(4))
    x, u, x_next = data.x[:, 0], data.u[:, 0], data.x_next[:, 0]
    room = (2e-4 * abs(x) + 6e-4 * abs(u)) ** 2 - (x_next - 1.01 * x - 0.01 * (1 + x) * u) ** 2
    row = np.array([1, 1.01, 0.01, 0.01])
    assert row @ (N / denominator).astype(float) @ row == pytest.approx(room, rel=1e-6)
