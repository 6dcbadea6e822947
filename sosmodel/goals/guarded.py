"""Running one method of a search, so that its failure does not end the others."""

import logging
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from sosmodel import check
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


def is_accepted(requirement: Callable[[], None]) -> bool:
    """Whether a function of the checker returns. If it rejects a proof, that is a warning."""
    try:
        requirement()
    except check.NotProved as fault:
        _log.warning("the checker rejects what the search found: %s", fault)
        return False
    return True


def why_ended(deadline: Deadline) -> str:
    """The reason for an answer of a search that has found nothing."""
    if deadline.has_passed:
        return deadline.excuse
    return f"no method that fits the time limit of {deadline.seconds:g} s got further"
