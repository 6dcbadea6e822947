"""A whole proved `lower_bound` on dense polynomials, against CSDP and SDPA, and as it grows.

Usage: dense.py [VARIABLES ...] for the growth of the quartic alone.

The peers only solve the SDP that we export. Each side has one thread and a process of its own, and
its time is CPU time after imports.
"""

import itertools
import math
import os
import sys
import tempfile
import time
import timeit
from pathlib import Path

from measure import in_turn, run
from peers import ONE_THREAD, csdp, sdpa

# The variables, the degree, and whether the problem is on the unit ball.
COMPARED = [(10, 4, False), (14, 4, False), (8, 6, False), (14, 4, True)]
GROWTH = (14, 18, 24, 30)


def problem(count, degree, on_ball):
    """Each variable's top power, and every lower term with a seeded coefficient in [-1, 1]."""
    import numpy as np
    import sympy as sp

    x, random = sp.symbols(f"x:{count}"), np.random.default_rng(0)
    lower = (c for k in range(degree) for c in itertools.combinations_with_replacement(x, k))
    terms = [sp.Rational(int(random.integers(-1000, 1001)), 1000) * sp.Mul(*c) for c in lower]
    p = sp.Add(*terms, *((-1 if on_ball else 1) * v**degree for v in x))
    return x, p, [sum(v**2 for v in x) <= 1] * on_ball


def ours(count, degree, on_ball):
    """Print the seconds, the bound, and the share of the time that eigendecompositions take."""
    import numpy as np
    import scipy.optimize  # noqa: F401  # The call would import it, and no import is timed.

    import sosmodel as sm
    from sosmodel.solvers.matrix_free.projection import Projection

    x, p, on = problem(count, degree, on_ball)
    sm.lower_bound(x[0] ** 2)
    calls, project = [], Projection.__init__
    Projection.__init__ = lambda *arguments: calls.append(project(*arguments))
    started = time.process_time()
    bound = sm.lower_bound(p, on)
    seconds = time.process_time() - started
    assert bound.proved
    matrix = np.random.default_rng(0).normal(size=(max(bound.block_sizes),) * 2)
    one = min(timeit.repeat(lambda: np.linalg.eigh(matrix), number=1, repeat=5))
    print(seconds, bound.value, len(calls) * one / seconds)


def export(arguments, file):
    import sosmodel as sm

    x, p, on = problem(*arguments)
    program = sm.Program(x)
    bound = program.scalar("bound")
    program.require_sos(p - bound, on=on)
    program.maximize(bound)
    program.write_sdpa(file)


def measured(*arguments):
    _, memory, output = run(__file__, "ours", *map(int, arguments))
    return *map(float, output.split()), memory


def compare(arguments, file):
    export(arguments, file)
    timers = (lambda: measured(*arguments)[0], lambda: csdp(file), lambda: sdpa(file))
    own, *theirs = in_turn(*timers, repeats=3)
    print(
        "{} variables, degree {}, on a ball: {}:".format(*arguments),
        f"{own:.2f} s, CSDP {theirs[0]:.1f} s, SDPA {theirs[1]:.1f} s,",
        f"ratio {min(theirs) / own:.1f}",
        flush=True,
    )


def grow(count):
    seconds, _, share, memory = measured(count, 4, False)
    print(
        f"{count} variables, {math.comb(count + 4, 4):,} equations: {seconds:.1f} s,",
        f"{memory:.0f} MB, {share:.0%} of the eigenvalue rate",
        flush=True,
    )


if __name__ == "__main__":
    os.environ |= ONE_THREAD
    if sys.argv[1:2] == ["ours"]:
        ours(*map(int, sys.argv[2:]))
        sys.exit()
    with tempfile.TemporaryDirectory() as folder:
        for arguments in [] if sys.argv[1:] else COMPARED:
            compare(arguments, Path(folder, "problem.dat-s"))
    for count in map(int, sys.argv[1:] or GROWTH):
        grow(count)
