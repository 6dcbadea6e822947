"""Optimal power flow on made-up grids, as polynomial programs with quartic line limits."""

from itertools import pairwise

import numpy as np
import sympy as sp
from scipy import optimize

R = sp.Rational


class Grid:
    """A ring of buses with a chord for every nine.

    Every third bus has a generator, and the first line is weak. The variables are the voltages'
    real and imaginary parts, and the generators' real and reactive power.
    """

    conductance, susceptance, load = 2, -10, (R(1, 2), R(1, 10))

    def __init__(self, count):
        self.count, self.generators = count, count // 3
        self.variables = 2 * (count + self.generators)
        chords = [(k + 1, k + 5) for k in range(0, count - 5, 9)]
        self.lines = (*pairwise([*range(count), 0]), *chords)
        self.limits = (R(3, 5), *[R(3)] * (len(self.lines) - 1))

    def parts(self, e, f, p, q):
        """The cost, what must be nonnegative, and what must be zero."""
        above, into = [], [[-self.load[0], -self.load[1]] for _ in e]
        for (a, b), limit in zip(self.lines, self.limits, strict=True):
            for i, j in ((a, b), (b, a)):
                cos = e[i] ** 2 + f[i] ** 2 - e[i] * e[j] - f[i] * f[j]
                sin = e[i] * f[j] - f[i] * e[j]
                real = self.conductance * cos + self.susceptance * sin
                reactive = self.conductance * sin - self.susceptance * cos
                into[i] = [into[i][0] - real, into[i][1] - reactive]
                above.append(limit**2 - real**2 - reactive**2)
        for k in range(len(p)):
            into[3 * k] = [into[3 * k][0] + p[k], into[3 * k][1] + q[k]]
            above += [p[k], 4 - p[k], 4 - q[k] ** 2]
        for size in (a**2 + b**2 for a, b in zip(e, f, strict=True)):
            above += [size - R(81, 100), R(121, 100) - size]
        cost = sum(100 * (k % 3 + 1) * power + 10 * power**2 for k, power in enumerate(p))
        return cost, above, [f[0], *(side for both in into for side in both)]

    def of(self, x):
        return self.parts(
            *np.split(np.array(x), np.cumsum([self.count, self.count, self.generators]))
        )

    def best_by_scipy(self):
        found = optimize.minimize(
            lambda x: self.of(x)[0] / 100,
            np.repeat([1.0, 0, 1.5, 0], [self.count] * 2 + [self.generators] * 2),
            method="SLSQP",
            constraints=[
                {"type": "ineq", "fun": lambda x: np.array(self.of(x)[1], dtype=float)},
                {"type": "eq", "fun": lambda x: np.array(self.of(x)[2], dtype=float)},
            ],
            tol=1e-7,
        )
        assert found.success
        assert min(self.of(found.x)[1][:2]) < 1e-6  # The weak line is at its limit.
        return 100 * found.fun
