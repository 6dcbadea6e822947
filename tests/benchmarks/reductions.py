"""Each reduction on a problem that suits it, with and without. Proofs are included."""

import time
from unittest.mock import patch

import networkx as nx
import sympy as sp

import sosmodel as sm

x, y = sp.symbols("x y")
v = sp.symbols("v:30")


def timed(name, question, **options):
    started = time.perf_counter()
    answer = question(time_limit=60, **options)
    seconds, sizes = time.perf_counter() - started, sorted(answer.block_sizes, reverse=True)
    verdict = f"proved {answer.value:.6f}" if answer.proved else answer.status
    print(f"  {name}: {seconds:.2f} s, {len(sizes)} blocks {sizes[:4]}, {verdict}", flush=True)


def bound(p, on=(), order=None, **fixed):
    return lambda **options: sm.lower_bound(p, on, order, **fixed | options)


def quartic(n):
    return bound(sum(e**4 for e in v[:n]) - sum(v[:n]) ** 2 / n + sum(v[:n]))


def cut(graph, **fixed):
    signs = [sp.Eq(v[k] ** 2, 1) for k in graph]
    return bound(sum((v[a] * v[b] - 1) / 2 for a, b in graph.edges), signs, 2, **fixed)


def outer(degree, count):
    program, own = sm.Program([x, y][:count]), [x, y][:count]
    w = program.polynomial("w", degree)
    program.require_sos(w, on=[e**2 <= 1 for e in own])
    program.require_sos(w - 1, on=[(4 * e - k - 1) ** 2 <= 1 for k, e in enumerate(own)])
    program.minimize(w.integrate(*((e, -1, 1) for e in own)))
    return program.solve


timed("a first call, which imports what the others need", quartic(4))
robinson = x**6 + y**6 - x**4 * y**2 - x**2 * y**4 - x**4 - y**4 - x**2 - y**2 + 3 * x**2 * y**2
square, few = [{x: -y, y: x}, {x: y, y: x}], nx.gnm_random_graph(14, 30, seed=0)
for title, question, used, unused in [
    ("a symmetric quartic, 14 variables", quartic(14), {}, {"symmetry": False}),
    ("the same, 30 variables", quartic(30), {}, None),
    ("Robinson's polynomial", bound(robinson), {"symmetry": square}, {"symmetry": False}),
    ("max-cut, 14 nodes", cut(few), {}, {"quotient": False}),
]:
    print(title)
    timed("with", question, **used)
    if unused is not None:
        timed("without", question, **unused)
for degree, count in [(60, 1), (20, 2)]:
    print(f"an outer approximation of degree {degree} in {count} variables")
    timed("Chebyshev", outer(degree, count))
    with patch("sosmodel.sdp.rebasing._LEAST_DEGREES", {}):
        timed("powers", outer(degree, count))
