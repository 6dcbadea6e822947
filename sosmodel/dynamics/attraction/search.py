"""The search for a region: quadratic functions first, and each higher degree from the last one."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from flint import fmpq_mpoly

from sosmodel.deadline import Deadline
from sosmodel.dynamics.attraction.linearisation import Quadratic
from sosmodel.dynamics.attraction.lyapunov import (
    LEAST_CURVATURE,
    LyapunovProgram,
    ProvedRegion,
    Template,
)
from sosmodel.dynamics.attraction.models import LocalModel
from sosmodel.dynamics.attraction.starts import Dynamics, Start
from sosmodel.goals.goal import degree_of
from sosmodel.goals.guarded import guarded
from sosmodel.search.effort import Effort

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")
_ROUGH = 0.02  # the tolerance of a run from which another one starts
_MOST_ROUNDS = 8  # with a quadratic V, each in the coordinates and on the box of the last
_WORTH_A_ROUND = 1.03  # the last one's gain in size, or in the volume to the power 2 / states
_RUNAWAY = 8 * float(LEAST_CURVATURE)  # A V that is this flat in every direction has no limit.
_FOR_ROUNDS = 0.3  # of the time that is left, for a further round if a higher degree follows
_FOR_A_RUN = 0.7  # of the overtime; the rest is for checking the best region
_SMALL_GRAM = 40  # rows. Up to here, multipliers of a higher degree cost little time
_MOST_FOR_QUARTIC = 4  # variables. With more, or with more equations, the default degree is 2.
_MOST_EQUATIONS = 3500
# A run with so many equations takes about a second, and the time grows with their square.
_EQUATIONS_IN_A_SECOND = 630
_HOPELESS = 16.0  # times the time that is left. A symmetry may make a run four times faster.
_FOR_AN_ORDER = 0.1  # of the time that is left, which one more order may be expected to take


class Found(NamedTuple):
    """The best region, if any, and what there is to say of the search."""

    region: ProvedRegion | None
    notes: list[str]


class RegionSearch:
    """For a `shape` in the user's coordinates. Without one, the best quadratic V serves."""

    def __init__(
        self, dynamics: Dynamics, shape: fmpq_mpoly | None, degree: int | None, deadline: Deadline
    ) -> None:
        self._dynamics, self._shape, self._degree = dynamics, shape, degree
        self._deadline = deadline
        self._best: ProvedRegion | None = None
        self._notes: list[str] = []
        self._failure = "the field is not seen to be defined on any box about the equilibrium"

    def run(self, linear: Quadratic) -> Found:
        """Search from the linearisation's Lyapunov function."""
        if (start := self._dynamics.start(linear)) is not None:
            self._degree = self._degree or _usual_degree(start.model)
            start = self._quadratics(start)
            if self._shape is None:
                frame = start.quadratic.chart.frame
                self._shape = frame.restored(self._first(start))
            self._higher_degrees(start, self._degree)
        best = self._best
        return Found(best, [*self._notes, self._failure if best is None else best.reason])

    def _quadratics(self, start: Start) -> Start:
        """Rounds for as long as they gain. Returns the start of the best one."""
        is_last = self._degree == 2
        tolerance = None if is_last and self._shape is not None else _ROUGH
        best, deadline = start, self._deadline
        for _ in range(_MOST_ROUNDS):
            began, before = time.monotonic(), self._merit(self._best)
            found = self._solved(start, 2, start.quadratic.polynomial, tolerance, deadline)
            if found is None or self._merit(found) <= before:
                break
            self._best, best = found, start
            fitted = start.quadratic.fitted_to(found.V)
            if fitted is None or np.linalg.eigvalsh(fitted.P).max() < _RUNAWAY:
                break
            is_final = self._shape is not None and not self._dynamics.has_box
            if is_final or self._merit(found) < _WORTH_A_ROUND * (before or self._merit_of(start)):
                break
            spent = time.monotonic() - began
            deadline = self._deadline.share(1.0 if is_last else _FOR_ROUNDS)
            if spent > deadline.left:
                self._notes.append("the region was still growing when its time ran out")
                break
            following = self._within_time(partial(self._dynamics.start, fitted))
            if following is None:
                break
            start = following
        return best

    def _higher_degrees(self, start: Start, highest: int) -> None:
        model, began = start.model, time.monotonic()
        for degree in range(4, highest + 1, 2):
            if _seconds(model, _order(model, degree)) > _HOPELESS * self._deadline.left:
                self._notes.append(f"degree {degree} would not fit into the time limit")
                break
            tolerance = None if degree == highest else _ROUGH
            began = time.monotonic()
            self._keep(self._solved(start, degree, self._first(start), tolerance, self._deadline))
        reached = 0 if self._best is None else degree_of(self._best.V)
        if 0 < reached < highest:
            self._notes.append(f"no larger region was found than this one, of degree {reached}")
        elif reached > 2:
            order = _order(model, highest) + 1
            growth = _seconds(model, order) / _seconds(model, order - 1)
            if (time.monotonic() - began) * growth < _FOR_AN_ORDER * self._deadline.left:
                first = self._first(start)
                self._keep(self._solved(start, highest, first, None, self._deadline, order))

    def _first(self, start: Start) -> fmpq_mpoly:
        return start.quadratic.polynomial if self._best is None else self._best.V

    def _keep(self, found: ProvedRegion | None) -> None:
        if found is not None and (self._best is None or found.claim.size > self._best.claim.size):
            self._best = found

    def _solved(
        self,
        start: Start,
        degree: int,
        first: fmpq_mpoly,
        tolerance: float | None,
        deadline: Deadline,
        order: int | None = None,
    ) -> ProvedRegion | None:
        quadratic, model = start
        shape = None if self._shape is None else quadratic.chart.frame.local(self._shape)
        for template in _templates(quadratic, degree, order or _order(model, degree)):
            if deadline.has_passed and self._best is not None:
                break

            def solve(template: Template = template) -> ProvedRegion | str:
                program = LyapunovProgram(quadratic, model, shape, template)
                return program.solve(first, Effort(tolerance=tolerance, deadline=deadline))

            found = solve() if self._best is None else self._within_time(solve)
            _log.debug("%s: %s", template, found and getattr(found, "reason", found))
            if isinstance(found, ProvedRegion):
                return found
            self._failure = found or self._failure
        return None

    def _within_time(self, step: Callable[[], _Result]) -> _Result | None:
        """A step after the first region, which must not cost that region its check."""
        return guarded(self._deadline.overtime.share(_FOR_A_RUN), step)

    def _merit(self, found: ProvedRegion | None) -> float:
        """The size; or without a shape, the volume to the power 2 / states."""
        if found is None:
            return 0.0
        if self._shape is not None:
            return float(found.claim.size)
        fitted = found.start.fitted_to(found.V)
        return math.ulp(0) if fitted is None else fitted.squared_radius

    def _merit_of(self, start: Start) -> float:
        return 0.0 if self._shape is not None else start.quadratic.squared_radius


def _usual_degree(model: LocalModel) -> int:
    is_small = model.monomials(2 * _order(model, 4)) <= _MOST_EQUATIONS
    return 4 if is_small and model.stated.dimension <= _MOST_FOR_QUARTIC else 2


def _order(model: LocalModel, degree: int) -> int:
    order = model.least_order(degree)
    return order + (model.monomials(order + 1) <= _SMALL_GRAM)


def _seconds(model: LocalModel, order: int) -> float:
    """Roughly what a run of this order takes, if the field has no symmetry."""
    return len(model.live_pieces) * (model.monomials(2 * order) / _EQUATIONS_IN_A_SECOND) ** 2


def _templates(start: Quadratic, degree: int, order: int) -> Iterator[Template]:
    """If the linearisation does not make V fall, the terms of degree 4 may, or those of 6."""
    for flatness in (1,) if start.is_strict else (2, 3):
        yield Template(degree, max(order, flatness), flatness)
