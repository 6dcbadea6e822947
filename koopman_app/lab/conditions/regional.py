"""Condition (10) on a region, with a fixed contraction. This is not in the paper.

Two multipliers g_x and g_u replace g, and the contraction replaces the block row of rho. V is
quadratic in xi, where z = Z xi. The regional condition has xi = z and Z = I. The state condition
has xi = x, so the extra modes of the lifting drop out.
"""

from typing import NamedTuple

import sympy as sp

import sosmodel as sm
from koopman_app.paper.condition10 import Blocks, Entry


class Multipliers(NamedTuple):
    """One tau for each sample, and the multipliers of the two parts of the residual bound."""

    tau: sm.PolyMatrix
    g_x: sm.PolyMatrix
    g_u: sm.PolyMatrix


class Rate(NamedTuple):
    """A rate: V+ - V <= -|z|^2 / rho, or without `rho`, V+ <= contraction * V + excess.

    `floor` is the one that the excess was chosen for, as a share of the level 1.
    """

    rho: Entry | None = None
    contraction: Entry = 1
    excess: Entry | None = None
    floor: Entry | None = None


def regional_blocks(
    *, H: sm.PolyMatrix, L: sm.PolyMatrix, M: sm.PolyMatrix, g_x: sm.PolyMatrix,
    g_u: sm.PolyMatrix, contraction: Entry, z: sm.PolyMatrix, Z: sm.PolyMatrix, d: sm.PolyMatrix,
    c_x: sp.Rational, c_u: sp.Rational,
) -> Blocks:  # fmt: skip
    """Wherever this matrix is PSD, V = xi' H^-1 xi contracts under u = L H^-1 xi / d.

    That holds for every model that fits the samples in M, and for every admissible residual.
    """
    N, n = Z.shape
    m = L.shape[0]
    corner = sm.block_diag(H * d - (g_x + g_u) * sm.eye(n), sm.zeros(N + m + m * N)) - M
    Y = sm.vstack(sm.zeros(n), Z @ H * d, L, sm.kron(L, z))

    # fmt: off
    return [
        [corner,  0,                         0,                         Y                  ],
        [         g_x / c_x**2 * sm.eye(N),  0,                         Z @ H * d          ],
        [                                    g_u / c_u**2 * sm.eye(m),  L                  ],
        [                                                               contraction * H * d],
    ]
    # fmt: on


def regional_latex(*, with_Z: bool) -> str:
    """The matrix of `regional_blocks` in letters."""
    ZHd = "ZHd" if with_Z else "Hd"
    return rf"""\begin{{bmatrix}}
\operatorname{{diag}}(Hd - (g_x + g_u)I, 0) - \sum_i \tau_i N_i & 0 & 0
  & \begin{{bmatrix}} 0 \\ {ZHd} \\ L \\ L \otimes z \end{{bmatrix}} \\
* & \frac{{g_x}}{{c_x^2}} I & 0 & {ZHd} \\
* & * & \frac{{g_u}}{{c_u^2}} I & L \\
* & * & * & \lambda Hd
\end{{bmatrix}} \text{{ is SOS}}"""
