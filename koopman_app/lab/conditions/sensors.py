"""What bounded noise on the recorded states does to the samples."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.lab.data.arrays import ABOVE_LONG_SUM
from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.spec.residual import RowResidual
from koopman_app.lab.spec.system import System
from sosmodel.support import Bools, Floats

_SURELY = 1 + 1e-6  # widens the noise, so that rounding cannot take a sample into the box


def trusted(box: Floats, data: Dataset, noise: Floats) -> Bools:
    """The samples whose true state and input are surely in the box."""
    points = np.hstack([data.x, data.u])
    margin = np.append(noise, np.zeros(data.u.shape[1])) * _SURELY
    return np.asarray(((points - box[:, 0] >= margin) & (box[:, 1] - points >= margin)).all(axis=1))


def noise_of(system: System, stated: RowResidual, sizes: Floats) -> Floats:
    """The most that the stated noise adds to each row's error, for a model of these `sizes`."""
    of_successors = stated.sensor_noise + stated.noise
    return np.asarray(of_successors + sizes @ _regressor_noise(system, stated.sensor_noise))


def _regressor_noise(system: System, noise: Floats) -> Floats:
    """How far each of [z; u; u kron z] can be off in the boxes, by the mean value theorem."""
    x, inputs = system.states.symbols, system.inputs.sides.max(axis=1) * ABOVE_LONG_SUM
    z = np.zeros(len(system.lifting))
    if noise.any():
        sides, slopes = system.states.sides * ABOVE_LONG_SUM, _slopes(system.lifting, x)
        widths = dict(zip(x, sides.max(axis=1).tolist(), strict=True))
        if not all(entry.is_polynomial(*x) for entry in slopes):
            box = {symbol: (-low, high) for symbol, (low, high) in zip(x, sides, strict=True)}
            enclosure = sm.enclose(slopes, box)
            slopes, widths = enclosure.polynomial, widths | dict.fromkeys(enclosure.errors, 1.0)
        z = magnitudes(slopes, widths) @ noise * ABOVE_LONG_SUM
    return np.concatenate([z, 0 * inputs, np.kron(inputs, z)])


def magnitudes(polynomials: sp.Matrix, widths: Mapping[sp.Symbol, float]) -> Floats:
    """Bounds on expanded polynomials, term by term, where each symbol is within its width."""
    sizes = np.zeros(polynomials.shape)
    for place, entry in polynomials.todok().items():
        for term in sp.Add.make_args(entry):
            coefficient, monomial = term.as_independent(*widths, as_Add=False)
            powers = monomial.as_powers_dict().items()
            size = np.prod([widths.get(symbol, 1.0) ** int(power) for symbol, power in powers])
            sizes[place] += abs(float(coefficient)) * size
    return sizes * ABOVE_LONG_SUM


@lru_cache(maxsize=16)
def _slopes(lifting: tuple[sp.Expr, ...], x: tuple[sp.Symbol, ...]) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix(lifting).jacobian(x).expand()
