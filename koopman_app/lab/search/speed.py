"""The fastest contraction at which a set is still large enough. Speed is log(1 - contraction)."""

import math
from collections.abc import Callable, Sequence

import sosmodel as sm
from koopman_app.lab.conditions.formulation import Plan
from koopman_app.lab.search.designer import Trial
from koopman_app.lab.search.explorer import Explorer
from koopman_app.lab.search.goals import LargestShare, WithinLimits
from koopman_app.lab.search.settings import SETTINGS
from sosmodel.support import Floats

_FASTEST_PROBE = -1  # At a higher speed, the loss is no longer linear in the decay.


def best_decay(score: Callable[[float], float], start: float, fastest: float) -> float | None:
    """Double or halve a decay for as long as its score rises. None if every score tried is 0.

    A score of 0 says that the decay is too fast. It is asked for the same decay more than once.
    """
    slower = (start / SETTINGS.retreat**k for k in range(SETTINGS.retreats))
    if (decay := next(filter(score, slower), None)) is None:
        return None
    gain = SETTINGS.climb_gain
    for factor in (2, 1 / 2):
        before = decay
        while decay * factor <= fastest and score(decay * factor) > gain * score(decay):
            decay *= factor
        if decay != before:
            break
    return decay


class SpeedSearch:
    """Raises the speed from an explorer's slow contraction on, to a `tolerance` in speed.

    Each solved trial joins the explorer's `solved`.
    """

    def __init__(self, explorer: Explorer, tolerance: float) -> None:
        self._explorer = explorer
        self._tolerance = tolerance
        self._speed = math.log(1 - explorer.slow)

    def accelerate(self, plans: Sequence[Plan], holding: Sequence[Floats] = ()) -> None:
        """Bisect under each plan in turn, until that stops helping.

        The set must hold the ellipsoids of the matrices in `holding`.
        """
        has_gained = False
        for plan in plans:
            if not self._explorer.can_set_up(plan):
                return
            if self._bisect(plan, holding, limit=0.0):
                has_gained = True
            elif has_gained:
                return

    def trade(self, plan: Plan, W: Floats, kept: float) -> None:
        """Speed up a set that holds ``kept * W``, where W is the largest at the slow contraction.

        The share that is lost grows about linearly with the decay. So one trial measures the slope,
        and as a rule the next one is the last.
        """
        limit = self._predicted_speed(plan, W, kept)
        if self._speed < limit < 0 and self._solve(plan, [kept * W], limit, maximise=True):
            return
        self._bisect(plan, [kept * W], limit)

    def _predicted_speed(self, plan: Plan, W: Floats, kept: float) -> float:
        """A speed just under the one at which `kept` is left of W; 0 if no loss is seen."""
        probe = self._speed + math.log(SETTINGS.probe_decay)
        if probe >= _FASTEST_PROBE:
            return 0.0
        trial = self._explorer.solve(
            plan, LargestShare(self._explorer.contraction(math.exp(probe)), W)
        )
        if not trial:
            return 0.0
        loss = 1 - float(trial.value(trial.terms.share))
        if loss <= SETTINGS.measurable_loss:
            return 0.0
        gain = math.log1p((SETTINGS.probe_decay - 1) * (1 - kept) / loss)
        return min(self._speed + gain - self._tolerance / 4, 0.0)

    def _bisect(self, plan: Plan, holding: Sequence[Floats], limit: float) -> bool:
        """Raise the speed towards a limit, and return whether it rose."""
        start = self._speed + self._tolerance
        if start >= limit:
            return False

        def solve(speed: float) -> sm.Solution:
            return self._solve(plan, holding, speed).solution

        reached = sm.bisect(solve, start, limit, tolerance=self._tolerance).value
        if reached is None:
            return False
        self._speed = reached
        return True

    def _solve(
        self, plan: Plan, holding: Sequence[Floats], speed: float, *, maximise: bool = False
    ) -> Trial:
        goal = WithinLimits(self._explorer.contraction(math.exp(speed)), holding, maximise)
        trial = self._explorer.solve(plan, goal)
        if trial:
            self._explorer.solved.append(trial)
        return trial
