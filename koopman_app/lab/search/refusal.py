"""A verdict without a controller, and the words that both kinds of bound share for one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from koopman_app.lab.results.refusals import Witness
from koopman_app.lab.results.schema import Status
from sosmodel.support import Bools, Floats


@dataclass(frozen=True)
class Refusal:
    """A status other than "certified", its reason, and the evidence as plain data."""

    status: Status
    reason: str
    witness: Witness | None = None


def inconclusive(*sentences: str) -> Refusal:
    """A refusal that claims nothing. Empty sentences are left out of its reason."""
    return Refusal("inconclusive", paragraph(*sentences))


def paragraph(*sentences: str) -> str:
    """The sentences that are not empty, in one text."""
    return " ".join(filter(None, sentences))


def combination(weights: Floats, names: Sequence[str], is_shown: Bools) -> str:
    """A weighted sum of named signals in short numbers, with only the terms that are shown."""
    return " ".join(f"{weights[k]:+.3g}*{names[k]}" for k in np.flatnonzero(is_shown).tolist())


OUT_OF_TIME = inconclusive("The time limit passed before any set was found. Raise it.")
AT_REST = inconclusive("Every sample is at the equilibrium. Record samples across the boxes.")
