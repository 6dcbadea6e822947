"""Drawing in a second process, which imports matplotlib while the first one designs.

That import takes as long as a small design. Only the standard library is imported up front, so
that the process can start before everything else.
"""

from __future__ import annotations

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from koopman_app.data.dataset import Dataset
    from koopman_app.results.controller import Controller


@contextmanager
def painter(wanted: bool) -> Iterator[Callable[[Controller, Dataset], bytes] | None]:
    """A function, to be called once, that draws a controller and its data as a PNG; or None."""
    if not wanted or not find_spec("matplotlib"):
        yield None
    elif usable_cores() == 1:
        yield _here
    else:
        # -P keeps the files in the user's working directory from being imported.
        command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
        # More threads would only spin beside the design.
        alone = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=alone) as process:
            try:
                yield partial(_there, process)
            finally:
                process.kill()


def _here(controller: Controller, data: Dataset) -> bytes:
    from koopman_app import plots

    return plots.png(plots.draw(controller, data))


def _there(process: subprocess.Popen[bytes], controller: Controller, data: Dataset) -> bytes:
    """If the other process fails, this one draws, and so shows the error if there is one."""
    picture, _ = process.communicate(pickle.dumps((controller, data)))
    return _here(controller, data) if process.returncode else picture


def _serve() -> None:
    gc.disable()  # This process is short, and what it imports lives to the end.
    import numpy as np
    from matplotlib.figure import Figure

    from koopman_app import plots

    rehearsal = Figure(figsize=(1, 1))
    axes = rehearsal.add_subplot()
    axes.contourf(np.eye(2), levels=1)
    plots.png(rehearsal)  # This loads the fonts, the contours and the renderer.
    subject = pickle.load(sys.stdin.buffer)  # Only the parent process writes to this pipe.
    sys.stdout.buffer.write(_here(*subject))
    sys.stdout.flush()
    os._exit(0)  # The other process is waiting, and there is nothing to clean up.


def usable_cores() -> int:
    """The cores that this process may run on, which `taskset` or a scheduler may have narrowed."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


if __name__ == "__main__":
    _serve()
