"""A local minimiser in many variables, by a primal-dual barrier method on sparse matrices.

SciPy's SLSQP is dense. On a power grid of 118 buses, its trust-constr took ten times as long as
this, and did not converge.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from sosmodel.arrays import Bools, Floats
from sosmodel.deadline import check_time
from sosmodel.polynomials.in_floats import Polynomials

_ITERATIONS = 150  # a descent that needs more is better begun again elsewhere
_MET = 1e-11  # by how much a scaled condition may be missed at the end
_LAST_BARRIER = 1e-9  # the value is then this near to the local minimum
_TO_BOUNDARY = 0.995  # of the way, so that slacks and prices stay positive
_LONGEST = 1.0  # step, relative to the point's size; the quadratic model holds no further
# Are added to the Hessian in turn, until the step goes downhill.
_CONVEXIFIERS = (1e-9, 1e-4, 1e-2, 1e-1, 1.0, 1e1, 1e2, 1e4, 1e7)
_FIRST_BARRIER = 1e-2  # also the least slack at the start; the functions are scaled to about 1
_STANDSTILL = 1e-6  # a shorter step, relative to the point's size, ends the descent
_SETTLED = 0.3  # after a shorter step, the barrier may fall
_BARRIER_FALL = 5  # Waechter and Biegler's factor, 2006
_PIVOT_SHIFT = 1e-8  # keeps the pivots of the equations from being 0


def descend(
    functions: Polynomials, is_equation: Bools, start: Floats, inset: float, reach: float
) -> Floats:
    """Minimise the first function, where each other one is zero or at least `inset`.

    Variables and functions should have size about 1. It stops beyond `reach`, and the result may
    be no feasible point.
    """
    equal, above = 1 + np.flatnonzero(is_equation), 1 + np.flatnonzero(~is_equation)
    point, barrier = start, _FIRST_BARRIER
    slack = np.maximum(functions.values(point)[above] - inset, _FIRST_BARRIER)
    prices = np.zeros(1 + len(is_equation))
    prices[above] = barrier / slack
    prices[0] = -1 / (abs(functions.jacobian(point)[[0]]).max() or 1)
    for _ in range(_ITERATIONS):
        check_time()
        values, slopes = functions.values(point), functions.jacobian(point)
        miss = values[above] - inset - slack
        sides = slopes[above]
        ratio = prices[above] / slack
        error = np.abs(np.append(miss, values[equal])).max(initial=0)
        model = functions.hessian(point, -prices) + sides.T @ (sides * ratio[:, None])
        pull = sides.T @ (barrier / slack - ratio * miss) + prices[0] * slopes[[0]].toarray()[0]
        if (found := _newton_step(model, slopes[equal], pull, values[equal])) is None:
            break
        step, wanted = found
        length = np.abs(step).max() / max(np.abs(point).max(), 1)
        is_level = length < _STANDSTILL or abs(step @ (model @ step)) < _LAST_BARRIER
        is_done = barrier <= _LAST_BARRIER and error <= _MET and is_level
        if is_done or np.abs(point).max() > reach:
            break
        widening = sides @ step + miss
        rise = barrier / slack - prices[above] - ratio * widening
        primal = min(_room(slack, widening), _LONGEST / max(length, _LONGEST))
        dual = _room(prices[above], rise)
        point, slack = point + primal * step, slack + primal * widening
        prices[above] += dual * rise
        prices[equal] += primal * (wanted - prices[equal])
        if primal > 0.5 and length < _SETTLED:
            barrier = max(barrier / _BARRIER_FALL, _LAST_BARRIER)
    return point


def _newton_step(
    model: sparse.csr_array, equations: sparse.csr_array, pull: Floats, values: Floats
) -> tuple[Floats, Floats] | None:
    """The step and the equations' prices, for the model with the least shift that curves up."""
    from scipy.sparse.linalg import splu  # slow to import

    count, identity = len(pull), sparse.eye_array(len(pull) + len(values), format="csc")
    system = sparse.block_array([[model, equations.T], [equations, None]], format="csc")

    def shifted(up: float, down: float) -> sparse.csc_array:
        return (system + identity * np.repeat([up, -down], [count, len(values)])).tocsc()

    for shift in _CONVEXIFIERS:
        check_time()
        with suppress(RuntimeError):  # It is singular.
            # Pivots from the diagonal have the signs of the eigenvalues, but are not accurate.
            rough = splu(
                shifted(shift, _PIVOT_SHIFT), diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
            if np.count_nonzero(rough.U.diagonal() > 0) >= count:
                solution = splu(shifted(shift, _MET / 100)).solve(np.append(pull, -values))
                return solution[:count], -solution[count:]
    return None


def _room(values: Floats, change: Floats) -> float:
    """The share of a change that keeps the values positive."""
    return float(_TO_BOUNDARY / np.max(-change / values, initial=_TO_BOUNDARY))
