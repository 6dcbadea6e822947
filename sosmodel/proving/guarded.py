"""Running one method of a search, so that its failure does not end the others."""

import logging
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from sosmodel.deadline import Deadline

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")


def guarded(deadline: Deadline, method: Callable[[], _Result]) -> _Result | None:
    """The method's result; None after the deadline, or if floats or memory do not suffice for it.

    Such a failure is logged as a warning. Any other error is a bug, and is raised.
    """
    try:
        with np.errstate(all="ignore"):
            return deadline.run(method)
    except (ArithmeticError, MemoryError, RecursionError, np.linalg.LinAlgError) as error:
        _log.warning("a method of the search gave up: %s: %s", type(error).__name__, error)
        return None
