"""What the commands print."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from koopman_app.lab.cli import printable
from koopman_app.lab.norm_bound.bounds import BoundEstimates
from koopman_app.lab.results.assumption import record_of
from koopman_app.lab.results.controller import Controller, contraction_text
from koopman_app.lab.results.result import Result
from koopman_app.lab.spec.residual import RowResidual
from koopman_app.lab.spec.spec import Spec, norm_bound_of
from sosmodel.support import at_least, at_most

# A name or a number is never split, so that it can be copied.
_WRAPPER = textwrap.TextWrapper(
    width=100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
)
_DIGITS = 6  # of a formula's numbers
_MAX_FORMULA = 200  # characters; nobody reads a longer formula on a terminal


def show(*lines: str) -> None:
    """Print lines, wrapping the long ones."""
    for line in lines:
        print(_WRAPPER.fill(printable(line)))


def summary(result: Result) -> Iterator[str]:
    """A design's verdict in a few lines."""
    spec, controller = result.spec, result.controller
    yield (
        f"{result.status}: {spec.design.condition} condition, {len(result.data):,} samples, "
        f"{result.seconds:.1f} s"
    )
    yield from (f"note: {note}" for note in result.data.notes)
    if controller is None:
        yield f"  {result.reason}"
        return
    formulas = [
        *zip(spec.system.inputs.names, controller.formulas, strict=True),
        *((f"next {name}", formula) for name, formula in controller.memory.items()),
        ("V", controller.lyapunov_formula),
    ]
    yield from (f"  {name} = {_readable(formula)}" for name, formula in formulas)
    yield "  These are rounded, and result.json has every digit."
    rho = "" if controller.rho is None else f" (rho = {at_least(controller.rho):g})"
    decrease = f"{contraction_text(controller.contraction)} V{rho}"
    if controller.floor:
        decrease = f"max({decrease}, {at_least(controller.floor, 3):g})"
    yield (
        f"  On V <= {at_most(controller.level):g}: states and inputs stay in their boxes, and "
        f"V+ <= {decrease}."
    )
    yield f"  That set {_size(result, controller)}, within {_spans(controller)}."
    if controller.floor:
        yield (
            f"  The state settles within {_spans(replace(controller, level=controller.floor))}, "
            f"in a time of at most {_settling_time(controller):g}."
        )
    if controller.memory and result.assumption and result.assumption.support:
        yield (
            "  The controller has memory, so these claims are about what it measures. Start the "
            f"memory at 0, and let it follow for {result.assumption.support.warm_up:,} samples."
        )
    if result.assumption is not None:
        yield f"  Proved in exact arithmetic, under one assumption. {result.assumption}"
        return
    bound = norm_bound_of(spec)
    yield (
        "  Proved in exact arithmetic, provided that the plant obeys "
        f"c_x = {at_most(bound.c_x):g}, c_u = {at_most(bound.c_u):g}."
    )


def _size(result: Result, controller: Controller) -> str:
    if controller.memory and result.assumption:  # A volume would depend on the memory's units.
        share = controller.certifies(record_of(result.assumption, result.data).usable.x).mean()
        return f"holds {100 * share:.3g}% of the samples"
    share = controller.volume / np.diff(result.spec.system.states.box).prod()
    return f"has a volume of about {controller.volume:.3g}, or {100 * share:.3g}% of the state box"


def _settling_time(controller: Controller) -> float:
    """How long V may take from the level to the floor."""
    steps = math.log(controller.floor / controller.level) / math.log(controller.contraction)
    return at_least(math.ceil(steps) * controller.spec.system.sampling_time, 3)


def _readable(formula: str) -> str:
    """A stored formula in short decimals. It holds an equilibrium as a long fraction."""
    formula = re.sub(r"\b(\d{9,})/(\d{9,})\b", lambda m: repr(int(m[1]) / int(m[2])), formula)
    formula = re.sub(r"\b\d+\.\d+(e[-+]\d+)?", lambda m: f"{float(m[0]):.{_DIGITS}g}", formula)
    return formula if len(formula) <= _MAX_FORMULA else "(long; see result.json)"


def _spans(controller: Controller) -> str:
    """The certified set's box, rounded outwards to three digits of its width."""
    spans = []
    system = controller.spec.system
    for name, (low, high) in zip(system.names, controller.box[: system.measured], strict=False):
        digits = 3 + math.ceil(math.log10(max(-low, high, 1e-300) / max(high - low, 1e-300)) + 0.5)
        spans.append(f"{name} in [{at_most(low, digits)!r}, {at_least(high, digits)!r}]")
    return ", ".join(spans)


def refusal_claim(result: Result) -> str:
    """What a checked refusal establishes, in words that do not come from its file."""
    if result.status == "inconsistent":
        return "no bilinear model fits the stored samples within the stored bounds."
    return (
        f"on the stored samples, the {result.spec.design.condition} condition has no solution "
        "that meets the stored spec, for any degree or denominator."
    )


def _rounded_up(value: float) -> str:
    return f"{at_least(value, 3):.2e}" if 0 < value < math.inf else f"{value:g}"


def _pairs(pairs: Sequence[tuple[float, float]]) -> Iterator[str]:
    yield f"  {'c_x':>10} {'c_u':>10}"
    yield from dict.fromkeys(
        f"  {_rounded_up(c_x):>10} {_rounded_up(c_u):>10}" for c_x, c_u in pairs
    )


def bounds_report(spec: Spec, estimates: BoundEstimates) -> Iterator[str]:
    """The estimated pairs, and what they do and do not mean."""
    yield from (f"note: {note}" for note in estimates.notes)
    if isinstance(spec.bound, RowResidual):
        yield "This spec has a bound for each row, and needs no c_x or c_u. For the paper's bound:"
    if estimates.from_data:
        yield f"The smallest pairs that the data allow (rows = {spec.rows!r}):"
        yield from _pairs(estimates.from_data)
    if estimates.from_dynamics:
        yield "The smallest pairs over the whole boxes, estimated by simulating system.dynamics:"
        yield from _pairs(estimates.from_dynamics)
    pairs = estimates.from_dynamics or estimates.from_data
    if math.isinf(pairs[0][0]):
        yield (
            "No pair fits: the plant moves while at the equilibrium. Correct it, or state "
            "data.noise."
        )
    elif pairs[len(pairs) // 2][0] > estimates.typical_step:
        yield (
            f"The state changes by about {estimates.typical_step:.2g} of its size in a sample, "
            "which is less than these residuals, so a certificate is unlikely. Noise near the "
            "equilibrium has this effect: state it as data.noise."
        )
    yield (
        "These are estimates from below, not proved bounds: between the samples the residual "
        "may be larger. Take one pair and add a margin. Any certificate is conditional on the pair "
        "you state."
    )
