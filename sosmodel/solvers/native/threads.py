"""How many threads BLAS may use. A second one pays only in a large factorisation."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import current_thread, main_thread

from threadpoolctl import ThreadpoolController

THREADED_FROM = 2500  # equations; below, starting threads costs more than they save
_before: list[int] = []  # the user's own counts, while the main thread has lowered them


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit belongs to the process, so only the main thread sets it."""
    if current_thread() is not main_thread():
        yield
        return
    _before.append(min((library.num_threads for library in _blas().lib_controllers), default=1))
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _before.pop()


@contextmanager
def all_threads() -> Iterator[None]:
    """Go back, within `one_thread`, to as many threads as there were before."""
    with _blas().limit(
        limits=_before[0] if _before and current_thread() is main_thread() else None
    ):
        yield
