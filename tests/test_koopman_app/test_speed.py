"""Trading size for speed, on plants whose loss is known in closed form."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from koopman_app.synthesis.goals import Keeps
from koopman_app.synthesis.speed import SpeedSearch

SLOW, KEPT, TOLERANCE = 1e-4, 0.96, 0.3
# The share of the set that is left at each decay, the decay at which it is KEPT, and a budget.
LOSSES = {
    "linear": (lambda decay: 1 - 50 * (decay - SLOW), 9e-4, 2),
    "steep": (lambda decay: 1 - 400 * (decay - SLOW), 2e-4, 2),
    "free up to a cliff": (lambda decay: float(decay <= 0.02), 0.02, 8),
    "linear up to a cliff": (lambda decay: (1 - 50 * (decay - SLOW)) * (decay <= 5e-4), 5e-4, 6),
}


class Outcome(SimpleNamespace):
    def __bool__(self):
        return self.solution.status == "solved"


@pytest.mark.parametrize("name", LOSSES)
def test_the_fastest_decay_that_keeps_the_set_is_found_in_few_trials(name):
    (share, best, budget), goals, solved = LOSSES[name], [], []

    def run(_form, goal):
        goals.append(goal)
        left, goal.share = share(decay := 1 - goal.contraction), None
        works = isinstance(goal, Keeps) or left >= goal.floors[0].item()
        solution = SimpleNamespace(status="solved" if works else "infeasible")
        return Outcome(solution=solution, decay=decay, value=lambda _: left)

    search = SpeedSearch(run, lambda _: None, 1 - SLOW, TOLERANCE, solved.append)
    search.trade(SimpleNamespace(formulation=None), np.eye(1), KEPT)
    assert 0 <= math.log(best / solved[-1].decay) <= TOLERANCE
    assert len(goals) <= budget
