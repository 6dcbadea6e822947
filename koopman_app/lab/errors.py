"""The exceptions for bad input, and for a claim without its proof."""


class InputError(ValueError):
    """A spec, data file or stored result cannot be used. The message names the cause.

    Examples
    --------
    >>> spec.updated({"design.alpa": 2})  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    koopman_app.lab.errors.InputError: ...did you mean...alpha...
    """


class ProofFailure(Exception):
    """A result claims what its evidence does not establish. The message says which part fails.

    Examples
    --------
    >>> from dataclasses import replace
    >>> larger = replace(result.controller, level=100 * result.controller.level)
    >>> replace(result, controller=larger).verify()  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    koopman_app.lab.errors.ProofFailure: ...
    """
