"""200 calls of `certify` on quartics in two variables, against the last release."""

import sys
import time

import numpy as np
import sympy as sp
from measure import in_turn, released, run

import sosmodel as sm

if sys.argv[1:]:
    basis, random = sm.monomials(sp.symbols("x y"), 2), np.random.default_rng(0)
    quartics = [sp.expand(sum((random.integers(-3, 4, (7, 6)) @ basis) ** 2)) for _ in range(200)]
    sm.certify(basis[0] ** 2)  # The first call imports the solver, and no import is timed.
    started = time.perf_counter()
    assert all(sm.certify(p).proved for p in quartics)
    print(time.perf_counter() - started)
else:
    ours, theirs = in_turn(
        lambda: float(run(__file__, "calls")[2]),
        lambda: float(run(__file__, "calls", tree=released())[2]),
    )
    print(f"200 calls: {ours:.2f} s, released {theirs:.2f} s, ratio {theirs / ours:.2f}")
