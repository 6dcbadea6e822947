"""The generalised Rosenbrock rows of CS-TSSOS (Wang, Magron, Lasserre and Mai, 2022)."""

import sys
import time

import sympy as sp
from measure import ROOT, in_turn, released, run

import sosmodel as sm

PUBLISHED = {40: 38.049, 100: 97.436, 1000: 988.24}


def rosenbrock(n):
    x = sp.symbols(f"x:{n}")
    f = sp.Add(1, *(100 * (x[i] - x[i - 1] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(1, n)))
    return f, [sp.Add(*(v**2 for v in x[i : i + 20])) <= 1 for i in range(0, n, 20)]


def solve(n):
    f, balls = rosenbrock(n)
    lower_bound = sm.lower_bound  # The first use of a name imports it, and no import is timed.
    started = time.perf_counter()
    bound = lower_bound(f, balls, 2, sparsity="term")
    seconds = time.perf_counter() - started
    assert bound.proved
    print(seconds, bound.value, bound.compile_seconds / seconds)


def measured(n, tree=ROOT):
    _, memory, output = run(__file__, n, tree=tree)
    seconds, value, compiling = map(float, output.split())
    print(
        f"n = {n}{', released' * (tree != ROOT)}: {seconds:.2f} s, {memory:.0f} MB, compiling "
        f"{compiling:.0%}, proved {value:.4f}, published {PUBLISHED.get(n)}",
        flush=True,
    )
    return seconds


def compare():
    measured(40)
    measured(100)
    ours, theirs, large = in_turn(
        lambda: measured(1000),
        lambda: measured(1000, released()),
        lambda: measured(10_000),
        repeats=3,
    )
    print(f"n = 1000: {ours:.2f} s, released {theirs:.2f} s, ratio {theirs / ours:.2f}")
    print(f"n = 10,000: {large:.1f} s, {large / ours:.1f} times n = 1000")


if __name__ == "__main__":
    solve(int(sys.argv[1])) if sys.argv[1:] else compare()
