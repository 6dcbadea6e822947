"""Trading size for speed, judged by a plain bisection on the same plant."""

import math

import numpy as np
import pytest

import koopman_app as ka
import sosmodel as sm
from koopman_app.lab.conditions.formulation import Plan
from koopman_app.lab.norm_bound.designer import LemmaDesigner
from koopman_app.lab.search.designer import Problem
from koopman_app.lab.search.explorer import Explorer
from koopman_app.lab.search.goals import WithinLimits
from koopman_app.lab.search.speed import SpeedSearch

KEPT, TOLERANCE = 0.96, 0.3


# The input limit binds on the first plant, so speed costs size at once. On the second it is free
# until that limit is reached.
@pytest.mark.parametrize(
    ("name", "region", "most_trials"), [("paper, state", 0.78, 2), ("bilinear", 0.4, 8)]
)
def test_the_fastest_decay_that_keeps_the_set_is_found_in_few_trials(
    name, region, most_trials, spec_of
):
    spec = spec_of(name)
    steps = []
    problem = Problem(spec, ka.sample(spec, 60), deadline=sm.Deadline(None, steps.append))
    explorer = Explorer(LemmaDesigner(problem))
    plan = Plan(0, 0, 3, (region,))
    W = explorer.maximise(plan, 0.0).W
    SpeedSearch(explorer, TOLERANCE).trade(plan, W, KEPT)
    last = explorer.solved[-1]
    assert sum("contraction" in step for step in steps) <= most_trials
    assert np.linalg.eigvalsh(last.W - KEPT * W)[0] >= -1e-9

    def solve(speed):
        return explorer.solve(plan, WithinLimits(1 - math.exp(speed), [KEPT * W])).solution

    best = sm.bisect(solve, math.log(1 - explorer.slow), 0, tolerance=0.01).value
    assert -0.01 <= best - math.log(1 - last.terms.rate.contraction) <= TOLERANCE
