"""Condition (10) of Xie, Xiong, Berberich, Papachristodoulou and Allgöwer, and its two variants."""

from typing import NamedTuple, TypeAlias

import sympy as sp

import sosmodel as sm
from koopman_app.arrays import Rationals

Entry: TypeAlias = sm.PolyMatrix | sp.Expr | float
Blocks: TypeAlias = list[list[Entry]]
"""The upper triangle of a symmetric block matrix, each row from the diagonal on."""


class Multipliers(NamedTuple):
    """One tau for each sample, and the multipliers of the two parts of the residual bound."""

    tau: sm.PolyMatrix
    g_x: sm.PolyMatrix
    g_u: sm.PolyMatrix


class Rate(NamedTuple):
    """With `rho`, V+ - V <= -|z|^2 / rho. Without, V+ <= contraction * V + excess."""

    rho: Entry | None = None
    contraction: Entry = 1
    excess: Entry | None = None


def decrease_blocks(
    *, H: sm.PolyMatrix, L: sm.PolyMatrix, d: sm.PolyMatrix, multipliers: Multipliers, rate: Rate,
    N: Rationals, c_x: sp.Rational, c_u: sp.Rational, z: sm.PolyMatrix, Z: sm.PolyMatrix,
) -> Blocks:  # fmt: skip
    """The matrix F. Wherever F is PSD, V = xi' H^-1 xi decreases under u = L H^-1 xi / d.

    That holds for every model consistent with the data matrices N, and every admissible residual.
    The lifted state is z = Z xi.

    ========  =====  =================  ===========
    variant   Z      multipliers        rate
    ========  =====  =================  ===========
    global    I      g_x = g_u = g / 2  rho
    regional  I      any                contraction
    state     Z(x)   any                contraction
    ========  =====  =================  ===========
    """
    (tau, g_x, g_u), (rho, contraction, _) = multipliers, rate
    (N_z, n), m = Z.shape, L.shape[0]
    p = N_z + m + m * N_z
    I_n, I_z, I_m = sm.eye(n), sm.eye(N_z), sm.eye(m)

    M = sm.weighted_sum(tau, N)
    Y = sm.vstack(Z @ H * d, L, sm.kron(L, z))
    corner = sm.block_diag(H * d - (g_x + g_u) * I_n, sm.zeros(p)) - M
    zero_Y = sm.vstack(sm.zeros(n), Y)

    # fmt: off
    F: Blocks = [
        [corner,  0,                   0,                   zero_Y             ],
        [         g_x / c_x**2 * I_z,  0,                   Z @ H * d          ],
        [                              g_u / c_u**2 * I_m,  L                  ],
        [                                                   contraction * H * d],
    ]
    # fmt: on
    if rho is None:
        return F
    last_column: list[Entry] = [0, 0, 0, H * d, rho * d * I_n]
    return [[*row, block] for row, block in zip([*F, []], last_column, strict=True)]


def decrease_latex(variant: str) -> str:
    """The matrix of `decrease_blocks` in letters."""
    Z, is_global = "Z" * (variant == "state"), variant == "global"
    g, g_x, g_u = ("g", r"\frac{g}{2c_x^2}", r"\frac{g}{2c_u^2}")
    if not is_global:
        g, g_x, g_u = ("(g_x + g_u)", r"\frac{g_x}{c_x^2}", r"\frac{g_u}{c_u^2}")
    zero_Y = rf"\begin{{bmatrix}} 0 \\ {Z}Hd \\ L \\ L \otimes z \end{{bmatrix}}"
    rows = [
        [rf"\operatorname{{diag}}(Hd - {g}I, 0) - \sum_i \tau_i N_i", "0", "0", zero_Y, "0"],
        ["*", f"{g_x} I", "0", f"{Z}Hd", "0"],
        ["*", "*", f"{g_u} I", "L", "0"],
        ["*", "*", "*", "Hd" if is_global else r"\lambda Hd", "Hd"],
        ["*", "*", "*", "*", r"\rho d I"],
    ]
    rows = rows if is_global else [row[:-1] for row in rows[:-1]]
    body = r" \\ ".join(" & ".join(row) for row in rows)
    return rf"\begin{{bmatrix}} {body} \end{{bmatrix}} \text{{ is SOS}}"


def input_limit_matrix(
    *, H: sm.PolyMatrix, L_j: sm.PolyMatrix, d: Entry, limit: sp.Rational, inverse_level: Entry
) -> sm.PolyMatrix:
    """Wherever this is PSD, V <= level implies that input j stays within its limit."""
    return sm.symmetric_blocks([[limit**2 * inverse_level * d, L_j], [H * d]])
