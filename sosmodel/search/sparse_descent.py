"""A local minimiser in many variables, by a primal-dual barrier method on sparse matrices.

SciPy's SLSQP is dense, and its trust-constr is far slower here; see docs/performance.md. In place
of the inertia, each step's curvature is tested (Chiang and Zavala, 2016).
"""

import numpy as np
from scipy import sparse

from sosmodel.arrays import Bools, Floats
from sosmodel.search.derivatives import Polynomials

_ITERATIONS = 150
_MET, _LAST_BARRIER = 1e-11, 1e-9
_TO_BOUNDARY, _LONGEST = 0.995, 1.0
_CONVEXIFIERS = (1e-9, 1e-5, 1e-3, 1e-1, 1e1, 1e3, 1e6)


def descend(functions: Polynomials, is_equation: Bools, start: Floats, inset: float) -> Floats:
    """Minimise the first function, where each other one is zero or at least `inset`.

    Variables and functions should have size about 1. The result may be no feasible point.
    """
    equal, above = 1 + np.flatnonzero(is_equation), 1 + np.flatnonzero(~is_equation)
    point, barrier = start, 1e-2
    slack = np.maximum(functions.values(point)[above] - inset, 1e-2)
    prices = np.zeros(1 + len(is_equation))
    prices[above] = barrier / slack
    prices[0] = -1 / (abs(functions.jacobian(point)[[0]]).max() or 1)
    for _ in range(_ITERATIONS):
        values, slopes = functions.values(point), functions.jacobian(point)
        miss, sides, ratio = values[above] - inset - slack, slopes[above], prices[above] / slack
        error = np.abs(np.append(miss, values[equal])).max(initial=0)
        if barrier <= _LAST_BARRIER and error <= _MET:
            break
        model = functions.hessian(point, -prices) + sides.T @ (sides * ratio[:, None])
        pull = sides.T @ (barrier / slack - ratio * miss) + prices[0] * slopes[[0]].toarray()[0]
        if (found := _newton_step(model, slopes[equal], pull, values[equal])) is None:
            break
        step, wanted = found
        widening = sides @ step + miss
        rise = barrier / slack - prices[above] - ratio * widening
        primal = min(_room(slack, widening), _LONGEST / np.abs(step).max(initial=_LONGEST))
        dual = _room(prices[above], rise)
        point, slack = point + primal * step, slack + primal * widening
        prices[above] += dual * rise
        prices[equal] += primal * (wanted - prices[equal])
        if primal > 0.5 and np.abs(step).max() < 0.3:
            barrier = max(barrier / 5, _LAST_BARRIER)
    return point


def _newton_step(
    model: sparse.csr_array, equations: sparse.csr_array, pull: Floats, values: Floats
) -> tuple[Floats, Floats] | None:
    """The step and the equations' prices, for the model with the least shift that curves up."""
    from scipy.sparse.linalg import splu  # slow to import

    for shift in _CONVEXIFIERS:
        convex = model + shift * sparse.eye_array(len(pull))
        corner = -_MET / 100 * sparse.eye_array(len(values))  # for equations that repeat others
        system = sparse.block_array([[convex, equations.T], [equations, corner]], format="csc")
        try:
            step, prices = np.split(splu(system).solve(np.append(pull, -values)), [len(pull)])
        except RuntimeError:  # It is singular.
            continue
        if step @ (convex @ step) >= shift / 2 * (step @ step):
            return step, -prices
    return None


def _room(values: Floats, change: Floats) -> float:
    """The share of a change that keeps the values positive."""
    return float(_TO_BOUNDARY / np.max(-change / values, initial=_TO_BOUNDARY))
