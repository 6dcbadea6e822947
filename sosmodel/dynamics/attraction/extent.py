"""The volume of a region and pictures of it, from samples. Nothing here is proved."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq_mpoly

from sosmodel.arrays import Floats
from sosmodel.dynamics.attraction.linearisation import Quadratic
from sosmodel.dynamics.flow import as_floats, in_floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BATCH = 10_000  # samples that are evaluated at once
_FITTING_BATCHES = 6  # Each may widen the sampler several times over, for a far larger region.
_COUNTING_BATCHES = 30  # These leave an error of about 0.2% in the plane.
_SPREAD = 2.0  # the sampler's covariance over the region's, so that its corners are sampled too
_MARGIN = 1.3  # the picture's width over the region's
_GRID_POINTS = 201


class _Samples(NamedTuple):
    """Offsets of the states within the region, and the volume that each one stands for."""

    offsets: Floats
    volumes: Floats


class Extent:
    """The set where a local polynomial V is at most 1, which was grown from a `start`.

    `rates_at` gives the field, or a map's step, for rows of the user's variables.
    """

    def __init__(
        self, start: Quadratic, rates_at: Callable[[Floats], Floats], V: fmpq_mpoly
    ) -> None:
        self._chart, self._first_covariance = start.chart, np.linalg.inv(start.P)
        self._V, self._rates_at = in_floats([V]), rates_at

    @property
    def volume(self) -> float:
        """The region's volume in the user's units, by importance sampling."""
        return float(self._samples.volumes.sum() * as_floats(self._chart.units).prod())

    def plot(self, states: Sequence[sp.Symbol], axes: "Axes | None", colour: str) -> "Axes":
        """The slice in two states through the equilibrium, with the field's part in its plane."""
        from sosmodel import plots  # It needs matplotlib, which is an extra.

        chart, axes = self._chart, axes or plots.new_axes()
        shown = [chart.system.states.index(x) for x in states]
        inside = self._samples.offsets[:, shown]
        ends = zip(_MARGIN * inside.min(axis=0), _MARGIN * inside.max(axis=0), strict=True)
        plane = np.meshgrid(*(np.linspace(low, high, _GRID_POINTS) for low, high in ends))
        offsets = np.zeros((plane[0].size, len(chart.units)))
        offsets[:, shown] = np.column_stack([values.ravel() for values in plane])
        units, middle = as_floats(chart.units), chart.states
        grid = [
            float(middle[x]) + units[k] * values
            for x, k, values in zip(states, shown, plane, strict=True)
        ]
        points = chart.local_points(offsets)
        across, up = self._state_rates(points)[:, shown].T.reshape(2, *plane[0].shape)
        axes.streamplot(grid[0], grid[1], across, up, color="0.65", linewidth=0.6, arrowsize=0.8)
        room = 1 - self._V.values_at(points).reshape(plane[0].shape)
        plots.shade(axes, states, grid, room, colour)
        axes.plot(*(float(middle[x]) for x in states), "o", color=colour, markersize=4)
        return axes

    def _state_rates(self, points: Floats) -> Floats:
        """The rate of each state in the user's units, at rows of local coordinates."""
        variables = self._chart.frame.restored_points(points)
        with np.errstate(all="ignore"):  # The picture may reach beyond where the field is defined.
            rates = self._rates_at(variables)
        columns = []
        for of_state in self._chart.system.groups:
            if len(of_state) == 1:
                columns.append(rates[:, of_state[0]])
            else:
                s, c = of_state
                columns.append(variables[:, c] * rates[:, s] - variables[:, s] * rates[:, c])
        return np.column_stack(columns)

    @cached_property
    def _samples(self) -> _Samples:
        rng, covariance = np.random.default_rng(0), self._first_covariance / len(self._chart.units)
        for _ in range(_FITTING_BATCHES):
            offsets, volumes = self._batch(rng, covariance)
            if len(volumes) > 2 * len(covariance):
                covariance = _SPREAD * (offsets.T * volumes) @ offsets / volumes.sum()
            else:  # The region is far smaller than the sampler.
                covariance = covariance / _SPREAD**4
        batches = [self._batch(rng, covariance) for _ in range(_COUNTING_BATCHES)]
        offsets, volumes = map(np.concatenate, zip(*batches, strict=True))
        return _Samples(offsets, volumes / _COUNTING_BATCHES)

    def _batch(self, rng: np.random.Generator, covariance: Floats) -> _Samples:
        """Draw normal points about the equilibrium, and keep those in the region."""
        root = np.linalg.cholesky(covariance)
        normal = rng.normal(size=(_BATCH, len(root)))
        offsets = normal @ root.T
        density = np.exp(-(normal**2).sum(axis=1) / 2)
        density /= math.tau ** (len(root) / 2) * root.diagonal().prod()
        values = self._V.values_at(self._chart.local_points(offsets))[:, 0]
        inside = (values <= 1) & self._chart.is_within_a_turn(offsets)
        return _Samples(offsets[inside], 1 / (_BATCH * density[inside]))
