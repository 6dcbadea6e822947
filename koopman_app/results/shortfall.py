"""The exact evidence that no model fits some samples."""

import numpy as np
from flint import fmpq

from sosmodel.support import Floats, orthogonal_part, rationals

_ROOT_BITS = 64


def shortfall(
    regressors: Floats, successors: Floats, radii: Floats, multipliers: Floats
) -> fmpq | float:
    """An exact lower bound on the factor that these samples' radii need, for a model to fit.

    If ``sum y_i w_i' = 0``, then ``sum y_i' z_i+`` is the same for all models, and one that fits
    keeps it within ``sum radius_i |y_i|``. The y_i are the multipliers, moved so that the first
    sum is exactly 0.
    """
    w = rationals(regressors)
    z_next = rationals(successors)
    # Powers of two near 1 / radius^2 keep the move in proportion, and the numbers short.
    weights = np.array([fmpq(4) ** -e for e in np.frexp(radii)[1].tolist()])
    y = orthogonal_part(rationals(multipliers).reshape(z_next.shape), w, weights)
    if (w.T @ y).any():
        return 0.0
    seen = (y * z_next).sum()
    allowed = rationals(radii) @ [_root_above(y_i @ y_i) for y_i in y]
    if not allowed:
        return np.inf if seen else 0.0
    return seen / allowed


def _root_above(square: fmpq) -> fmpq:
    """A rational that is at least the square root, and very near it."""
    if not square:
        return square
    root = (square.p * square.q * 4**_ROOT_BITS).isqrt() + 1
    return fmpq(root, square.q * 2**_ROOT_BITS)
