"""CSDP and SDPA on an SDPA file, with one thread. `make benchmark` installs them."""

import math
import os
import resource
import subprocess

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def _cpu_seconds(command, folder, signs_of_success):
    """Infinite if the solver does not say that it has solved the problem."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    output = subprocess.run(
        command, cwd=folder, env=os.environ | ONE_THREAD, capture_output=True, text=True
    ).stdout
    spent = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return spent if any(sign in output for sign in signs_of_success) else math.inf


def csdp(file):
    return _cpu_seconds(["csdp", file], file.parent, ["Success"])


def sdpa(file):
    command = ["sdpa", "-ds", file, "-o", "sdpa.out", "-numThreads", "1"]
    return _cpu_seconds(command, file.parent, ["pdOPT", "pdFEAS"])
