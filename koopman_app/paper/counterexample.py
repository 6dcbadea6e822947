"""Why the example of Section IV fails: an unstable mode whose input the residual can cancel.

Its lifting (x, sin x) adds the mode x - sin x, which the plant never excites on its own. A model
that fits the data has the eigenvalue 1.028 there, and an input gain near 0.003, below c_u = 0.007.
"""

from typing import NamedTuple

import numpy as np

from koopman_app.paper.condition10 import Condition10
from koopman_app.paper.lemma1 import Sigma
from sosmodel.support import Floats, Objects, rationals


class CancelledMode(NamedTuple):
    """A `model` that fits the data, and an `eigenvalue` with its `mode` e that no input can move.

    The input's gain on that mode at z = 0 is `input_gain`, which is at most c_u.

    Examples
    --------
    >>> paper.CancelledMode._fields
    ('model', 'eigenvalue', 'mode', 'input_gain')
    """

    model: Floats
    eigenvalue: float
    mode: Floats
    input_gain: float


def cancelled_mode(condition: Condition10) -> CancelledMode | None:
    """Look for an unstable mode whose input the residual can cancel at the equilibrium.

    Parameters
    ----------
    condition
        Only its samples and its bound count.

    Returns
    -------
    CancelledMode or None
        A mode is checked in rationals, and shows that condition (10) fails for every alpha and d.
        None claims nothing.

    Examples
    --------
    >>> z, u = np.random.default_rng(0).uniform(-1, 1, (2, 20))
    >>> weak = paper.Condition10(z, u, 2 * z + u / 1000, c_x=0.01, c_u=0.01)
    >>> round(paper.cancelled_mode(weak).eigenvalue, 6)
    2.0
    """
    sigma = condition.sigma
    model = sigma.member()
    A, B, _ = parts(model, sigma.N, sigma.m)
    eigenvalues, modes = np.linalg.eig(A.T)
    for eigenvalue, mode in zip(eigenvalues.real.tolist(), modes.real.T, strict=True):
        if is_cancelled(sigma, model, eigenvalue, mode, np.zeros(sigma.N)):
            return CancelledMode(model, eigenvalue, mode, float(np.linalg.norm(mode @ B)))
    return None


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
    c_x, c_u = rationals([sigma.c_x, sigma.c_u])

    A, _, _ = parts(Theta, sigma.N, sigma.m)
    drift = e @ A - mu * e
    gain = input_gain(Theta, e, rationals(z), sigma.m)
    return bool(drift @ drift <= c_x**2 * (e @ e) and gain @ gain <= c_u**2 * (e @ e))
