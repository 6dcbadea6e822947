"""Lopsided sets: V = psi' H^-1 psi with psi = x / s and s = 1 + q'x. This is not in the paper.

Each {V <= level} is an ellipsoid whose centre leans along H q. With R = I + x q',

    psi+ = psi + a R^-1 (x+ - x) / s,   a = s / s+,

so a condition for ellipsoids serves, applied to psi. It is asked for the one step length
a = `stretch` >= 1. If ``level q'Hq <= kappa^2`` with ``kappa = (stretch - 1) / (stretch + 1)``,
that condition itself keeps the true a between ``stretch / (2 stretch - 1)`` and `stretch`. The true
psi+ then lies between psi and the stretched one, and V is convex in psi.
"""

import sympy as sp

import sosmodel as sm
from koopman_app.paper.condition10 import Blocks, Entry


def most_lean(stretch: sp.Rational) -> sp.Rational:
    """kappa. On the set, 1 / s lies within 1 -+ kappa."""
    return (stretch - 1) / (stretch + 1)


def least_share(stretch: sp.Rational) -> sp.Rational:
    """The least share of the stretched step that the true one takes."""
    return 1 / (2 * stretch - 1)


def follows(
    *, contraction: sp.Rational, floor: sp.Rational,
    stretched: sp.Rational, excess: sp.Rational, stretch: sp.Rational,
) -> bool:  # fmt: skip
    """Whether ``V+ <= max(contraction V, floor)`` follows from the stretched step.

    That step gives ``stretched V + excess``. A share t of it gives at most
    ``V - t ((1 - stretched) V - excess)``, and the least t is the worst.
    """
    t = least_share(stretch)
    room = t * (1 - stretched) - (1 - contraction)
    return bool(
        min(stretched, room, floor, excess) >= 0 and contraction * t * excess <= floor * room
    )


def side_of(
    *, H: sm.PolyMatrix, row: sm.PolyMatrix, q: sm.PolyMatrix, limit: Entry
) -> sm.PolyMatrix:
    """The a for which ``row H^-1 x <= limit`` is ``a H^-1 psi <= limit``."""
    return row + limit * q.T @ H


def leaning(F: Blocks, *, H: sm.PolyMatrix, d: sm.PolyMatrix, T: sm.PolyMatrix) -> Blocks:
    """The state condition's matrix for the stretched step, with ``T = R / stretch``.

    ``T psi+ = x+ / s + (T - I) psi`` must be small in the metric of ``T H T'``. The last block row
    and column are multiplied by T, so that the terms of size H still cancel.
    """
    (corner, *zeros, zero_Y), (bound_x, zero, ZH), (bound_u, L), (last,) = F
    n, rest = H.shape[0], sm.PolyMatrix(corner).shape[0] - H.shape[0]
    corner += sm.block_diag((T @ H @ T.T - H) * d, sm.zeros(rest))
    zero_Y += sm.vstack((T - sm.eye(n)) @ H * d, sm.zeros(rest, n))
    return [
        [corner, *zeros, zero_Y * T.T],
        [bound_x, zero, ZH * T.T],
        [bound_u, L * T.T],
        [T * last * T.T],
    ]
