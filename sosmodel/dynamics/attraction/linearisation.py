"""From the linearisation: units for the states, and a quadratic Lyapunov function to begin with."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq_mpoly
from scipy.linalg import solve_continuous_lyapunov

from sosmodel.arrays import Floats
from sosmodel.deadline import check_time
from sosmodel.dynamics.attraction.equilibrium import Chart
from sosmodel.dynamics.flow import Flow, as_floats, at_origin, balanced_sizes, in_floats
from sosmodel.polynomials.conversion import rational
from sosmodel.polynomials.in_floats import Polynomials

_ROUNDING = 1e-12  # of the fastest eigenvalue; a decay below this may be none
_DIRECTIONS = 400  # along which the function is tried
_RADII = np.geomspace(2.0**-20, 2.0**10, 180)  # in balanced units; each is 12% beyond the last
_LINEAR_RADIUS = 1.0  # for a function that falls at every radius; the search enlarges it
_CAUTION = 0.7  # of the level at which a sample first fails: others may fail before
_BATCHES = 8  # in which those are evaluated, so that the time limit holds for many terms
_BITS = 24  # of a coefficient, relative to the largest; short numbers keep the proof short


class Quadratic(NamedTuple):
    """``z' P z`` seems to fall wherever it is at most 1; near 0, at the rate `decay` or faster.

    Here z has the offsets of the states, in the units of the `chart`.
    """

    chart: Chart
    P: Floats
    decay: float

    @property
    def polynomial(self) -> fmpq_mpoly:
        """The form in the local variables, positive across the circles as well as along them."""
        tangents = _tangents(self.chart)
        form = tangents.T @ self.P @ tangents
        centre = as_floats(self.chart.frame.centre)
        for k in self.chart.half_turns:
            variables = list(self.chart.system.stated.states[k])
            form[np.ix_(variables, variables)] += self.P[k, k] * np.outer(
                centre[variables], centre[variables]
            )
        spacing = 2.0 ** (np.ceil(np.log2(np.abs(form).max())) - _BITS)
        z = self.chart.frame.ring.gens()
        entries = np.ndenumerate(np.round(form / spacing) * spacing)
        return sum((rational(float(c)) * z[i] * z[j] for (i, j), c in entries), 0 * z[0])


def with_balanced_units(chart: Chart, flow: Flow, shape: fmpq_mpoly | None) -> Chart:
    """Return the chart in units that suit the field there, and are alike for the `shape`."""
    unscaled = chart.resized(np.ones(len(chart.units))).frame
    field = [rate - at_origin(rate) for rate in unscaled.local_flow(flow).field]
    sizes = balanced_sizes(Flow(field))
    sizes = np.array([sizes[list(variables)].min() for variables in chart.system.stated.states])
    if shape is not None:
        hessian = in_floats([unscaled.local(shape)]).hessian(np.zeros(len(field)), np.ones(1))
        tangents = _tangents(chart)
        curvatures = np.diag(tangents @ hessian @ tangents.T)
        if (curvatures > 0).all():
            widths = curvatures**-0.5
            sizes = widths * np.exp(np.log(sizes / widths).mean())
    return chart.resized(sizes)


def eigenvalues(chart: Chart, flow: Flow) -> np.ndarray[tuple[int, ...], np.dtype[np.complex128]]:
    """The eigenvalues of the linearisation, by the flow's clock."""
    return np.linalg.eigvals(_linearised(chart, flow)).astype(complex)


def quadratic_start(chart: Chart, flow: Flow, poles: Sequence[fmpq_mpoly]) -> Quadratic | None:
    """Solve Lyapunov's equation, and sample for a level. None unless the linearisation is stable.

    The answer's units are the widths of its ellipsoid, which avoids the zeros of the `poles`.
    """
    A = _linearised(chart, flow)
    spectrum = np.linalg.eigvals(A)
    if spectrum.real.max() >= -_ROUNDING * np.abs(spectrum).max():
        return None
    P = solve_continuous_lyapunov(A.T, -np.eye(len(A)))
    decay = 1 / np.linalg.eigvalsh(P).max()
    P = P * decay
    P = P / _level(Quadratic(chart, P, decay), flow, poles)
    units = as_floats(chart.units)
    fitted = chart.resized(units * np.sqrt(np.diag(np.linalg.inv(P))))
    growth = as_floats(fitted.units) / units
    return Quadratic(fitted, P * np.outer(growth, growth), decay)


def _level(start: Quadratic, flow: Flow, poles: Sequence[fmpq_mpoly]) -> float:
    """A level below that of every sample at which the function rises, or a pole is passed."""
    frame, count = start.chart.frame, len(start.P)
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, count))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    directions = directions @ np.linalg.inv(np.linalg.cholesky(start.P))
    V = start.polynomial
    steady = Flow([rate - at_origin(rate) for rate in frame.local_flow(flow).field])
    signed = [p / at_origin(p) for p in map(frame.local, poles)]
    functions = in_floats([V, -steady.rate(V), *signed])
    level = np.inf
    for radius in _RADII:
        points = start.chart.local_points(radius * directions)
        values = np.vstack(
            [_values_at(functions, batch) for batch in np.array_split(points, _BATCHES)]
        )
        level = min(level, values[(values[:, 1:] <= 0).any(axis=1), 0].min(initial=np.inf))
        if level <= values[:, 0].min():
            break
    return float(_CAUTION * level if np.isfinite(level) else _LINEAR_RADIUS**2)


def _values_at(functions: Polynomials, points: Floats) -> Floats:
    check_time()
    return functions.values_at(points)


def _linearised(chart: Chart, flow: Flow) -> Floats:
    local, tangents = chart.frame.local_flow(flow), _tangents(chart)
    jacobian = in_floats(local.field).jacobian(np.zeros(len(local.field)))
    return np.asarray(tangents @ jacobian @ tangents.T)


def _tangents(chart: Chart) -> Floats:
    return np.array([as_floats(direction) for direction in chart.tangents])
