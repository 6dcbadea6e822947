"""A few seeds of `tests/scripts/planted.py`."""

import pytest
from planted import KINDS, outcome

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(6 * len(KINDS)))
def test_the_planted_answer_is_found(seed):
    verdict, _, solution = outcome(seed)
    assert verdict == "right", solution


@pytest.mark.parametrize("seed", range(3 * len(KINDS)))
def test_the_planted_answer_is_found_on_tilted_axes(seed):
    verdict, _, solution = outcome(seed, is_tilted=True)
    assert verdict == "right", solution
