"""A few seeds of `tests/scripts/true_plants.py`."""

import pytest
from true_plants import PLANTS, Experiment

import koopman_app as ka

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(len(PLANTS)), ids=list(PLANTS))
def test_a_certificate_holds_on_the_true_plant(seed):
    experiment = Experiment(seed)
    result = ka.design(experiment.spec, experiment.data)
    result.verify()
    assert experiment.faults(result.controller) == []
