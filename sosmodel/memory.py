"""Refusing work that cannot fit in memory, before it starts; and pausing the collector."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

from sosmodel.errors import ModelError

REMEDIES = (
    "Lower the degree or the order, or try sparsity='correlative' or 'term', "
    "cone='sdsos', or minimize(), which gives each constraint its own order."
)


def available_bytes() -> int:
    """The machine's memory, or the limit of this process or its container if that is lower."""
    if sys.platform == "win32":
        return _machine_bytes()
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min([_machine_bytes(), *(n for n in limits if n != resource.RLIM_INFINITY)])


@cache
def _machine_bytes() -> int:
    return min([psutil.virtual_memory().total, *container_limits(Path("/"))])


def container_limits(root: Path) -> Iterator[int]:
    """The memory limits of this process's control group and its parents, in version 1 or 2."""
    groups = {PurePosixPath("/")}
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups |= {PurePosixPath(path), *PurePosixPath(path).parents}
    for group in groups:
        for file in (f"{group}/memory.max", f"memory{group}/memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # absent, or "max"
                yield int(Path(f"{root}/sys/fs/cgroup/{file}").read_text())


def require_memory(needed: float, what: str) -> None:
    """Raise ModelError, naming ``what`` and its size, unless ``needed`` bytes can be had."""
    available = available_bytes()
    if needed > available:
        raise ModelError(
            f"too large for memory: {what} needs about {min(needed, 1e300) / 2**30:,.3g} GB, "
            f"and this process may use {available / 2**30:.3g} GB. {REMEDIES}"
        )


@contextmanager
def without_collection() -> Iterator[None]:
    """For a stage that makes millions of small objects and no cycles: scanning them is wasted."""
    was_on = gc.isenabled()
    try:
        gc.disable()
        yield
    finally:
        if was_on:
            gc.enable()
