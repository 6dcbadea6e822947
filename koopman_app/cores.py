"""How many cores there are to use. It imports nothing slow, since the command asks it first."""

import os


def usable_cores() -> int:
    """The cores that this process may run on, which `taskset` or a scheduler may have narrowed."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
