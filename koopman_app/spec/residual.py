"""A spec's bound on the model's residual: the paper's, or one for each row."""

import math
from dataclasses import dataclass

import numpy as np

from koopman_app.errors import InputError
from koopman_app.spec.reading import array_of, first_given, sizes_of
from koopman_app.spec.schema import Tables
from koopman_app.spec.system import System
from sosmodel.support import Floats


@dataclass(frozen=True)
class Residual:
    """The paper's bound ``|r| <= c_x |z| + c_u |u|``, on the "lifted" or the "state" `rows`.

    Each successor may be off by `noise` more. A constant that the spec does not give is NaN.
    """

    c_x: float
    c_u: float
    rows: str
    noise: float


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


def residual_of(tables: Tables, condition: str) -> Residual:
    """Build the paper's bound from a spec's tables, as far as they give it."""
    table = tables.residual
    if table.rows == "state" and condition != "state":
        raise InputError('residual.rows = "state" only works with design.condition = "state"')
    rows = table.rows or "lifted"
    return Residual(table.c_x or math.nan, table.c_u or math.nan, rows, tables.data.noise)


def row_residual_of(tables: Tables, system: System) -> RowResidual | None:
    """Build the bound for each row from a spec's tables; None if they ask for none."""
    table = tables.residual
    if table.weights is None and not table.from_data:
        if path := first_given(tables, "residual.offset", "data.sensor_noise", "design.floor"):
            raise InputError(f"{path} needs residual.weights, or residual.from_data = true")
        return None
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
