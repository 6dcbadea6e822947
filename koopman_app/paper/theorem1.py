"""The steps in the proof of Theorem 1, at one lifted state z, with the text's slips corrected.

Each gives a relative margin, which is negative if the step fails.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from flint import arb

from koopman_app.arrays import Floats
from koopman_app.balls import Balls, blocks, diagonal, identity, inverse, margin, schur_complement


def matrix_steps(
    z: Floats, models: Sequence[Floats], rho: float, c_x: float, c_u: float, /,
    *, F: Balls, M: Balls, H: Balls, L: Balls, g: arb, d: arb,
) -> Iterator[tuple[str, float]]:  # fmt: skip
    """The matrix inequalities, in the paper's order. `models` are members of Sigma."""
    m, N = L.shape
    I_N, I_m, I_p = identity(N), identity(m), identity(N + m + m * N)

    yield "condition (10): F(z) >= 0", margin(F)
    yield "first Schur complement", margin(F := schur_complement(F, N))
    yield "second Schur complement", margin(schur_complement(F, N))

    P = inverse(H)
    K = L @ P / d
    Z_AB = np.vstack([I_N, K, np.kron(K, np.vstack(z.tolist()).astype(object))])
    J = diagonal(I_N, -I_p)
    S = -J @ inverse(M) @ J
    Pi_r = diagonal(-I_N, I_N * (2 * arb(c_x) ** 2), I_m * (2 * arb(c_u) ** 2))
    middle = [I_N / arb(rho) - P, P, S * d, Pi_r * (d / g)]

    # fmt: off
    E = blocks([
        [0,     -I_N,  I_N,  0,     I_N,  0,     0   ],
        [Z_AB,  0,     0,    -I_p,  0,    0,     0   ],
        [I_N,   0,     0,    0,     0,    -I_N,  0   ],
        [K,     0,     0,    0,     0,    0,     -I_m],
    ])
    yield "primal form (proof3)", margin(E @ diagonal(*map(inverse, middle)) @ E.T)

    E = blocks([
        [I_N,  0,    0,    Z_AB.T,  0,    I_N,  K.T],
        [0,    I_N,  0,    0,       I_N,  0,    0  ],
        [0,    I_N,  I_N,  0,       0,    0,    0  ],
    ])
    yield "dualised form (lyapu)", margin(-E @ diagonal(*middle) @ E.T)
    # fmt: on

    stacks = (np.vstack([Theta.astype(object), I_p]) for Theta in models)
    yield "S(z) >= 0 on boundary models", min(margin(stack.T @ S @ stack) for stack in stacks)


def decrease(
    z: Floats, models: Sequence[Floats], rho: float, c_x: float, c_u: float, *, P: Floats, u: Floats
) -> float:
    """The least of ``(V - V+ - |z|^2 / rho) / V``, with the residual that raises V+ most."""
    radius = c_x * np.linalg.norm(z) + c_u * np.linalg.norm(u)
    nominal = z_next = np.array(models) @ np.concatenate([z, u, np.kron(u, z)])
    for _ in range(50):  # Each round climbs V+ on the sphere of residuals.
        slope = z_next @ P
        z_next = nominal + radius * slope / np.linalg.norm(slope, axis=1, keepdims=True)
    V_next = ((z_next @ P) * z_next).sum(axis=1).max()
    return float(1 - (V_next + z @ z / rho) / (z @ P @ z))
