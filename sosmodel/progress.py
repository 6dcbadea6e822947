"""One line on a terminal that says what a long search is trying."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY = 2.0  # seconds; a call that ends sooner shows nothing


def _is_terminal(stream: object) -> bool:
    """A program may put anything in the place of stderr: None, a closed file, or a bare writer."""
    try:
        return bool(stream.isatty())  # type: ignore[attr-defined]
    except (AttributeError, OSError, ValueError):
        return False


@contextmanager
def status_line(delay: float = _DELAY) -> Iterator[Callable[[str], None] | None]:
    """Yield a function that shows a step and the time so far; None if there is no terminal.

    The line appears with the first step after `delay` seconds, and is erased at the end.

    >>> from sosmodel import Deadline
    >>> with status_line() as show:
    ...     Deadline(60, progress=show).progress("the first step")
    """
    if not _is_terminal(sys.stderr):
        yield None
        return
    from tqdm import tqdm  # slow to import

    with tqdm(bar_format="[{elapsed}] {desc}", leave=False, delay=delay, mininterval=0) as line:

        def show(step: str) -> None:
            line.set_description_str(step, refresh=False)
            line.update()

        yield show


@contextmanager
def reporting(*, verbose: bool) -> Iterator[Callable[[str], None] | None]:
    """Yield a function that prints each step with the time so far; or else a `status_line`."""
    if not verbose:
        with status_line() as show:
            yield show
        return
    started = time.monotonic()

    def report(step: str) -> None:
        print(f"{time.monotonic() - started:8.3f} s  {step}", flush=True)

    yield report
