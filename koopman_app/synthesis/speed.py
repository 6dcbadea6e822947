"""The fastest contraction at which a set is still large enough. Speed is log(1 - contraction)."""

import math
from collections.abc import Callable, Iterable

import sosmodel as sm
from koopman_app.arrays import Floats
from koopman_app.results.proof import Form
from koopman_app.synthesis.designer import Trial
from koopman_app.synthesis.goals import Fits, Goal, Keeps

_PROBE = 4  # times the slow decay
_MEASURABLE = 0.01  # A smaller loss drowns in the trials' tolerance.


class SpeedSearch:
    """From the `slow` contraction on, to a `tolerance` in speed. `solved` gets each success."""

    def __init__(
        self, run: Callable[[Form, Goal], Trial], progress: Callable[[str], None], slow: float,
        tolerance: float, solved: Callable[[Trial], None],
    ) -> None:  # fmt: skip
        self._run, self._progress, self._solved = run, progress, solved
        self._speed, self._tolerance = math.log(1 - slow), tolerance

    def accelerate(self, forms: Iterable[Form | None], floors: list[Floats]) -> None:
        """Bisect on growing regions, until that stops helping."""
        has_gained = False
        for form in forms:
            if form is None:
                return
            if self._bisect(form, floors, 0.0):
                has_gained = True
            elif has_gained:
                return

    def trade(self, form: Form, W: Floats, kept: float) -> None:
        """For a set that holds ``kept * W``, where W is the largest at the slow contraction.

        The share that is lost grows about linearly with the decay. So one trial measures the slope,
        and as a rule the next one is the last.
        """
        probe, limit = self._speed + math.log(_PROBE), 0.0
        goal = Keeps(form.formulation, self._contraction(min(probe, -1)), W)
        if probe < -1 and (trial := self._run(form, goal)):
            if (loss := 1 - float(trial.value(goal.share))) > _MEASURABLE:
                gain = math.log1p((_PROBE - 1) * (1 - kept) / loss)
                limit = min(self._speed + gain - self._tolerance / 4, limit)
            if self._speed < limit < 0 and self._at(form, [kept * W], limit, maximise=True):
                return
        self._bisect(form, [kept * W], limit)

    def _bisect(self, form: Form, floors: list[Floats], limit: float) -> bool:
        if (start := self._speed + self._tolerance) >= limit:
            return False

        def solve(speed: float) -> sm.Solution:
            return self._at(form, floors, speed).solution

        reached = sm.bisect(solve, start, limit, tolerance=self._tolerance).value
        self._speed = self._speed if reached is None else reached
        return reached is not None

    def _at(
        self, form: Form, floors: list[Floats], speed: float, *, maximise: bool = False
    ) -> Trial:
        if trial := self._run(
            form, Fits(form.formulation, self._contraction(speed), floors, maximise)
        ):
            self._solved(trial)
        return trial

    def _contraction(self, speed: float) -> float:
        contraction = 1 - float(f"{math.exp(speed):.4g}")
        self._progress(f"trying the contraction {contraction:.6g}")
        return contraction
