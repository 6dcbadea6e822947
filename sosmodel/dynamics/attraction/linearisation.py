"""From the linearisation: units for the states, and a quadratic Lyapunov function to begin with."""

from typing import NamedTuple

import numpy as np
from flint import fmpq_mpoly
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from sosmodel.arrays import Floats
from sosmodel.dynamics.attraction.equilibrium import Chart
from sosmodel.dynamics.flow import Flow, as_floats, at_origin, balanced_sizes, in_floats
from sosmodel.polynomials.conversion import rational

_ROUNDING = 1e-12  # of the fastest eigenvalue; a decay below this may be none
_MOST_SKEW = 1e6  # the eigenvectors' condition number; beyond it a Jordan block makes them useless
_BITS = 24  # of a coefficient, relative to the largest; short numbers keep the proof short


class Quadratic(NamedTuple):
    """``z' P z`` seems to fall wherever it is at most 1; near 0, at the rate `decay` or faster.

    Here z has the offsets of the states, in the units of the `chart`. Unless it `is_strict`, the
    linearisation only keeps it from rising, and `decay` is just a typical rate.
    """

    chart: Chart
    P: Floats
    decay: float
    is_strict: bool = True

    @property
    def polynomial(self) -> fmpq_mpoly:
        """The form in the local variables, positive across the circles as well as along them."""
        tangents = _tangents(self.chart)
        form = tangents.T @ self.P @ tangents
        centre = as_floats(self.chart.frame.centre)
        for k in self.chart.half_turns:
            variables = list(self.chart.system.groups[k])
            form[np.ix_(variables, variables)] += self.P[k, k] * np.outer(
                centre[variables], centre[variables]
            )
        spacing = 2.0 ** (np.ceil(np.log2(np.abs(form).max())) - _BITS)
        z = self.chart.frame.ring.gens()
        entries = np.ndenumerate(np.round(form / spacing) * spacing)
        return sum((rational(float(c)) * z[i] * z[j] for (i, j), c in entries), 0 * z[0])

    @property
    def squared_radius(self) -> float:
        """That of a ball in the user's units, with the volume of the set where it is below 1."""
        units = np.log(as_floats(self.chart.units)).mean()
        return float(np.exp(2 * units - np.linalg.slogdet(self.P)[1] / len(self.P)))

    def at_level(self, level: float) -> "Quadratic":
        """The form over a level, in units that are about the widths of its ellipsoid."""
        P, units = self.P / level, as_floats(self.chart.units)
        fitted = self.chart.resized(units * np.sqrt(np.diag(np.linalg.inv(P))))
        growth = as_floats(fitted.units) / units
        return self._replace(chart=fitted, P=P * np.outer(growth, growth))

    def fitted_to(self, V: fmpq_mpoly) -> "Quadratic | None":
        """The quadratic part of another local function; None if floats do not show it definite."""
        tangents = _tangents(self.chart)
        hessian = in_floats([V]).hessian(np.zeros(tangents.shape[1]), np.ones(1))
        P = tangents @ hessian @ tangents.T / 2
        sizes = np.linalg.eigvalsh(P)
        return self._replace(P=P) if sizes[0] > _ROUNDING * sizes[-1] else None


def with_balanced_units(chart: Chart, flow: Flow, shape: fmpq_mpoly | None) -> Chart:
    """Return the chart in units that suit the field there, and are alike for the `shape`."""
    unscaled = chart.resized(np.ones(len(chart.units))).frame
    field = [rate - at_origin(rate) for rate in unscaled.local_flow(flow).field]
    sizes = balanced_sizes(Flow(field))
    sizes = np.array([sizes[list(variables)].min() for variables in chart.system.groups])
    if shape is not None:
        hessian = in_floats([unscaled.local(shape)]).hessian(np.zeros(len(field)), np.ones(1))
        tangents = _tangents(chart)
        curvatures = np.diag(tangents @ hessian @ tangents.T)
        if (curvatures > 0).all():
            widths = curvatures**-0.5
            sizes = widths * np.exp(np.log(sizes / widths).mean())
    return chart.resized(sizes)


def of_linearisation(chart: Chart, flow: Flow, *, is_map: bool) -> Quadratic | None:
    """Solve Lyapunov's equation. None if the linearisation seems unstable.

    For a map, the flow is its step. With eigenvalues on the edge, each mode gets the same weight.
    """
    A = _linearised(chart, flow)
    unit = np.eye(len(A))
    spectrum, modes = np.linalg.eig(A)
    growth = np.abs(1 + spectrum) - 1 if is_map else spectrum.real
    rounding = _ROUNDING * np.abs(spectrum).max()
    if growth.max() < -rounding:
        if is_map:
            P = solve_discrete_lyapunov((unit + A).T, unit)
        else:
            P = solve_continuous_lyapunov(A.T, -unit)
        sizes = np.linalg.eigvalsh(P)
        return Quadratic(chart, P / sizes[0], 1 / sizes[-1])
    if growth.max() > rounding:
        return None
    weights = np.linalg.inv(modes) if np.linalg.cond(modes) < _MOST_SKEW else unit
    P = (weights.conj().T @ weights).real
    rates = [abs(float(c)) for f in chart.frame.local_flow(flow).field for c in f.coeffs()]
    return Quadratic(chart, P / np.linalg.eigvalsh(P).max(), max(rates, default=1), is_strict=False)


def _linearised(chart: Chart, flow: Flow) -> Floats:
    local, tangents = chart.frame.local_flow(flow), _tangents(chart)
    jacobian = in_floats(local.field).jacobian(np.zeros(len(local.field)))
    return np.asarray(tangents @ jacobian @ tangents.T)


def _tangents(chart: Chart) -> Floats:
    return np.array([as_floats(direction) for direction in chart.tangents])
