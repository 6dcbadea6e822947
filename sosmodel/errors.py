"""The exceptions that sosmodel raises."""

import logging
from collections.abc import Iterator, KeysView, Set
from contextlib import contextmanager

_log = logging.getLogger(__name__)


class ModelError(ValueError):
    """The model is not an SOS program, or is too large. The message names the culprit.

    Examples
    --------
    >>> sm.certify(sp.sin(x))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    sosmodel.errors.ModelError: non-polynomial term...sin(x)...
    """


class Oversized(ModelError):
    """A formula is beyond one of the limits in `polynomials/sizes.py`."""


def require_ordered(listed: object, what: str) -> None:
    """Raise ModelError for a Python set, whose order differs from one run to the next."""
    if isinstance(listed, Set) and not isinstance(listed, KeysView):
        raise ModelError(f"the {what} must be in an order, and a set has none: give a list")


@contextmanager
def unless_too_large(what: str) -> Iterator[None]:
    """For an optional step whose numbers may outgrow floats or memory: log that, and go on."""
    try:
        yield
    except ModelError as error:
        _log.info("%s is left out: %s", what, error)


class HasQuotient(ModelError):
    """An expression divides by a polynomial, so it is no `PolyMatrix`."""
