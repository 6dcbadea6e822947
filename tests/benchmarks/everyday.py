"""Each of `families`, through each interface, against the fastest of CSDP, SDPA and Clarabel.

Usage: everyday.py [--cvxpy] [--seed S] [NAME ...]

Our time is that of stating, compiling, solving and proving. The peers only solve the SDP that we
export, in floats, in the form with fewer equations. Times are CPU times on one thread, each in a
process of its own that has already imported what it needs.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from peers import ONE_THREAD, clarabel, csdp, sdpa

MOST_SECONDS = 60


def run_one(name, size, seed, file, through_cvxpy):
    """Print the times of stating and of the rest, and the answer. Then export the SDP."""
    import numpy as np
    import sympy as sp
    from families import FAMILIES, Claim

    import sosmodel as sm

    sm.lower_bound(sp.Symbol("x") ** 2)
    if through_cvxpy:
        import cvxpy as cp
    started = time.process_time()
    job = FAMILIES[name][0](size, np.random.default_rng(seed))
    program, options = job, {}
    if isinstance(job, Claim) and through_cvxpy:
        program, options = job.program(), job.options
    stated = time.process_time()
    if through_cvxpy:
        bridge = program.to_cvxpy(**options)
        cp.Problem(bridge.objective, bridge.constraints).solve("CLARABEL")
        solution = bridge.solution()
    else:
        solution = job.solve()
    ended = time.process_time()
    is_bounded = through_cvxpy or solution.gap is None or solution.gap < 1e-4
    word = ("proved" if is_bounded else "proved, no gap") if solution.proved else solution.status
    print(json.dumps([stated - started, ended - stated, word]), flush=True)
    if isinstance(job, Claim):
        program, options = job.program(), job.options
    program.write_sdpa(file, **options)


def compare(name, size, options, file):
    file.unlink(missing_ok=True)
    command = [sys.executable, __file__, name, "--seed", str(options.seed)]
    command += ["--one", str(size), str(file), *["--cvxpy"] * options.cvxpy]
    try:
        run = subprocess.run(
            command, env=os.environ | ONE_THREAD, capture_output=True, timeout=MOST_SECONDS
        )
        stating, solving, word = json.loads(run.stdout or "[0, 0, null]")
    except subprocess.TimeoutExpired:
        stating, solving, word = 0, math.inf, "too slow"
    peer, which = math.inf, "no peer"
    for solver in [clarabel] if options.cvxpy else [csdp, sdpa, clarabel]:
        if file.exists() and (seconds := solver(file, min(peer, MOST_SECONDS / 2))) < peer:
            peer, which = seconds, solver.__name__
    print(
        f"{name} {size}: {stating + solving:.2f} s, of which {stating:.2f} s to state; "
        f"{which} {peer:.2f} s; {word or run.stderr[-200:]}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cvxpy", action="store_true", help="through to_cvxpy and Clarabel")
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        run_one(options.names[0], int(options.one[0]), options.seed, options.one[1], options.cvxpy)
        sys.exit()
    from families import FAMILIES

    with tempfile.TemporaryDirectory() as folder:
        for name in options.names or FAMILIES:
            for size in FAMILIES[name][1:]:
                compare(name, size, options, Path(folder, "problem.dat-s"))
