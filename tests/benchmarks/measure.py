"""Wall time and peak memory of whole processes, on this tree and on the last release."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import cache
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parents[2]
SPECS = ROOT / "examples" / "specs"
LAST_RELEASE = "46017fe"
_scratch = tempfile.TemporaryDirectory()


@cache
def released():
    """A folder with the last release, which runs on the same libraries."""
    archive = subprocess.check_output(["git", "archive", LAST_RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(_scratch.name, filter="data")
    return Path(_scratch.name)


def run(*arguments, tree=ROOT):
    """(seconds, peak megabytes, output) of Python with these arguments, and its bytecode cache."""
    environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": ""}
    command, started = [sys.executable, *map(str, arguments)], time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=environment, cwd=tree
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed: {output}")
    return time.perf_counter() - started, usage.ru_maxrss / 1024, output.strip()


def in_turn(*timers, repeats=5):
    """The median of each one's seconds. They take turns, so that a slow minute hits all alike."""
    rounds = [[timer() for timer in timers] for _ in range(repeats)]
    return [median(own) for own in zip(*rounds, strict=True)]


def design(spec, *flags, tree=ROOT):
    """Seconds and peak megabytes of `koopman-sos design`."""
    return run("-m", "koopman_app", "design", spec, "--out", spec.parent, *flags, tree=tree)[:2]


def sampled(folder, text, samples):
    """Write a spec and its samples."""
    spec = Path(tempfile.mkdtemp(dir=folder), "spec.toml")
    spec.write_text(text)
    run("-m", "koopman_app", "sample", spec, "--samples", samples)
    return spec


def stable_twin(folder, alpha, samples):
    """The paper's spec with -x for x, and the least rho as its objective."""
    text = (SPECS / "paper.toml").read_text().replace('"x + (1', '"-x + (1').partition("alpha")[0]
    return sampled(folder, f'{text}alpha = {alpha}\nobjective = "rate"\n', samples)
