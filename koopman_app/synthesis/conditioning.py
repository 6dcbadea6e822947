"""A congruence that fits the decrease matrix for floating point, from what its blocks mean.

As printed, F mixes numbers near 1e-8 and 1e7. sosmodel finds a congruence by itself, at the cost of
rough solves; a search of dozens of trials is several times faster with this one.
"""

import numpy as np

from koopman_app.conditions.formulation import Formulation
from koopman_app.data.lifted import typical_step
from koopman_app.identification.consistent_set import ConsistentSet
from sosmodel.support import Floats


def conditioning(formulation: Formulation, sigma: ConsistentSet) -> Floats:
    """Return the congruence T for the first four block rows of F.

    If F is bordered, its fourth block row, which holds L and Z, enters only the first of T F T'.
    """
    Z = formulation.Z.evaluate(dict.fromkeys(formulation.indeterminates, 0))
    N, n = Z.shape
    m = len(sigma.system.inputs)
    bounds = sigma.bounds
    model = sigma.whitening.model[:n]
    white = sigma.whitening.rows
    bordered = formulation.is_bordered
    ends = np.cumsum([0, n, len(white), N, m, n])
    successor, regressor, state_bound, input_bound, lyapunov = map(slice, ends, ends[1:])

    T = np.eye(ends[-1])
    # Measure models from the least-squares fit, in units of the data's uncertainty.
    T[successor, regressor], T[regressor, regressor] = model, white
    T[state_bound] *= np.sqrt(2) * bounds.c_x
    T[input_bound] *= np.sqrt(2) * bounds.c_u
    if bordered:
        T[lyapunov] = T[successor]
    # With fast sampling A is near I and the terms of size H cancel. Cancel them beforehand.
    T[successor, lyapunov] = -np.eye(n) if bordered else -model[:, :N] @ Z
    T[: lyapunov.start] /= np.sqrt(typical_step(sigma))
    # The rows that hold data come first.
    order = (successor, lyapunov, regressor, state_bound, input_bound)
    return np.vstack([T[rows] for rows in order]) if bordered else T
