"""Condition (10), the sum-of-squares condition of Theorem 1.

Given a strictly SOS denominator d(z) of degree 2 alpha, find a matrix H > 0, a gain L(z) of degree
2 alpha - 1, SOS multipliers tau_i(z), a strictly SOS g(z) and a number rho such that the matrix of
`matrix` is SOS. Then u = L(z) H^-1 z / d(z) makes V = z' H^-1 z fall by |z|^2 / rho in each step,
for every model in Sigma and every admissible residual.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import sympy as sp

import sosmodel as sm
from koopman_app.data.dataset import Dataset
from koopman_app.paper.lemma1 import Sigma
from koopman_app.spec.request import Request
from koopman_app.spec.spec import Spec

Entry: TypeAlias = sm.PolyMatrix | sp.Expr | float
Blocks: TypeAlias = list[list[Entry]]
"""The upper triangle of a symmetric block matrix, each row from the diagonal on."""

LATEX = r"""\begin{bmatrix}
\operatorname{diag}(Hd - gI, 0) - \sum_i \tau_i N_i & 0 & 0
  & \begin{bmatrix} 0 \\ Hd \\ L \\ L \otimes z \end{bmatrix} & 0 \\
* & \frac{g}{2c_x^2} I & 0 & Hd & 0 \\
* & * & \frac{g}{2c_u^2} I & L & 0 \\
* & * & * & Hd & Hd \\
* & * & * & * & \rho d I
\end{bmatrix} \text{ is SOS}"""


def matrix(
    *, H: sm.PolyMatrix, L: sm.PolyMatrix, M: sm.PolyMatrix, g: sm.PolyMatrix, rho: Entry,
    z: sm.PolyMatrix, d: sm.PolyMatrix, c_x: sp.Rational, c_u: sp.Rational,
) -> Blocks:  # fmt: skip
    """The blocks of the matrix in condition (10), where M is the sum of tau_i N_i."""
    m, N = L.shape
    I_N, I_m = sm.eye(N), sm.eye(m)
    corner = sm.block_diag(H * d - g * I_N, sm.zeros(N + m + m * N)) - M
    Y = sm.vstack(sm.zeros(N), H * d, L, sm.kron(L, z))

    # fmt: off
    return [
        [corner,  0,                       0,                       Y,      0            ],
        [         g / (2 * c_x**2) * I_N,  0,                       H * d,  0            ],
        [                                  g / (2 * c_u**2) * I_m,  L,      0            ],
        [                                                           H * d,  H * d        ],
        [                                                                   rho * d * I_N],
    ]
    # fmt: on


def multipliers(
    program: sm.Program, z: Sequence[sp.Symbol], count: int, degree: int
) -> tuple[sm.PolyMatrix, sm.PolyMatrix]:
    """Declare an SOS tau_i for each of `count` samples, and a strictly SOS g for the residual."""
    tau = program.sos_polynomials("tau", count, degree, symbols=z)
    g = program.polynomial("g", degree, symbols=z)
    program.require_sos(g, strict=True, name="g")
    return tau, g


def rate(program: sm.Program, H: sm.PolyMatrix, request: Request) -> Entry:
    """Require H >= I and return rho, which is the spec's, or else an unknown that may be minimised.

    The condition is homogeneous, so "minimise rho" means nothing until H has a scale. With H >= I,
    V+ <= (1 - 1 / rho) V.
    """
    program.require(H >> sm.eye(H.shape[0]), name="H >= I")
    rho = program.scalar("rho") if request.rho is None else request.rho
    if request.objective == "rate":
        program.minimize(rho)
    return rho


class Program10(sm.Program):
    """An ordinary program that also keeps the letters of condition (10), to read a solution by."""

    H: sm.PolyMatrix
    L: sm.PolyMatrix
    tau: sm.PolyMatrix
    g: sm.PolyMatrix
    rho: Entry
    blocks: Blocks


def program(
    spec: Spec,
    data: Dataset,
    *,
    goal: Callable[[Program10], Entry] | None = None,
    vary: Callable[[Program10], Blocks] | None = None,
) -> Program10:
    """State condition (10) for a spec and its samples. The constraint is named "decrease".

    Parameters
    ----------
    spec, data
        They give the lifting, alpha, d, c_x and c_u; and the samples.
    goal
        In place of `rate`: it states what is asked of H and L, and returns rho.
    vary
        It returns the blocks to require, in place of the program's own `blocks`.
    """
    sigma = Sigma(spec, data)
    z = spec.system.lifted_symbols
    N = len(z)
    m = len(spec.system.inputs)
    alpha = spec.design.alpha

    p = Program10(z)
    p.H = p.symmetric_matrix("H", N)
    p.L = p.polynomial_matrix("L", (m, N), 2 * alpha - 1)
    p.rho = rate(p, p.H, spec.design) if goal is None else goal(p)
    p.tau, p.g = multipliers(p, z, len(sigma.informative), 2 * alpha)
    p.blocks = matrix(
        H=p.H, L=p.L, M=sigma.M(p.tau, sigma.informative, N), g=p.g, rho=p.rho,
        z=sm.PolyMatrix(z), d=sm.PolyMatrix(spec.design.denominator),
        c_x=sp.Rational(sigma.bounds.c_x), c_u=sp.Rational(sigma.bounds.c_u),
    )  # fmt: skip
    if vary is not None:
        p.blocks = vary(p)
    p.require_sos(sm.symmetric_blocks(p.blocks), name="decrease")
    return p
