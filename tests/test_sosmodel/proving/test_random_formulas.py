"""Formulas drawn from everything that the manual lists. mpmath judges each verdict.

Each formula is drawn twice over: for SymPy, and as a function of numbers that shares no code with
the package. That function gives None where a term is undefined, and Kleene's logic joins the parts.
"""

import operator
import random
from collections import Counter
from itertools import product

import mpmath
import pytest
import sympy as sp

import sosmodel as sm

x, y = sp.symbols("x y")
DIGITS, TIE = 60, mpmath.mpf(10) ** -40
DECIMALS = ["0.1", "0.3", "0.7", "1.5", "2", "1", "2.25", "0.01"]


def where(is_defined, function):
    return lambda *values: function(*values) if is_defined(*values) else None


def power(exponent):
    return lambda base: sp.Pow(base, exponent, evaluate=False)


def kept(kind):
    return lambda *operands: kind(*operands, evaluate=False)


UNARY = [
    (power(2), lambda u: u * u),
    (power(3), lambda u: u**3),
    (power(-1), where(lambda u: u != 0, lambda u: 1 / u)),
    (power(sp.S.Half), where(lambda u: u >= 0, mpmath.sqrt)),
    (power(sp.Rational(1, 3)), where(lambda u: u >= 0, mpmath.cbrt)),
    (power(1.5), where(lambda u: u >= 0, lambda u: u * mpmath.sqrt(u))),
    (kept(sp.log), where(lambda u: u > 0, mpmath.log)),
    (kept(sp.Abs), abs),
    (lambda u: sp.Pow(2, u, evaluate=False), lambda u: 2**u),
    *(
        (kept(getattr(sp, name)), getattr(mpmath, name))
        for name in ("exp", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")
    ),
]
BINARY = [
    *[(kept(sp.Add), operator.add), (kept(sp.Mul), operator.mul)] * 2,
    (lambda u, v: sp.Add(u, sp.Mul(-1, v, evaluate=False), evaluate=False), operator.sub),
    (kept(sp.Min), min),
    (kept(sp.Max), max),
]
RELATIONS = [
    *[(sp.Ge, operator.ge), (sp.Le, operator.le), (sp.Gt, operator.gt), (sp.Lt, operator.lt)] * 3,
    (sp.Eq, operator.eq),
    (sp.Ne, operator.ne),
]


def both(p, q):
    return False if False in (p, q) else p and q


def denied(p):
    return None if p is None else not p


def either(p, q):
    return denied(both(denied(p), denied(q)))


CONNECTIVES = [
    (sp.And, both),
    (sp.Or, either),
    (sp.Implies, lambda p, q: either(denied(p), q)),
    (sp.Xor, lambda p, q: None if None in (p, q) else p != q),
    (lambda p, q: sp.Or(sp.Not(p), sp.Not(q)), lambda p, q: denied(both(p, q))),
]


def snapped(value):
    """0 for what is 0 but for mpmath's rounding."""
    return None if value is None else value * (abs(value) > TIE)


def term(draw, depth):
    if not depth:
        if (kind := draw.random()) < 0.65:
            symbol = draw.choice([x, x, y])
            return symbol, lambda point: point[symbol]
        if kind < 0.72:
            return draw.choice([(sp.pi, lambda _: +mpmath.pi), (sp.E, lambda _: +mpmath.e)])
        text = draw.choice(DECIMALS)
        return sp.Float(float(text)), lambda _: mpmath.mpf(text)
    count = draw.choice([1, 2])
    write, compute = draw.choice(UNARY if count == 1 else BINARY)
    written, functions = zip(
        *(term(draw, draw.randrange(depth)) for _ in range(count)), strict=True
    )

    def value(point):
        values = [function(point) for function in functions]
        return None if None in values else snapped(compute(*values))

    return write(*written), value


def relation(draw):
    (left, f), (right, g) = term(draw, 2), term(draw, draw.choice([0, 1]))
    kind, holds = draw.choice(RELATIONS)

    def truth(point):
        sides = f(point), g(point)
        return None if None in sides else holds(snapped(sides[0] - sides[1]), 0)

    if not (left.free_symbols or right.free_symbols) or left == right:
        return relation(draw)
    return kind(left, right, evaluate=False), truth


def guard(draw):
    """A sign, such as users put before a root; or that a matrix is semidefinite."""
    text = draw.choice(["0", *DECIMALS[:3]])
    if draw.random() < 0.2:
        matrix = sm.psd(sp.Matrix([[1, x], [x, y + float(text)]]))
        return matrix, lambda point: snapped(point[y] + mpmath.mpf(text) - point[x] ** 2) >= 0
    kind, holds = draw.choice(RELATIONS[:4])
    return kind(x, float(text)), lambda point: holds(snapped(point[x] - mpmath.mpf(text)), 0)


def statement(draw):
    if draw.random() < 0.3:
        return relation(draw)
    (p, f), (q, g) = draw.choice([guard, relation])(draw), relation(draw)
    write, join = draw.choice(CONNECTIVES) if isinstance(p, sp.Basic) else (lambda *s: s, both)
    return write(p, q), lambda point: join(f(point), g(point))


def in_mpmath(values):
    return {symbol: mpmath.mpf(sp.N(values.get(symbol, 0), DIGITS)) for symbol in (x, y)}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_each_verdict_agrees_with_mpmath(seed, clock):
    draw, found = random.Random(seed), Counter()
    for _ in range(50):
        (claim, truth), (condition, is_met) = statement(draw), draw.choice([guard, relation])(draw)
        low = draw.choice([-2, -1, 0, 1])
        on = [x >= low, x <= low + 1, y >= low, y <= low + 1, condition]
        verdict = sm.prove(claim, on, time_limit=10_000)
        found[verdict.status] += 1
        assert "bug" not in verdict.reason, (claim, on, verdict)
        steps = [low + sp.Rational(k, 10) for k in range(11)]
        with mpmath.workdps(DIGITS):
            if verdict.status == "refuted":
                point = in_mpmath(verdict.counterexample)
                assert (is_met(point), truth(point)) == (True, False), (claim, on, verdict)
            elif verdict.status != "undecided":
                grid = (in_mpmath({x: u, y: v}) for u, v in product(steps, steps))
                truths = {truth(point) for point in grid if is_met(point)} - {None}
                assert truths <= ({True} if verdict else set()), (claim, on, verdict)
    assert found["undecided"] < 15
    assert min(found[status] for status in ("proved", "refuted", "vacuous")) >= 3
