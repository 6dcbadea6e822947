"""The exceptions for bad input, and for a claim without its proof."""


class InputError(ValueError):
    """A spec, data file or stored result cannot be used. The message names the cause."""


class ProofFailure(Exception):
    """A result claims what its evidence does not establish. The message says which part fails."""
