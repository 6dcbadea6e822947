"""The equilibrium that a region is about, and local coordinates there."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat

from sosmodel.arrays import Bools, Floats
from sosmodel.deadline import check_time
from sosmodel.dynamics.flow import Coordinates, Flow, as_floats, power_of_two
from sosmodel.dynamics.system import Reading
from sosmodel.errors import ModelError, require_ordered
from sosmodel.polynomials.conversion import (
    Scalar,
    as_expression,
    rational,
    sympy_rational,
)
from sosmodel.polynomials.rounded import without_floats
from sosmodel.simple_fractions import simplest_within

Location: TypeAlias = Sequence[Scalar] | Mapping[sp.Symbol, Scalar] | sp.MatrixBase

_DIGITS = 60  # of an irrational coordinate that the user gave; more than any grid has
_NEWTON_STEPS = 20  # From one right digit, doubling them reaches the grid in six.
_NEAR = 0.1  # of a state's size; further away is another point, and no error of trimming


@dataclass(frozen=True)
class Chart:
    """A point with rational variables, and a unit for each state there.

    An angle is ``pi * half_turns + 2 * atan(t)``, with t as its coordinate: so its sine and its
    cosine are rational.
    """

    system: Reading
    coordinates: Sequence[fmpq]
    half_turns: Mapping[int, int]  # for the number of each state that is an angle
    units: Sequence[fmpq]

    @classmethod
    def at(cls, system: Reading, location: Location | None) -> "Chart":
        """The user's point, by default the origin, with units of 1."""
        coordinates, half_turns = [], {}
        for k, value in enumerate(_values(location, system.states)):
            if len(system.groups[k]) == 2:
                half_turns[k] = round(float(value) / math.pi)
                value = sp.tan((value - half_turns[k] * sp.pi) / 2)
            coordinates.append(rational(value if value.is_Rational else value.evalf(_DIGITS)))
        return cls(system, coordinates, half_turns, [fmpq(1)] * len(coordinates))

    @cached_property
    def frame(self) -> Coordinates:
        """The local coordinates of the variables. A sine and a cosine share their angle's unit."""
        centre, scale = [], []
        for k, (t, unit) in enumerate(zip(self.coordinates, self.units, strict=True)):
            coordinates = [t]
            if k in self.half_turns:
                radius = (1 + t * t) * (-1 if self.half_turns[k] % 2 else 1)
                coordinates = [2 * t / radius, (1 - t * t) / radius]
            centre += coordinates
            scale += [unit] * len(coordinates)
        return Coordinates(centre, scale)

    @property
    def states(self) -> dict[sp.Symbol, sp.Expr]:
        """The point, exactly."""
        values = [sympy_rational(t) for t in self.coordinates]
        for k, turns in self.half_turns.items():
            values[k] = sp.pi * turns + 2 * sp.atan(values[k])
        return dict(zip(self.system.states, values, strict=True))

    @property
    def tangents(self) -> list[list[fmpq]]:
        """For each state, the direction in which it moves the variables."""
        centre = self.frame.centre
        directions = [[fmpq(0)] * len(centre) for _ in self.coordinates]
        for direction, variables in zip(directions, self.system.groups, strict=True):
            if len(variables) == 1:
                direction[variables[0]] = fmpq(1)
            else:
                sine, cosine = variables
                direction[sine], direction[cosine] = centre[cosine], -centre[sine]
        return directions

    def resized(self, sizes: Floats) -> "Chart":
        """Return the chart in units of about these sizes; an angle's is at most a radian."""
        capped = (min(size, 1) if k in self.half_turns else size for k, size in enumerate(sizes))
        return replace(self, units=[power_of_two(size) for size in capped])

    def local_points(self, offsets: Floats) -> Floats:
        """The local coordinates of points, from a row of the states' offsets in their units."""
        centre, columns = as_floats(self.frame.centre), []
        for variables, unit, offset in zip(
            self.system.groups, as_floats(self.units), offsets.T, strict=True
        ):
            if len(variables) == 1:
                columns.append(offset)
                continue
            sine, cosine = centre[list(variables)]
            along = np.sin(unit * offset) / unit
            inward = 2 * np.sin(unit * offset / 2) ** 2 / unit
            columns += [cosine * along - sine * inward, -sine * along - cosine * inward]
        return np.column_stack(columns)

    def is_within_a_turn(self, offsets: Floats) -> Bools:
        """For each row of offsets, whether no angle is more than half a turn from the point."""
        angles = list(self.half_turns)
        turned = np.abs(offsets * as_floats(self.units))[:, angles]
        return np.asarray((turned <= math.pi).all(axis=1))


def is_equilibrium(chart: Chart, flow: Flow) -> bool:
    """Whether the field is exactly 0 at the point."""
    return not any(rate(*chart.frame.centre) for rate in flow.field)


def nearest_equilibrium(
    given: Chart, near: Callable[[Chart], Flow | None], bits: int
) -> Chart | None:
    """Find a near equilibrium by Newton's method: a short fraction, or a fine grid's point.

    `near` gives the field about a point. The grid has so many `bits` of each state's unit. The set
    that solutions are then proved to reach is about as wide as the root of its spacing.
    """
    chart, grid = given, fmpq(1, 2**bits)
    for _ in range(_NEWTON_STEPS):
        if (flow := near(chart)) is None:
            return None
        if is_equilibrium(chart, flow):
            return chart
        following = _newton_step(chart, flow, grid)
        if following is None or not _is_near(following, given):
            return None
        if following.coordinates == chart.coordinates:
            simple = replace(chart, coordinates=_simplest(chart, grid))
            flow = near(simple)
            return simple if flow is not None and is_equilibrium(simple, flow) else chart
        chart = following
    return None


def _newton_step(chart: Chart, flow: Flow, grid: fmpq) -> Chart | None:
    """The next point on the grid; None if the Jacobian is singular."""
    check_time()
    point, tangents = chart.frame.centre, fmpq_mat(chart.tangents)
    slopes = [[rate.derivative(k)(*point) for k in range(len(point))] for rate in flow.field]
    jacobian = tangents * fmpq_mat(slopes) * tangents.transpose()
    if not jacobian.det():
        return None
    steps = jacobian.solve(tangents * fmpq_mat([[rate(*point)] for rate in flow.field]))
    coordinates = []
    for k, (t, unit) in enumerate(zip(chart.coordinates, chart.units, strict=True)):
        step = steps[k, 0] * ((1 + t * t) / 2 if k in chart.half_turns else 1)
        spacing = unit * grid
        coordinates.append(((t - step) / spacing + fmpq(1, 2)).floor() * spacing)
    return replace(chart, coordinates=coordinates)


def _is_near(chart: Chart, given: Chart) -> bool:
    triples = zip(chart.coordinates, given.coordinates, given.units, strict=True)
    return all(float(abs(new - old) / max(unit, abs(old))) <= _NEAR for new, old, unit in triples)


def _simplest(chart: Chart, grid: fmpq) -> list[fmpq]:
    def fraction(value: fmpq) -> Fraction:
        return Fraction(int(value.p), int(value.q))

    pairs = zip(chart.coordinates, chart.units, strict=True)
    return [rational(simplest_within(fraction(t), fraction(unit * grid))) for t, unit in pairs]


def _values(location: Location | None, states: Sequence[sp.Symbol]) -> list[sp.Expr]:
    if location is None:
        return [sp.Integer(0)] * len(states)
    if isinstance(location, Mapping):
        if set(location) != set(states):
            raise ModelError(f"at needs a value for each of the states {list(states)}, and no more")
        location = [location[x] for x in states]
    require_ordered(location, "values of at")
    given = list(location) if np.iterable(location) else [location]
    if len(given) != len(states):
        raise ModelError(f"at has {len(given)} values for {len(states)} states")
    values = [without_floats(as_expression(value)) for value in given]
    for value in values:
        if not (value.is_number and value.is_real):
            raise ModelError(f"at must hold real numbers, got {value}")
    return values
