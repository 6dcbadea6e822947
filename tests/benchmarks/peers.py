"""CSDP, SDPA and Clarabel on an SDPA file, with one thread. `make benchmark` installs them.

Each returns its CPU time, which is infinite if it has not solved the problem within `most` seconds.
"""

import math
import os
import resource
import subprocess
import sys
import time

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
_MOST_BYTES = 6 * 2**30


def _run(command, folder, most):
    """The output and the CPU time."""

    def limits():
        resource.setrlimit(resource.RLIMIT_AS, (_MOST_BYTES,) * 2)
        if most < math.inf:
            resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(most) + 1,) * 2)

    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    output = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | ONE_THREAD,
        capture_output=True,
        text=True,
        preexec_fn=limits,
    ).stdout
    return output, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def csdp(file, most=math.inf):
    output, seconds = _run(["csdp", file], file.parent, most)
    return seconds if "Success" in output else math.inf


def sdpa(file, most=math.inf):
    command = ["sdpa", "-ds", file, "-o", "sdpa.out", "-numThreads", "1"]
    output, seconds = _run(command, file.parent, most)
    return seconds if "pdOPT" in output or "pdFEAS" in output else math.inf


def clarabel(file, most=math.inf):
    """Without the time to read the file, which Python does."""
    return float(_run([sys.executable, __file__, file], file.parent, most)[0] or "inf")


def _print_clarabel_seconds(file):
    import clarabel as solver
    import numpy as np
    from scipy import sparse

    with open(file) as text:
        _comment, count, _blocks, sizes, cost, *entries = text
    sizes, table = np.array(sizes.split(), dtype=int), np.loadtxt(entries, ndmin=2)
    matrix, block, i, j = table[:, :4].astype(int).T
    lengths = np.where(sizes > 0, sizes * (sizes + 1) // 2, -sizes)
    within = np.where(sizes[block - 1] > 0, j * (j - 1) // 2, 0) + i - 1
    rows = (np.cumsum(lengths) - lengths)[block - 1] + within
    values = -table[:, 4] * np.where(i < j, np.sqrt(2), 1)
    whole = sparse.csc_matrix((values, (rows, matrix)), (lengths.sum(), int(count) + 1))
    cones = [
        solver.PSDTriangleConeT(n) if n > 0 else solver.NonnegativeConeT(-n) for n in sizes.tolist()
    ]
    settings = solver.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    quadratic, cost = sparse.csc_matrix((int(count),) * 2), np.array(cost.split(), dtype=float)
    constant = whole[:, 0].toarray().ravel()
    started = time.process_time()
    result = solver.DefaultSolver(quadratic, cost, whole[:, 1:], constant, cones, settings).solve()
    if "Solved" in str(result.status):
        print(time.process_time() - started)


if __name__ == "__main__":
    _print_clarabel_seconds(sys.argv[1])
