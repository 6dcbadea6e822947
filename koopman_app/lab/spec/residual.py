"""A spec's bound on the model's residual: the paper's, or one for each row."""

from dataclasses import dataclass

import numpy as np

from koopman_app.lab.errors import InputError
from koopman_app.lab.spec.reading import array_of, first_given, sizes_of
from koopman_app.lab.spec.schema import Tables
from koopman_app.lab.spec.system import System
from sosmodel.support import Floats


@dataclass(frozen=True)
class NormResidual:
    """The paper's bound ``|r| <= c_x |z| + c_u |u|``."""

    c_x: float
    c_u: float


@dataclass(frozen=True, eq=False)
class RowResidual:
    """The bound ``|r_i| <= |weights_i * (x, u)| + offset_i``, in deviations from the equilibrium.

    What is None is to be estimated. Each recorded state is off by at most `sensor_noise`, and
    each successor by `noise` more.
    """

    weights: Floats | None
    offset: Floats | None
    sensor_noise: Floats
    noise: float


def bound_of(tables: Tables, system: System) -> NormResidual | RowResidual | None:
    """Build the bound that a spec's tables ask for; None if they give no whole one."""
    table = tables.residual
    if table.weights is None and not table.from_data:
        if path := first_given(tables, "residual.offset", "data.sensor_noise", "design.floor"):
            raise InputError(f"{path} needs residual.weights, or residual.from_data = true")
        return NormResidual(table.c_x, table.c_u) if table.c_x and table.c_u else None
    if path := first_given(tables, "residual.c_x", "residual.c_u", "design.denominator"):
        raise InputError(f"{path} does not go with a bound for each row")
    if table.rows == "lifted":
        raise InputError('residual.rows is "state" with a bound for each row')

    n = len(system.states)
    weights = None
    if table.weights is not None:
        if table.from_data:
            raise InputError("give either residual.weights or residual.from_data = true")
        weights = array_of("residual.weights", table.weights, (n, len(system.names)))
        if not weights.all():
            raise InputError(
                "residual.weights must be positive: no samples can support a weight of 0"
            )
    offset: Floats | None = None if table.from_data else np.zeros(n)
    if table.offset is not None:
        offset = sizes_of("residual.offset", table.offset, n)
    sensor_noise = sizes_of("data.sensor_noise", tables.data.sensor_noise or 0, n)
    return RowResidual(weights, offset, sensor_noise, tables.data.noise)
