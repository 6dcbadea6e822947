"""Condition (10), against the matrix of the paper as SymPy builds it."""

import re

import numpy as np
import pytest
import sympy as sp

import koopman_app as ka
import sosmodel as sm
from koopman_app.lab.data.lifted import LiftedSigma


@pytest.mark.parametrize("source", ["arrays", "a spec"])
def test_the_matrix_is_the_printed_one(source, spec_of):
    data = ka.sample(spec := spec_of("paper"), 3)
    if source == "arrays":
        lifted, following = (np.c_[x, np.sin(x)] for x in (data.x, data.x_next))
        condition = ka.paper.Condition10(lifted, data.u, following, c_x=1.7e-4, c_u=7e-3)
    else:
        condition = ka.Condition(spec, data)
        condition.g = 2 * condition.g_x
    H, L, tau, g = (getattr(condition, name).to_sympy() for name in ("H", "L", "tau", "g"))
    z1, z2 = z = sm.PolyMatrix(condition.z).to_sympy()
    d, c_x, c_u = 1 + z1**2 + z1 * z2 + z2**2, sp.Rational(1.7e-4), sp.Rational(7e-3)
    M = sp.zeros(7)
    for k in range(3):
        x, u, x_next = data.x[k, 0], data.u[k, 0], data.x_next[k, 0]
        column = sp.Matrix([x_next, np.sin(x_next), -x, -np.sin(x), -u, -u * x, -u * np.sin(x)])
        outer = sp.eye(7, 2).row_join(column)
        radius = c_x * np.hypot(x, np.sin(x)) + c_u * abs(u)
        M += tau[k] * outer * sp.diag(radius**2, radius**2, -1) * outer.T
    first = sp.diag(
        sp.diag(H * d - g * sp.eye(2), sp.zeros(5)) - M,
        g / (2 * c_x**2) * sp.eye(2),
        g / (2 * c_u**2),
    )
    side = sp.Matrix.vstack(sp.zeros(2), H * d, L, sp.kronecker_product(L, z), H * d, L)
    printed = sp.BlockMatrix(
        [
            [first, side, sp.zeros(10, 2)],
            [side.T, H * d, H * d],
            [sp.zeros(2, 10), H * d, condition.rho * d * sp.eye(2)],
        ]
    ).as_explicit()
    symbols = sorted(printed.free_symbols, key=str)
    point = dict(zip(symbols, np.random.default_rng(0).normal(size=len(symbols)), strict=True))
    ours = condition.F.evaluate(point)
    assert ours == pytest.approx(np.array(printed.xreplace(point), float), rel=1e-9, abs=1e-12)


def shown_blocks(latex, letters):
    """The upper triangle of a LaTeX matrix, with each cell looked up in the `letters`."""
    body = latex.removeprefix(r"\begin{bmatrix}").removesuffix(r"\end{bmatrix} \text{ is SOS}")
    body = re.sub(r"\\begin.*?\\end\{bmatrix\}", lambda m: m[0].replace(r"\\", ";"), body)
    rows = [[cell.strip() for cell in row.split("&")] for row in body.split(r"\\")]
    return [[letters[cell] for cell in row if cell != "*"] for row in rows]


@pytest.mark.parametrize("name", ["paper", "bilinear"])
def test_the_latex_shows_the_matrix_that_is_solved(name, spec_of):
    spec = spec_of(name)
    c = ka.Condition(spec, data := ka.sample(spec, 3))
    c_x, c_u = sp.Rational(spec.bound.c_x), sp.Rational(spec.bound.c_u)
    Hd, I_N, N = c.H * c.d, sm.eye(c.H.shape[0]), c.H.shape[0]
    g = c.g_x + c.g_u
    M = LiftedSigma(spec, data).M(c.tau, np.arange(3), N)
    corner = sm.block_diag(Hd - g * I_N, sm.zeros(2 * N + 1)) - M
    letters = {
        "0": 0,
        "Hd": Hd,
        "L": c.L,
        r"\operatorname{diag}(Hd - gI, 0) - \sum_i \tau_i N_i": corner,
        r"\operatorname{diag}(Hd - (g_x + g_u)I, 0) - \sum_i \tau_i N_i": corner,
        r"\begin{bmatrix} 0 ; Hd ; L ; L \otimes z \end{bmatrix}": sm.vstack(
            sm.zeros(N), Hd, c.L, sm.kron(c.L, c.z)
        ),
        r"\frac{g}{2c_x^2} I": g / (2 * c_x**2) * I_N,
        r"\frac{g}{2c_u^2} I": g / (2 * c_u**2),
        r"\frac{g_x}{c_x^2} I": c.g_x / c_x**2 * I_N,
        r"\frac{g_u}{c_u^2} I": c.g_u / c_u**2,
        r"\rho d I": c.d * I_N * (0 if c.rho is None else c.rho),
        r"\lambda Hd": Hd * (0 if c.contraction is None else c.contraction),
    }
    assert (sm.symmetric_blocks(shown_blocks(sp.latex(c), letters)) - c.F).is_zero
