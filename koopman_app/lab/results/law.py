"""The numbers that define a controller, and sums of them as text that loses no digit."""

from collections.abc import Sequence
from dataclasses import dataclass

from koopman_app.lab.results.assumption import Assumption
from koopman_app.lab.spec.spec import Spec
from sosmodel.support import Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class Law:
    """The fields of a `Controller`, which says what they mean. Its C source needs only these."""

    spec: Spec
    P: Floats
    exponents: Ints
    gains: Floats
    level: float
    contraction: float
    rho: float | None = None
    lean: Floats | None = None
    floor: float = 0.0
    assumption: Assumption | None = None


def weighted_text(weights: Floats, factors: Sequence[str]) -> str:
    """The sum of the weights times their factors, as SymPy and C both read it.

    An empty factor stands for 1. SymPy's own printer would round while multiplying floats into
    brackets.
    """
    text = ""
    for weight, factor in zip(weights.tolist(), factors, strict=True):
        if weight:
            text += f" {'-' if weight < 0 else '+'} {abs(weight)!r}*{factor}".removesuffix("*")
    return f"-{text[3:]}" if text.startswith(" -") else text[3:] or "0"
