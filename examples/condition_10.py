"""Condition (10) of Xie et al., from samples to a proved rho, on sosmodel alone.

The plant is the paper's with -x for x, since the condition fails for the one as printed.
"""

import numpy as np
import sympy as sp
from scipy.integrate import odeint

import sosmodel as sm

random = np.random.default_rng(0)
x, u = random.uniform(-np.pi / 2, np.pi / 2, 200), random.uniform(-2.5, 2.5, 200)
_, x_next = odeint(lambda x, _: -x + (1 + np.sin(x)) * u, x, [0, 0.01], rtol=1e-12, atol=1e-14)

# Lemma 1: one matrix N_i for each sample, from the lifting z = (x, sin x).
c_x, c_u, lifted = 1.7e-4, 7e-3, np.c_[x, np.sin(x)]
v = np.c_[x_next, np.sin(x_next), -lifted, -u, -u[:, None] * lifted]
radii = c_x * np.linalg.norm(lifted, axis=1) + c_u * abs(u)
N = radii[:, None, None] ** 2 * np.diag([1, 1, 0, 0, 0, 0, 0]) - v[:, :, None] * v[:, None]

z1, z2 = z = sp.Matrix(sp.symbols("z1 z2"))
d, I2 = 1 + z1**2 + z1 * z2 + z2**2, sm.eye(2)
program = sm.Program(z)
H, L = program.symmetric_matrix("H", 2), program.polynomial_matrix("L", (1, 2), degree=1)
g, rho = program.polynomial("g", degree=2), program.scalar("rho")
tau = program.sos_polynomials("tau", len(N), degree=2)

# fmt: off
corner = sm.block_diag(H * d - g * I2, sm.zeros(5)) - sm.weighted_sum(tau, N)
Y = sm.vstack(sm.zeros(2), H * d, L, sm.kron(L, z))
program.require_sos(sm.symmetric_blocks([
    [corner,  0,                      0,                 Y,      0           ],
    [         g / (2 * c_x**2) * I2,  0,                 H * d,  0           ],
    [                                 g / (2 * c_u**2),  L,      0           ],
    [                                                    H * d,  H * d       ],
    [                                                            rho * d * I2],
]))
program.require_sos(g, strict=True)
program.require(H >> I2)
program.minimize(rho)
solution = program.solve()
# fmt: on

print(f"V+ - V <= -|z|^2 / rho with rho = {solution.value:.4f}: {solution.reason}")
assert solution.proved
assert abs(solution.value - 74.803) < 1e-3
