"""Where a run begins: at a level of a quadratic function that samples allow, and on a box."""

import logging
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np
from flint import fmpq

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.deadline import check_time
from sosmodel.dynamics.attraction.equilibrium import Chart
from sosmodel.dynamics.attraction.linearisation import Quadratic
from sosmodel.dynamics.attraction.models import LocalModel
from sosmodel.dynamics.flow import Flow, as_floats, in_floats
from sosmodel.dynamics.plants.pieces import states_to_bound
from sosmodel.dynamics.plants.plant import Plant
from sosmodel.dynamics.system import System
from sosmodel.goals.goal import degree_of, in_ring
from sosmodel.polynomials.bases import monomial_count
from sosmodel.polynomials.conversion import rational
from sosmodel.rounding import significant

_log = logging.getLogger(__name__)
_DIRECTIONS = 400  # along which a function is tried
_RADII = np.geomspace(2.0**-20, 2.0**10, 180)  # in its own units; each is 12% beyond the last
_STRIDE = 6  # between the radii of a first pass
_PARENTS = 10  # the worst directions, which breed the next ones
_SPREADS = 0.5 * 0.85 ** np.arange(16)  # of each generation; more states get more of them
_LINEAR_LEVEL = 1.0  # for a function that falls at every radius; the search enlarges it
_CAUTION = 0.7  # of the level at which a sample first fails: others may fail before
_BATCHES = 4  # in which samples are evaluated, so that the time limit holds for many terms
_WIDTHS = 16.0 * 0.75 ** np.arange(50)  # of a box, over those of the function's ellipsoid
_FILLED = 0.8  # of a box, by the level that samples allow; a smaller box then allows less
_NARROW = 0.01  # In such a box the errors are too small to be what makes a function fail.
_GOOD_ENOUGH = 0.8  # of the best level of any box. The widest such box leaves most room to grow.


class Start(NamedTuple):
    """A function that seems to meet the premises of the model, in the same coordinates."""

    quadratic: Quadratic
    model: LocalModel


class _Trial(NamedTuple):
    width: float
    box: check.Box
    level: float


class Dynamics(Protocol):
    """A field or a map, as the search for a region sees it. With `has_box`, a model is local."""

    has_box: bool
    is_map: bool
    grid_bits: int  # to which an irrational equilibrium can be located

    def near(self, chart: Chart) -> Flow | None:
        """The field, or a map's step, right at a point and in its slopes; None if undefined."""

    def start(self, quadratic: Quadratic) -> Start | None:
        """A multiple of the function with a model; None if the field has no model there."""

    def model(self, chart: Chart, box: check.Box) -> LocalModel:
        """In a chart's coordinates, and on a box if it has one."""

    def rates_at(self, points: Floats) -> Floats:
        """The field or the step in floats, for rows of the variables."""


class ExactDynamics:
    """A quotient of polynomials, in the states and in the sines and cosines of the angles."""

    has_box, is_map, grid_bits = False, False, 160

    def __init__(self, system: System) -> None:
        self._system, self._flow = system, Flow.of(system.stated)
        self.rates_at = in_floats(self._flow.field).values_at

    def near(self, chart: Chart) -> Flow | None:
        """The flow itself."""
        poles = (in_ring(base, self._flow.ring) for base in self._system.stated.denominators())
        return self._flow if all(pole(*chart.frame.centre) for pole in poles) else None

    def start(self, quadratic: Quadratic) -> Start | None:
        """If the linearisation is not strictly stable, no quadratic function need fall at all."""
        level = _level(quadratic, self.model(quadratic.chart, {}))
        fitted = quadratic.at_level(_cautious(level or np.inf))
        return Start(fitted, self.model(fitted.chart, {}))

    def is_too_large(self, equations: int) -> bool:
        """Whether it has sines or quotients, and a quadratic V needs more equations than these."""
        stated = self._system.stated
        degree = max(map(degree_of, self._flow.field)) + 1
        is_large = monomial_count(stated.dimension, degree + degree % 2) > equations
        return is_large and bool(stated.circles() or stated.denominators())

    def model(self, chart: Chart, box: check.Box) -> LocalModel:
        """The flow in a chart's coordinates."""
        return LocalModel.of_system(self._system, self._flow, chart)


class PlantDynamics:
    """Any plant. Where it has functions or quotients, it is enclosed on a box."""

    grid_bits = 116  # The checker knows a function's value to 128 bits.

    def __init__(self, plant: Plant) -> None:
        self._plant, self.is_map, self.has_box = plant, plant.is_map, False
        self.rates_at = plant.nominal_rates

    def near(self, chart: Chart) -> Flow | None:
        """A Taylor polynomial, with each constant in the middle of its range."""
        with suppress(check.NotProved):
            return self._plant.near(chart.frame.centre)
        return None

    def start(self, quadratic: Quadratic) -> Start | None:
        """A wide box has large errors, and a narrow one holds little. Samples choose between."""
        plant, frame = self._plant, quadratic.chart.frame
        count = len(plant.states)
        bounded = states_to_bound(plant.pieces_at(frame.centre), count, len(plant.symbols))
        self.has_box = bool(bounded)
        reach = as_floats(frame.scale) * np.sqrt(np.diag(np.linalg.inv(quadratic.P)))
        tried: list[_Trial] = []
        for width in _WIDTHS if bounded else [1.0]:
            box = {k: _about(frame.centre[k], width * reach[k]) for k in bounded}
            with suppress(check.NotProved):
                level = _level(quadratic, self.model(quadratic.chart, box))
                tried.append(_Trial(width, box, level))
                if level >= _FILLED * width**2 or (width < _NARROW and not level):
                    break
        _log.debug("widths and levels: %s", [(trial.width, trial.level) for trial in tried])
        if not tried:
            return None
        best = max(trial.level for trial in tried)
        if best:
            _, box, level = next(trial for trial in tried if trial.level >= _GOOD_ENOUGH * best)
        else:  # It fails at the equilibrium, for some value of a constant. Another V may not.
            width, box, _ = tried[-1]
            level = width**2
        fitted = quadratic.at_level(_cautious(level))
        return Start(fitted, self.model(fitted.chart, box))

    def model(self, chart: Chart, box: check.Box) -> LocalModel:
        """The plant in a chart's coordinates. Raises NotProved if the box is too large."""
        return LocalModel.of_plant(self._plant, box, chart)


def _about(centre: fmpq, width: float) -> check.Interval:
    short = rational(significant(width, 2))
    return centre - short, centre + short


def _cautious(level: float) -> float:
    return _CAUTION * level if np.isfinite(level) else _LINEAR_LEVEL


def _level(quadratic: Quadratic, model: LocalModel) -> float:
    """The function's least value at a sample where a premise fails; 0 if one does at any radius.

    In many dimensions, random directions miss the worst by far. So the worst ones breed.
    """
    random, count = np.random.default_rng(0), len(quadratic.P)
    to_states = np.linalg.inv(np.linalg.cholesky(quadratic.P))
    V, rooms = in_floats([quadratic.polynomial]), model.rooms(quadratic.polynomial)

    def tried(directions: Floats, place: int) -> tuple[Floats, float]:
        """The room in each direction at a radius, and the least value where there is none."""
        lengths = np.linalg.norm(directions, axis=1, keepdims=True)
        points = quadratic.chart.local_points(_RADII[place] * directions / lengths @ to_states)
        found = []
        for batch in np.array_split(points, _BATCHES):
            check_time()
            found.append(rooms.at(batch))
        room = np.concatenate(found)
        return room, float(V.values_at(points[room <= 0]).min(initial=np.inf))

    directions = random.normal(size=(_DIRECTIONS, count))
    coarse = range(0, len(_RADII), _STRIDE)
    place = next((k for k in coarse if tried(directions, k)[1] < np.inf), None)
    if place is None:
        return np.inf
    level = tried(directions, place)[1]
    for spread in _SPREADS[:count]:
        while place and (found := tried(directions, place - 1))[1] < np.inf:
            place, level = place - 1, min(level, found[1])
        if not place:
            return 0.0
        worst = directions[np.argsort(found[0])[:_PARENTS]]
        worst = worst / np.linalg.norm(worst, axis=1, keepdims=True) * np.sqrt(count)
        noise = spread * random.normal(size=(_DIRECTIONS, count))
        directions = np.vstack([worst, np.resize(worst, noise.shape) + noise])
    return level
