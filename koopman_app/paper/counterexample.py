"""Why the paper's example fails: an unstable mode whose input the residual can cancel."""

import numpy as np

from koopman_app.arrays import Floats, Rationals, exact
from koopman_app.paper.lemma1 import Sigma


def parts(model: Rationals, lifted: int, inputs: int) -> list[Rationals]:
    """A, B and B~ of Theta = [A B B~]."""
    return np.hsplit(model, [lifted, lifted + inputs])


def input_gain(model: Rationals, e: Rationals, z: Rationals, inputs: int) -> Rationals:
    """``e' (B + B~ (I kron z))``: what the input does to the mode e at the lifted state z."""
    _, B, B_tilde = parts(model, len(z), inputs)
    return np.asarray(e @ (B + B_tilde @ np.kron(np.eye(inputs, dtype=int), z[:, None])))


def is_cancelled(sigma: Sigma, model: Floats, eigenvalue: float, e: Floats, z: Floats) -> bool:
    """Whether a member of Sigma shows, exactly, that F(z) is not PSD for any H > 0 and rate.

    If ``|e'A - mu e'| <= c_x |e|`` and ``|e'(B + B~ (I kron z))| <= c_u |e|``, an admissible
    residual leaves ``e'z+ = mu e'z`` whatever the input. With ``|mu| >= 1``, V cannot contract.
    """
    if not (sigma.contains(model) and abs(eigenvalue) >= 1 and e.any()):
        return False
    Theta, mu, direction, inputs = exact(model), exact(eigenvalue), exact(e), sigma.data.u.shape[1]
    c_x, c_u = exact([sigma.bounds.c_x, sigma.bounds.c_u])
    A, _, _ = parts(Theta, len(z), inputs)
    drift, gain = direction @ A - mu * direction, input_gain(Theta, direction, exact(z), inputs)
    length = direction @ direction
    return bool(drift @ drift <= c_x**2 * length and gain @ gain <= c_u**2 * length)
