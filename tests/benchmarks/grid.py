"""Power grids: the sparse relaxation behind `minimize`, against the main compiler.

Usage: grid.py [BUSES ...]
"""

import sys
import time
from pathlib import Path

import sympy as sp

import sosmodel as sm

sys.path.append(str(Path(__file__).parents[1] / "scripts"))
from grids import Grid

SECONDS = 60


def timed(call, *arguments, **options):
    started = time.perf_counter()
    try:
        answer = call(*arguments, **options, time_limit=SECONDS)
    except sm.ModelError:  # It is too large for the memory.
        answer = None
    return answer, time.perf_counter() - started


for buses in map(int, sys.argv[1:] or (9,)):
    grid = Grid(buses)
    cost, above, zero = grid.of(sp.symbols(f"x:{grid.variables}"))
    on = [sm.PolyMatrix(g) >= 0 for g in above] + [sm.PolyMatrix(h) == 0 for h in zero]
    found, seconds = timed(sm.minimize, cost, on)
    print(
        f"{buses} buses, minimize: gap {1 - float(found.lower) / found.upper:.1e}, {seconds:.1f} s"
    )
    for sparsity in ("correlative", "term"):
        bound, seconds = timed(sm.lower_bound, cost, on, order=2, sparsity=sparsity)
        gap = f"gap {1 - bound.value / found.upper:.1e}" if bound and bound.proved else "no proof"
        print(f"{buses} buses, lower_bound, {sparsity}: {gap}, {seconds:.1f} s", flush=True)
