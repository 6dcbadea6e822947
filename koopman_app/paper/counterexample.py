"""Why the example of Section IV fails: an unstable mode whose input the residual can cancel.

Its lifting (x, sin x) adds the mode x - sin x, which the plant never excites on its own. A model
that fits the data has the eigenvalue 1.028 there, and an input gain of 0.0035, below c_u = 0.007.
"""

import numpy as np

from koopman_app.paper.lemma1 import Sigma
from sosmodel.support import Floats, Objects, rationals


def parts(model: Objects, lifted: int, inputs: int) -> list[Objects]:
    """Split Theta = [A B B~] into A, B and B~, for so many lifted states and inputs."""
    return np.hsplit(model, [lifted, lifted + inputs])


def input_gain(model: Objects, e: Objects, z: Objects, inputs: int) -> Objects:
    """``e' (B + B~ (I kron z))``: what the input does to the mode e at the lifted state z."""
    _, B, B_tilde = parts(model, len(z), inputs)
    return np.asarray(e @ (B + B_tilde @ np.kron(np.eye(inputs, dtype=int), z[:, None])))


def is_cancelled(sigma: Sigma, model: Floats, eigenvalue: float, mode: Floats, z: Floats) -> bool:
    """Whether a member of Sigma shows, exactly, that condition (10) fails at z for any H and rho.

    If ``|e'A - mu e'| <= c_x |e|`` and ``|e'(B + B~ (I kron z))| <= c_u |e|``, an admissible
    residual leaves ``e'z+ = mu e'z`` whatever the input. With ``|mu| >= 1``, V cannot contract.
    """
    if not (sigma.contains(model) and abs(eigenvalue) >= 1 and mode.any()):
        return False
    Theta = rationals(model)
    mu = rationals(eigenvalue)
    e = rationals(mode)
    c_x, c_u = rationals([sigma.bounds.c_x, sigma.bounds.c_u])
    inputs = len(sigma.system.inputs)

    A, _, _ = parts(Theta, len(z), inputs)
    drift = e @ A - mu * e
    gain = input_gain(Theta, e, rationals(z), inputs)
    return bool(drift @ drift <= c_x**2 * (e @ e) and gain @ gain <= c_u**2 * (e @ e))
