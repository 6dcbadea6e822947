"""Programs with a planted answer, in random units, about a random origin, and on tilted axes.

The tests take a quick share. For many, run ``python test_planted.py FIRST LAST [tilted]``.
"""

import random
import sys
import time
from collections import Counter
from dataclasses import dataclass

import sympy as sp

import sosmodel as sm


@dataclass
class Planted:
    solution: sm.Solution
    status: str
    optimum: sp.Rational | None = None
    sense: int = 1
    unit: sp.Rational = sp.S.One
    on: tuple = ()


class Plant:
    """Random polynomials in natural coordinates, which the user sees only in disguise."""

    def __init__(self, seed, is_tilted=False):
        self.random = random.Random(seed)
        self.symbols = sp.symbols("x y z")[
            : self.random.choice([2, 2, 3] if is_tilted else [1, 2, 2])
        ]
        shifts = [0, 0, 3, -20, 273, -1000, sp.Rational(27315, 100), 10**5]
        units = [self.factor() for _ in self.symbols]
        shift = [self.random.choice(shifts) for _ in self.symbols]
        inside = [
            sp.Rational(self.random.randint(-4, 4), self.random.choice([7, 8, 10])) for _ in units
        ]
        # The user's coordinates are origin + axes * the natural ones.
        self.axes = sp.diag(*units) * (self.tilt() if is_tilted else sp.eye(len(units)))
        origin = sp.diag(*units) * sp.Matrix(shift)
        natural = self.axes.inv() * (sp.Matrix(self.symbols) - origin)
        self.natural = list(map(sm.PolyMatrix, natural))
        self.elsewhere = lambda step: self.at([v + step for v in inside], origin)
        self.point = self.elsewhere(0)
        self.on = self.some_set()

    def at(self, values, origin):
        return dict(zip(self.symbols, origin + self.axes * sp.Matrix(values), strict=True))

    def tilt(self):
        """A random linear map with a condition number between 10 and 1e4."""
        size, condition = len(self.symbols), round(10 ** self.random.uniform(1, 4))
        widths = [1, sp.Rational(1, condition), sp.Rational(1, self.random.randint(1, condition))]
        return self.rotation() * sp.diag(*widths[:size]) * self.rotation()

    def rotation(self):
        """By Cayley's formula, which keeps it rational."""
        size = len(self.symbols)
        upper = sp.Matrix(size, size, lambda i, j: self.random.randint(1, 9) if i < j else 0) / 4
        return (sp.eye(size) - upper + upper.T) * (sp.eye(size) + upper - upper.T).inv()

    def factor(self):
        return self.random.choice([1, 2, 3, 7]) * sp.Rational(10) ** self.random.randint(-5, 4)

    def tiny(self):
        return sp.Rational(1, 10 ** self.random.randint(0, 14))

    def polynomial(self, degree):
        terms = [sm.PolyMatrix(1)]
        for _ in range(degree):
            terms = [sm.PolyMatrix(1), *(term * u for term in terms for u in self.natural)]
        return sum(self.random.randint(-3, 3) * term for term in terms)

    def vanishing(self, degree):
        p = self.polynomial(degree)
        return p - p.subs(self.point)

    def some_set(self):
        u, ball = self.natural, 1 - sum(v**2 for v in self.natural)
        sets = [
            [],
            [ball >= 0],
            [1 - v**2 >= 0 for v in u],
            [side for v in u for side in (v >= -1, v <= 1)],
        ]
        sets.append([u[0] >= -1])
        if len(u) > 1:
            sets += [
                [ball - ball.subs(self.point) == 0],
                [ball >= 0, u[0] + 2 * u[1] == (u[0] + 2 * u[1]).subs(self.point)],
            ]
        chosen = self.random.choice(sets)
        scaled = [(relation.expression * self.factor(), relation.sense) for relation in chosen]
        return [g == 0 if sense == "==" else g >= 0 for g, sense in scaled]

    def nonnegative(self, size, tight):
        """A matrix with a certificate of order 2; if `tight`, it is singular at the point."""
        total = sm.zeros(size)
        for _ in range(self.random.choice([1, 2, 4, 8]) * size):
            degree = 2 if size == 1 else self.random.choice([1, 1, 2])
            first = self.vanishing(degree) if tight else self.polynomial(degree)
            row = sm.hstack(first, *(self.polynomial(degree) for _ in range(size - 1)))
            total += row.T @ row
        for relation in self.on:
            g = relation.expression / max(
                abs(c) for c in self.natural_coefficients(relation.expression)
            )
            total += (
                g
                * (self.polynomial(1) if relation.sense == "==" else self.vanishing(1) ** 2)
                * sm.eye(size)
            )
        return total

    def natural_coefficients(self, p):
        moved = p.subs(self.at(self.symbols, sp.Matrix(list(self.point.values()))))
        return sp.Poly(moved.to_sympy(), *self.symbols).coeffs()

    def in_units(self, matrix):
        """Each row in a unit of its own, after the rows are mixed."""
        size = matrix.shape[0]
        mix = sp.Matrix(
            size, size, lambda i, j: self.random.randint(-2, 2) if i > j else int(i == j)
        )
        return sm.congruence(matrix, sp.diag(*(self.factor() for _ in range(size))) * mix)


def feasible(plant, size):
    p = plant.in_units(plant.nonnegative(size, tight=plant.random.random() < 0.5))
    return Planted(sm.certify(p, plant.on, 2), "solved")


def infeasible(plant, size):
    p = plant.in_units(plant.nonnegative(size, tight=True) - plant.tiny() * sm.eye(size))
    return Planted(sm.certify(p, plant.on, 2), "infeasible")


def optimum(plant, size):
    least, unit = sp.Rational(plant.random.randint(-20, 20), 3), plant.factor()
    p = (plant.nonnegative(size, tight=True) + least * sm.eye(size)) * unit
    return Planted(sm.lower_bound(p, plant.on, 2), "solved", least * unit, -1, unit, plant.on)


def above(plant, size):
    """A program for an unknown P that is at least a known Q on the set."""
    program, unit = sm.Program(plant.symbols), plant.factor()
    P = program.polynomial_matrix("P", (size, size), 2 if size > 1 else 4, symmetric=True)
    half = sm.block([[plant.polynomial(P.degree) for _ in range(size)] for _ in range(size)])
    Q = (half + half.T) * unit
    program.require_sos(plant.in_units(P - Q), plant.on)
    return program, P, Q, unit


def feasible_with_unknowns(plant, size):
    program, P, Q, unit = above(plant, size)
    room = plant.random.choice([0, plant.tiny()]) * unit * sm.eye(size)
    program.require((P - Q).subs(plant.point) == room)
    return Planted(program.solve(), "solved")


def infeasible_with_unknowns(plant, size):
    program, P, Q, unit = above(plant, size)
    program.require((P - Q).trace().subs(plant.point) * plant.factor() <= -plant.tiny() * unit)
    return Planted(program.solve(), "infeasible")


def optimum_with_unknowns(plant, size):
    program, P, Q, unit = above(plant, size)
    weight = plant.factor()
    program.minimize(P.trace().subs(plant.point) * weight)
    least = Q.trace().subs(plant.point).to_sympy() * weight
    return Planted(program.solve(), "solved", least, 1, unit * weight)


def unbounded_with_unknowns(plant, size):
    program, P, _, _ = above(plant, size)
    program.maximize(P.trace().subs(plant.point) * plant.factor())
    return Planted(program.solve(), "unbounded")


def best_fit(plant, _):
    """Values of a convex polynomial, with one of them measured twice, too high and too low."""
    program, unit = sm.Program(plant.symbols), plant.factor()
    p, error = program.polynomial("p", 4), program.scalar("error")
    truth = sum(plant.polynomial(1) ** k for k in (2, 4)) * unit
    least = plant.random.choice([0, 1, plant.tiny()]) * unit
    for step, offset in [(0, least), (0, -least), *((sp.Rational(k, 9), 0) for k in range(-3, 4))]:
        miss = (p - truth).subs(plant.elsewhere(step)) + offset
        program.require([miss <= error, -miss <= error])
    x = plant.symbols[0]
    program.require_sos(p.diff(x, x), plant.on)
    program.minimize(error)
    return Planted(program.solve(), "solved", least, 1, unit)


def lyapunov(plant, size):
    """A system that is stable at the point if size is 1, and else has an unstable direction."""
    e = [u - u.subs(plant.point) for u in plant.natural]
    turn = [0] if len(e) == 1 else [e[1], -e[0], 0][: len(e)]
    rate = -1 if size == 1 else plant.tiny()
    f = [rate * a + int(size == 1) * (3 * b - a**3) for a, b in zip(e, turn, strict=True)]
    program = sm.Program(plant.symbols)
    V = program.polynomial("V", 2)
    program.require(V.subs(plant.point) == 0)
    program.require_sos(V - sum(a**2 for a in e) * plant.factor())
    program.require_sos(-V.jacobian(plant.symbols) @ plant.axes @ sm.vstack(*f) * plant.factor())
    return Planted(program.solve(), "solved" if size == 1 else "infeasible")


KINDS = [
    feasible,
    infeasible,
    optimum,
    feasible_with_unknowns,
    infeasible_with_unknowns,
    optimum_with_unknowns,
    unbounded_with_unknowns,
    best_fit,
    lyapunov,
]


def outcome(seed, is_tilted=False):
    """("right", "unproved", "loose", "inconclusive" or "WRONG", the kind, the solution)."""
    kind, size = KINDS[seed % len(KINDS)], 1 + seed // len(KINDS) % 2
    case = kind(Plant(seed, is_tilted), size)
    return judged(case), f"{kind.__name__} {size}", case.solution


def judged(case):
    solution = case.solution
    if solution.status != case.status:
        return "inconclusive" if solution.status == "inconclusive" else "WRONG"
    if case.optimum is not None:
        excess = case.sense * (sp.Rational(solution.value) - case.optimum)
        unit = max(abs(case.optimum), case.unit)
        beyond_gap = excess > solution.gap * max(abs(solution.value), 1)
        too_good = excess < (0 if solution.proved else -1e-5 * unit)
        points = getattr(solution, "minimizers", [])
        if beyond_gap or too_good or not all(is_inside(case.on, point) for point in points):
            return "WRONG"
        if excess > 1e-5 * unit or solution.gap > 1e-5:
            return "loose" if solution.gap < 1 or "not proved" in solution.reason else "WRONG"
    return "unproved" if solution and not solution.proved else "right"


def is_inside(on, point):
    """Whether each condition holds within the rounding of the point."""
    exact = {x: sp.Rational(value) for x, value in point.items()}
    for relation in on:
        g = relation.expression.to_sympy()
        slack = sum(
            abs(g.diff(x).subs(exact) * v) for x, v in exact.items()
        ) / 10**12 + sp.Rational(1, 10**40)
        value = g.subs(exact)
        if value < -slack or (relation.sense == "==" and value > slack):
            return False
    return True


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:3])):
        started = time.monotonic()
        verdict, kind, solution = outcome(seed, "tilted" in sys.argv)
        counts[verdict] += 1
        if verdict != "right" or time.monotonic() - started > 5:
            print(seed, kind, verdict, f"{time.monotonic() - started:.1f} s", solution, flush=True)
    print(dict(counts))
