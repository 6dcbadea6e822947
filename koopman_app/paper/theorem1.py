"""The steps in the proof of Theorem 1, at one lifted state z, with the text's slips corrected.

Each step gives a relative margin, which is negative if the step fails. That illustrates the proof;
the certificate is what establishes it. As printed, the matrices mix numbers near 1e-8 and 1e7, so
products are exact, and inverses and pivots have 256 bits.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

import sosmodel as sm
from sosmodel.support import Floats, least_pivot, precise_inverse

_CLIMBS = 50  # rounds of the search for the worst residual, which converges like a power method


def matrix_steps(
    models: Sequence[Floats], *, F: sm.PolyMatrix, H: sm.PolyMatrix, L: sm.PolyMatrix,
    M: sm.PolyMatrix, g: sp.Rational, rho: sp.Rational, z: sm.PolyMatrix, d: sp.Rational,
    c_x: sp.Rational, c_u: sp.Rational,
) -> Iterator[tuple[str, float]]:  # fmt: skip
    """Yield the name and the margin of each matrix inequality, in the paper's order.

    F is the matrix of condition (10). It and the other letters are their values at z. The last
    step is tried on the `models`, which are members of Sigma.
    """
    m, N = L.shape
    I_N = sm.eye(N)
    I_m = sm.eye(m)
    I_p = sm.eye(N + m + m * N)

    yield "condition (10): F(z) >= 0", least_pivot(F)
    without_rho = _schur_complement(F, N)
    yield "first Schur complement", least_pivot(without_rho)
    yield "second Schur complement", least_pivot(_schur_complement(without_rho, N))

    P = precise_inverse(H)
    K = L @ P / d
    Z_AB = sm.vstack(I_N, K, sm.kron(K, z))
    J = sm.block_diag(I_N, -I_p)
    S = -J @ precise_inverse(M) @ J
    Pi_r = sm.block_diag(-I_N, 2 * c_x**2 * I_N, 2 * c_u**2 * I_m)
    middle = [I_N / rho - P, P, S * d, Pi_r * (d / g)]

    # fmt: off
    E = sm.block([
        [0,     -I_N,  I_N,  0,     I_N,  0,     0   ],
        [Z_AB,  0,     0,    -I_p,  0,    0,     0   ],
        [I_N,   0,     0,    0,     0,    -I_N,  0   ],
        [K,     0,     0,    0,     0,    0,     -I_m],
    ])
    primal = E @ sm.block_diag(*map(precise_inverse, middle)) @ E.T
    yield "primal form (proof3)", least_pivot(primal)

    E = sm.block([
        [I_N,  0,    0,    Z_AB.T,  0,    I_N,  K.T],
        [0,    I_N,  0,    0,       I_N,  0,    0  ],
        [0,    I_N,  I_N,  0,       0,    0,    0  ],
    ])
    dual = E @ sm.block_diag(*middle) @ E.T
    yield "dualised form (lyapu)", least_pivot(-dual)
    # fmt: on

    stacks = [sm.vstack(Theta, I_p) for Theta in models]
    yield "S(z) >= 0 on boundary models", min(least_pivot(X.T @ S @ X) for X in stacks)


def decrease(
    models: Sequence[Floats], *, P: Floats, z: Floats, u: Floats, rho: float, c_x: float, c_u: float
) -> float:
    """The theorem's claim: the least ``(V - V+ - |z|^2 / rho) / V`` for V = z' P z.

    It is taken over the `models`, each with the admissible residual that raises V+ most.
    """
    w = np.concatenate([z, u, np.kron(u, z)])
    radius = c_x * np.linalg.norm(z) + c_u * np.linalg.norm(u)
    predicted = np.array(models) @ w
    z_next = predicted
    for _ in range(_CLIMBS):
        slope = z_next @ P
        z_next = predicted + radius * slope / np.linalg.norm(slope, axis=1, keepdims=True)
    V = z @ P @ z
    V_next = ((z_next @ P) * z_next).sum(axis=1).max()
    return float(1 - (V_next + z @ z / rho) / V)


def _schur_complement(F: sm.PolyMatrix, size: int) -> sm.PolyMatrix:
    """The Schur complement of the last block row and column of F, which have this size."""
    side = F[:-size, -size:]
    return F[:-size, :-size] - side @ precise_inverse(F[-size:, -size:]) @ side.T
