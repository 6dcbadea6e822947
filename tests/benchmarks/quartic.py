"""The lower bound of a dense quartic, against Drake. Each run is a process of its own."""

import itertools
import math
import sys
import time
import timeit

import numpy as np
from measure import in_turn, run


def quartic(variables):
    """The sum of fourth powers, plus every term of degree up to 3 with a coefficient in [-1, 1]."""
    random = np.random.default_rng(0)
    terms = [c for k in range(4) for c in itertools.combinations_with_replacement(variables, k)]
    return sum(v**4 for v in variables) + sum(random.uniform(-1, 1) * math.prod(t) for t in terms)


def ours(count):
    import sympy as sp

    import sosmodel as sm

    p = quartic(sp.symbols(f"x:{count}"))
    started = time.perf_counter()
    bound = sm.lower_bound(p)
    assert bound.proved
    print(time.perf_counter() - started, bound.value, bound.solve_seconds, bound.iterations)


def drake(count, solver):
    from pydrake import solvers

    program = solvers.MathematicalProgram()
    p = quartic(list(program.NewIndeterminates(count)))
    started = time.perf_counter()
    (bound,) = program.NewContinuousVariables(1)
    program.AddSosConstraint(p - bound)
    program.AddLinearCost(-bound)
    result = getattr(solvers, f"{solver}Solver")().Solve(program)
    print(time.perf_counter() - started, result.GetSolution(bound))


def multiply_rate():
    """Operations a second in double precision, on all cores."""
    matrix = np.random.default_rng(0).random((4000, 4000))
    return 2 * len(matrix) ** 3 / min(timeit.repeat(lambda: matrix @ matrix, number=1, repeat=3))


def compare():
    bounds = {}

    def timed(tool):
        seconds, bounds[tool] = map(float, run(__file__, tool, 10)[2].splitlines()[-1].split()[:2])
        return seconds

    seconds, csdp = in_turn(lambda: timed("ours"), lambda: timed("Csdp"))
    print(f"10 variables: {seconds:.2f} s")
    for solver, theirs in (("Csdp", csdp), ("Clarabel", timed("Clarabel"))):
        print(f"Drake, {solver}: {theirs:.1f} s, ratio {theirs / seconds:.1f}, ", end="")
        print(f"bounds differ by {abs(bounds[solver] / bounds['ours'] - 1):.0e}", flush=True)
    for count in (14, 18):
        _, memory, output = run(__file__, "ours", count)
        (seconds, _, solving, iterations), rate = map(float, output.split()), multiply_rate()
        operations = iterations * math.comb(count + 4, 4) ** 3 / 3  # Only the factorisations count.
        print(
            f"{count} variables: {seconds:.1f} s, {memory:.0f} MB, {iterations:.0f} iterations, ",
            end="",
        )
        print(f"{operations / solving / rate:.0%} of dgemm's {rate / 1e9:.0f} GFLOP/s", flush=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case []:
            compare()
        case ["ours", count]:
            ours(int(count))
        case [solver, count]:
            drake(int(count), solver)
