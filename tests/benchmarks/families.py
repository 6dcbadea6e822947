"""Everyday programs from control, statistics and combinatorics, typed as a textbook prints them.

Each family has a small size, and one at which it has about ten times the data. It returns a
Program, or a `Claim` for `certify` or `lower_bound`.
"""

from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp

import sosmodel as sm

FAMILIES = {}


class Claim(NamedTuple):
    driver: object
    p: object
    symbols: list
    on: tuple = ()
    order: int | None = None
    options: dict = {}  # noqa: RUF012

    def solve(self):
        return self.driver(self.p, self.on, self.order, **self.options)

    def program(self):
        program = sm.Program(self.symbols)
        bound = program.scalar("bound") if self.driver is sm.lower_bound else 0
        p = sm.PolyMatrix(self.p)
        program.require_sos(p - sm.eye(p.shape[0]) * bound, self.on, self.order)
        if self.driver is sm.lower_bound:
            program.maximize(bound)
        return program


def family(small, large):
    def register(state):
        FAMILIES[state.__name__] = (state, small, large)
        return state

    return register


def stable(n, rng):
    return rng.normal(size=(n, n)) / n**0.5 - 1.5 * np.eye(n)


def edges_of(n, degree, rng):
    return [pair for pair in combinations(range(n), 2) if rng.random() < degree / n]


def laplacian(n, edges):
    matrix = np.zeros((n, n), dtype=int)
    for i, j in edges:
        matrix[i, j] = matrix[j, i] = -1
    return matrix - np.diag(matrix.sum(axis=1))


def total(column):
    return np.ones(column.shape[0], dtype=int) @ column


def diagonal(entries):
    return sm.block_diag(*entries)


# Control.


@family(12, 38)
def lyapunov_matrix(n, rng):
    program, A = sm.Program(), stable(n, rng)
    P = program.symmetric_matrix("P", n)
    program.require([P >> sm.eye(n), A.T @ P + P @ A << -sm.eye(n)])
    program.minimize(P.trace())
    return program


@family(8, 25)
def state_feedback(n, rng):
    """The least H2 norm, by the change of variables Y = K Q."""
    program, A, B = sm.Program(), stable(n, rng) + np.eye(n), rng.normal(size=(n, 3))
    Q, Y = program.symmetric_matrix("Q", n), program.matrix("Y", 3, n)
    W = program.symmetric_matrix("W", 3)
    program.require(A @ Q + Q @ A.T + B @ Y + Y.T @ B.T + sm.eye(n) << 0)
    program.require(sm.symmetric_blocks([[W, Y], [Q]]) >> 0)
    program.minimize(Q.trace() + W.trace())
    return program


@family(5, 50)
def switched_system(modes, rng):
    """A Lyapunov matrix for each mode of a ring, in discrete time."""
    program, n = sm.Program(), 8
    P = [program.symmetric_matrix(f"P{k}", n) for k in range(modes)]
    for k in range(modes):
        A = 0.4 * rng.normal(size=(n, n)) / n**0.5
        program.require([P[k] - A.T @ P[j] @ A >> sm.eye(n) for j in (k, (k + 1) % modes)])
    program.minimize(sum(matrix.trace() for matrix in P))
    return program


@family(30, 95)
def diagonal_scaling(n, rng):
    """The circle criterion for n slopes: a large inequality in n unknowns."""
    program, A = sm.Program(), stable(n, rng) - np.eye(n)
    d, gain = program.scalars("d", n), program.scalar("gain")
    D, b = diagonal(d), rng.normal(size=(n, 1))
    program.require(sm.symmetric_blocks([[A.T @ D + D @ A + sm.eye(n), D @ b], [-gain]]) << 0)
    program.minimize(gain)
    return program


@family(30, 300)
def predictive_control(steps, rng):
    """A horizon of equations, bounds and squares, stated step by step."""
    program, A, B = sm.Program(), np.eye(4) + 0.1 * stable(4, rng), rng.normal(size=(4, 2)) / 10
    x, u = program.matrix("x", 4, steps + 1), program.matrix("u", 2, steps)
    program.require(x[:, 0] == np.ones((4, 1)))
    for k in range(steps):
        program.require([x[:, k + 1] == A @ x[:, k] + B @ u[:, k], u[:, k] <= 1, u[:, k] >= -1])
    program.minimize(sm.sum_squares(x) + sm.sum_squares(u))
    return program


@family(3, 6)
def polynomial_lyapunov(n, rng):
    x = sm.PolyMatrix(symbols := sp.symbols(f"x0:{n}"))
    turn = np.triu(rng.integers(-2, 3, (n, n)), 1)
    field = (turn - turn.T - np.eye(n, dtype=int)) @ x - sm.PolyMatrix([v**3 for v in symbols])
    field += sm.PolyMatrix([a * b / 2 for a, b in pairwise([*symbols, symbols[0]])])
    program = sm.Program(symbols)
    V = program.polynomial("V", (2, 4))
    program.require_sos(V - x.T @ x)
    program.require_sos(-V.jacobian(symbols) @ field - x.T @ x / 10)
    return program


@family(10, 100)
def network_storage(count, rng):
    """A storage function for each node of a chain, with supply rates that cancel."""
    x, y = sp.symbols(f"x0:{count}"), sp.symbols(f"y0:{count}")
    program = sm.Program([*x, *y])
    gains = program.scalars("gain", count)
    for k in range(count):
        V = program.polynomial(f"V{k}", (2, 4), symbols=[x[k], y[k]])
        push = sp.Rational(int(rng.integers(1, 5)), 10) * x[k - 1]
        field = sp.Matrix([y[k] - x[k] ** 3, push - x[k] - y[k] - y[k] ** 3])
        supply = gains[k] * (x[k - 1] ** 2 + x[k - 1] ** 4) - x[k] ** 2 - y[k] ** 2
        program.require_sos(V)
        program.require_sos(supply - V.jacobian([x[k], y[k]]) @ field)
    program.minimize(sum(gains))
    return program


@family(4, 10)
def mean_on_an_attractor(degree, rng):
    """The largest mean of y**2 in the Lorenz system, by an auxiliary function."""
    x, y, z = symbols = sp.symbols("x y z")
    field = sp.Matrix([10 * (y - x), x * (28 - 30 * z) - y, 30 * x * y - 8 * z / 3])
    program = sm.Program(symbols)
    V, bound = program.polynomial("V", degree), program.scalar("bound")
    ball = x**2 + y**2 + (z - 1) ** 2 <= 3
    program.require_sos(bound - y**2 - V.jacobian(symbols) @ field, on=ball)
    program.minimize(bound)
    return program


@family(30, 300)
def models_from_data(samples, rng):
    """One Lyapunov matrix for all linear models within a bound of each sample."""
    n, program = 4, sm.Program()
    A, states = 0.5 * rng.normal(size=(n, n)) / n**0.5, rng.normal(size=(samples, n))
    following = states @ A.T + 0.01 * rng.uniform(-1, 1, (samples, n))
    P, weights = program.symmetric_matrix("P", n), program.scalars("tau", samples)
    matrix = sm.block_diag(P - sm.eye(n), -P)
    for weight, before, after in zip(weights, states, following, strict=True):
        row = np.append(after, -before)
        matrix -= weight * sm.PolyMatrix(np.diag([4e-4] * n + [0] * n) - np.outer(row, row))
    program.require([matrix >> 0, P >> 0, *(weight >= 0 for weight in weights)])
    program.minimize(P.trace())
    return program


@family(6, 19)
def uncertain_plant(n, rng):
    """A matrix that stays definite on a box, for `lower_bound`."""
    p = sp.symbols("p0:2")
    parts = [np.round(rng.normal(size=(n, n)), 2) for _ in range(4)]
    terms = zip(parts, (1, p[0], p[1], p[0] * p[1]), strict=True)
    matrix = sum(sm.PolyMatrix(part + part.T) * term for part, term in terms)
    return Claim(sm.lower_bound, matrix, p, [v**2 <= 1 for v in p], 2)


@family(20, 200)
def fir_filter(taps, rng):
    """The least error in a pass band and a stop band, on a grid of frequencies."""
    program, grid = sm.Program(), np.linspace(0, np.pi, 400)
    grid = grid[abs(grid - 1) > 4 / taps]
    h, error = program.matrix("h", taps // 2, 1), program.scalar("error")
    miss = np.cos(np.outer(grid, np.arange(taps // 2))) @ h - (1.0 * (grid < 1))[:, None]
    program.require([miss <= error, -miss <= error])
    program.minimize(error)
    return program


# Statistics.


@family(200, 2000)
def least_absolute_errors(samples, rng):
    program, table = sm.Program(), rng.normal(size=(samples, 10))
    values = table @ rng.normal(size=(10, 1)) + rng.standard_t(2, (samples, 1))
    weights, errors = program.matrix("w", 10, 1), program.matrix("e", samples, 1)
    program.require([table @ weights - values <= errors, values - table @ weights <= errors])
    program.minimize(total(errors))
    return program


@family(12, 120)
def lasso(features, rng):
    program, table = sm.Program(), rng.normal(size=(500, features))
    values = table[:, :3].sum(axis=1, keepdims=True) + rng.normal(size=(500, 1))
    weights, sizes = program.matrix("w", features, 1), program.matrix("s", features, 1)
    program.require([weights <= sizes, -weights <= sizes])
    program.minimize(sm.sum_squares(table @ weights - values) + 20 * total(sizes))
    return program


@family(200, 2000)
def isotonic_regression(samples, rng):
    program = sm.Program()
    fit = program.matrix("fit", samples, 1)
    values = np.linspace(0, 3, samples)[:, None] + rng.normal(size=(samples, 1))
    program.require(fit[1:, :] >= fit[:-1, :])
    program.minimize(sm.sum_squares(fit - values))
    return program


@family(100, 1000)
def monotone_fit(samples, rng):
    """A rising polynomial through noisy points, each substituted in it."""
    x, times = sp.Symbol("x"), rng.uniform(0, 10, samples)
    program = sm.Program([x])
    p = program.polynomial("p", 7)
    values = np.tanh(times - 5) + 0.1 * rng.normal(size=samples)
    program.require_sos(p.diff(x), on=x * (10 - x) >= 0)
    program.minimize(sm.sum_squares([p.subs(x, t) - v for t, v in zip(times, values, strict=True)]))
    return program


@family(15, 47)
def nearest_correlation(n, rng):
    """In the spectral norm."""
    program, C = sm.Program(), np.corrcoef(rng.normal(size=(n, n // 2)))
    noise = np.triu(0.1 * rng.normal(size=(n, n)), 1)
    C = np.round((C + C.T) / 2 + noise + noise.T, 3)
    X, t = program.psd_matrix("X", n), program.scalar("t")
    program.require([X[k, k] == 1 for k in range(n)])
    program.require([X - C << t * sm.eye(n), C - X << t * sm.eye(n)])
    program.minimize(t)
    return program


@family(40, 400)
def experiment_design(points, rng):
    """The D-optimal weights of some measurements."""
    program, rows = sm.Program(), np.round(rng.normal(size=(points, 8)), 3)
    weights = program.scalars("w", points)
    program.require([sp.Eq(sum(weights), 1), *(weight >= 0 for weight in weights)])
    pairs = zip(weights, rows, strict=True)
    program.maximize(sm.log_det(sum(w * sm.PolyMatrix(np.outer(row, row)) for w, row in pairs)))
    return program


@family(100, 1000)
def enclosing_ellipsoid(points, rng):
    program, n = sm.Program(), 5
    P = program.symmetric_matrix("P", n)
    program.require([point @ P @ point <= 1 for point in rng.normal(size=(points, n))])
    program.maximize(sm.log_det(P))
    return program


@family(10, 32)
def matrix_completion(n, rng):
    """The least nuclear norm."""
    program, truth = sm.Program(), rng.normal(size=(n, 2)) @ rng.normal(size=(2, n))
    X = program.psd_matrix("X", 2 * n)
    seen = np.argwhere(rng.random((n, n)) < 0.5).tolist()
    program.require([X[i, n + j] == truth[i, j] for i, j in seen])
    program.minimize(X.trace())
    return program


@family(20, 200)
def smooth_density(pieces, rng):
    """A cubic spline that is nonnegative on each of its pieces."""
    x, program = sp.Symbol("x"), sm.Program([sp.Symbol("x")])
    cubics = [program.polynomial(f"p{k}", 3) for k in range(pieces)]
    for k, p in enumerate(cubics):
        program.require_sos(p, on=[x >= k, x <= k + 1])
    for k, (p, q) in enumerate(pairwise(cubics), start=1):
        program.require([(p - q).subs(x, k) == 0, (p - q).diff(x).subs(x, k) == 0])
    heights = np.round(
        np.maximum(np.sin(np.arange(pieces) / 2) + rng.normal(size=pieces) / 5, 0), 2
    )
    misses = [p.integrate((x, k, k + 1)) - heights[k] for k, p in enumerate(cubics)]
    bends = [p.diff(x, 2).subs(x, k + end) for k, p in enumerate(cubics) for end in (0, 1)]
    program.minimize(sm.sum_squares(misses) + sm.sum_squares(bends) / 10)
    return program


# Combinatorics.


@family(50, 160)
def max_cut(n, rng):
    program, L = sm.Program(), laplacian(n, edges_of(n, 6, rng))
    X = program.psd_matrix("X", n)
    program.require([X[k, k] == 1 for k in range(n)])
    program.maximize((L @ X).trace() / 4)
    return program


@family(30, 95)
def lovasz_theta(n, rng):
    """As the least largest eigenvalue."""
    program, edges = sm.Program(), edges_of(n, 8, rng)
    t, free = program.scalar("t"), program.scalars("y", len(edges))
    matrix = sp.ones(n, n)
    for y, (i, j) in zip(free, edges, strict=True):
        matrix[i, j] = matrix[j, i] = y
    program.require(t * sm.eye(n) >> matrix)
    program.minimize(t)
    return program


@family(30, 95)
def fastest_mixing(n, rng):
    """The weights of a graph's edges under which its nodes agree soonest."""
    program, edges = sm.Program(), sorted({*edges_of(n, 4, rng), *pairwise(range(n))})
    weights, rate = program.scalars("w", len(edges)), program.scalar("rate")
    L = sum(w * sm.PolyMatrix(laplacian(n, [edge])) for w, edge in zip(weights, edges, strict=True))
    step = sm.eye(n) - L - sm.PolyMatrix(np.ones((n, n), dtype=int)) / n
    program.require([step << rate * sm.eye(n), step >> -rate * sm.eye(n)])
    program.minimize(rate)
    return program


@family(15, 48)
def transport(n, rng):
    program = sm.Program()
    plan, cost = program.matrix("plan", n, n), rng.integers(1, 100, (n, n))
    ones = np.ones((n, 1), dtype=int)
    program.require([plan @ ones == 1, plan.T @ ones == 1, *(plan[:, k] >= 0 for k in range(n))])
    program.minimize((cost.T @ plan).trace())
    return program


@family(25, 80)
def binary_quadratic(n, rng):
    """A first-order bound on a spin glass, by `lower_bound`."""
    x = sp.symbols(f"x0:{n}")
    energy = sp.Add(*(int(rng.integers(-9, 10)) * x[i] * x[j] for i, j in edges_of(n, n / 2, rng)))
    return Claim(sm.lower_bound, energy, x, [sp.Eq(v**2, 1) for v in x], 1)


@family(20, 63)
def stable_set(n, rng):
    x = sp.symbols(f"x0:{n}")
    on = [sp.Eq(v**2, v) for v in x] + [sp.Eq(x[i] * x[j], 0) for i, j in edges_of(n, 5, rng)]
    return Claim(sm.lower_bound, -sp.Add(*x), x, on, 1)


@family(20, 63)
def quadratic_on_a_box(n, rng):
    x = sm.PolyMatrix(symbols := sp.symbols(f"x0:{n}"))
    cost = x.T @ np.round(rng.normal(size=(n, n)), 2) @ x + np.round(rng.normal(size=n), 2) @ x
    return Claim(sm.lower_bound, cost[0, 0], symbols, [v * (1 - v) >= 0 for v in symbols], 1)


@family(5, 9)
def copositive_matrix(n, rng):
    """Parrilo's test of order 0, by `certify`."""
    x, root = sp.symbols(f"x0:{n}"), rng.integers(-3, 4, (n, n))
    matrix = root @ root.T + rng.integers(0, 5, (n, n)) + np.eye(n, dtype=int)
    squares = sm.PolyMatrix([v**2 for v in x])
    return Claim(sm.certify, ((squares.T @ matrix @ squares) * total(squares))[0, 0], x)


@family(30, 300)
def chained_quartic(n, rng):
    """By `certify`, with correlative sparsity."""
    x = sp.symbols(f"x0:{n}")
    links = (a**4 + int(rng.integers(-3, 4)) * a * b + a**2 * b + b**4 + 4 for a, b in pairwise(x))
    return Claim(sm.certify, sp.Add(*links), x, options={"sparsity": "correlative"})
