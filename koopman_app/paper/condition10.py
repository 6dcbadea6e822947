"""Condition (10), the sum-of-squares condition of Theorem 1.

Given a strictly SOS denominator d(z) of degree 2 alpha, find a matrix H > 0, a gain L(z) of degree
2 alpha - 1, SOS multipliers tau_i(z), a strictly SOS g(z) and a number rho such that the matrix of
`matrix` is SOS. Then u = L(z) H^-1 z / d(z) makes V = z' H^-1 z fall by |z|^2 / rho in each step,
for every model in Sigma and every admissible residual.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

import sosmodel as sm
from koopman_app.paper.lemma1 import Sigma
from sosmodel.support import Floats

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


class Condition10:
    """Condition (10) on some samples, with the least rho as its objective.

    The condition is homogeneous, so that objective means nothing until H has a scale. We require
    H >= I, and then V+ <= (1 - 1 / rho) V.

    Parameters
    ----------
    z, u, z_next
        The lifted state, the input and the next lifted state, with a row for each sample.
    c_x, c_u
        The constants in the bound on the residual.
    alpha
        The gain L has the degree 2 alpha - 1.
    d
        The denominator, in the symbols z1, z2, ... It must be strictly SOS. By default it is 1 plus
        every monomial of degree 2 alpha, as in the paper's example.

    Attributes
    ----------
    program
        An ordinary `sosmodel.Program`, to change and to solve. A proved solution establishes the
        condition for these very samples.
    H, L, tau, g, rho
        Its unknowns.
    z, d, M, F
        The indeterminates, the denominator, the sum of tau_i N_i, and the matrix that must be SOS.
    sigma
        Lemma 1's set of models.

    Examples
    --------
    >>> z, u = np.random.default_rng(0).uniform(-1, 1, (2, 20))
    >>> condition = paper.Condition10(z, u, z / 2 + u / 10, c_x=0.01, c_u=0.01)
    >>> condition.F.shape, condition.program.solve().proved
    ((8, 8), True)
    """

    def __init__(
        self, z: ArrayLike, u: ArrayLike, z_next: ArrayLike, *, c_x: float, c_u: float,
        alpha: int = 1, d: sp.Expr | None = None,
    ) -> None:  # fmt: skip
        if not (0 < c_x < np.inf and 0 < c_u < np.inf and alpha >= 1):
            raise sm.ModelError("c_x and c_u must be positive, and alpha at least 1")
        self.sigma = sigma = Sigma(*_samples(z, u, z_next), float(c_x), float(c_u))
        self.c_x, self.c_u = (sm.PolyMatrix(c).to_sympy(exact=True) for c in (c_x, c_u))
        N, m, samples = sigma.N, sigma.m, sigma.informative
        self.z = sp.symbols(f"z1:{N + 1}")
        highest = sm.monomials(self.z, 2 * alpha, homogeneous=True)
        self.d = sm.PolyMatrix(sp.Add(1, *highest) if d is None else d).named("d")

        self.program = program = sm.Program(self.z)
        self.H = program.symmetric_matrix("H", N)
        self.L = program.polynomial_matrix("L", (m, N), 2 * alpha - 1)
        self.rho = program.scalar("rho")
        self.tau, self.g = multipliers(program, self.z, len(samples), 2 * alpha)
        self.M = sigma.M(self.tau, samples, N).named("M")
        self.F = sm.symmetric_blocks(matrix(
            H=self.H, L=self.L, M=self.M, g=self.g, rho=self.rho, d=self.d,
            z=sm.PolyMatrix(self.z).named("z"), c_x=self.c_x, c_u=self.c_u,
        ))  # fmt: skip
        program.require_sos(self.F, name="decrease")
        program.require_sos(self.d, strict=True, name="d")
        program.require(self.H >> sm.eye(N), name="H >= I")
        program.minimize(self.rho)

    def _repr_latex_(self) -> str:
        return f"$${LATEX}$$"


def _samples(*given: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """z, u and z_next as matrices, of which a vector is one column."""
    z, u, z_next = (np.c_[np.ma.filled(np.ma.asarray(side, dtype=float), np.nan)] for side in given)
    if z.ndim != 2 or u.ndim != 2 or z.shape != z_next.shape or len(u) != len(z):
        raise sm.ModelError(
            f"z, u and z_next need a row for each sample, got {z.shape}, {u.shape}, {z_next.shape}"
        )
    if not np.isfinite(np.hstack([z, u, z_next])).all():
        raise sm.ModelError("a sample has a value that is missing or not finite")
    if not (z.any() or u.any()):
        raise sm.ModelError("every sample is at the equilibrium")
    return z, u, z_next
