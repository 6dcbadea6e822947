"""A time limit that holds in every stage."""

import ctypes
import threading
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

_Result = TypeVar("_Result")
_REPEAT = 0.25  # seconds


class _OutOfTime(KeyboardInterrupt):
    """Every stage already lets an interruption through."""


class Deadline:
    """A moment on the monotonic clock, and who is told what is tried."""

    def __init__(self, seconds: float, progress: Callable[[str], None]) -> None:
        self._end, self.progress = time.monotonic() + seconds, progress

    @property
    def left(self) -> float:
        """The seconds until it."""
        return self._end - time.monotonic()

    def share(self, part: float) -> "Deadline":
        """An earlier one, after this part of the time that is left."""
        return Deadline(part * self.left, self.progress)


def within(seconds: float, work: Callable[[], _Result]) -> _Result | None:
    """The result; None after that time, or if floats or memory do not suffice for it.

    Python code is interrupted, and a library call is not.
    """
    if seconds <= 0:
        return None
    thread, lock, ended = ctypes.c_ulong(threading.get_ident()), threading.Lock(), threading.Event()

    def watch() -> None:
        # It repeats, since an inner limit or a finaliser may swallow one interruption.
        pause = min(seconds, threading.TIMEOUT_MAX)
        while not ended.wait(pause):
            with lock:
                if not ended.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_OutOfTime))
            pause = _REPEAT

    def end() -> None:
        # An interruption that is under way arrives here. Withdrawing it instead would hang
        # Python 3.11 under a profiler.
        with lock:
            ended.set()

    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            with np.errstate(all="ignore"):
                return work()
        finally:
            end()
    except (_OutOfTime, ArithmeticError, MemoryError, RecursionError, np.linalg.LinAlgError):
        end()
        return None
