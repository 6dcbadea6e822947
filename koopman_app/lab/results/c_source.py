"""A controller as C99 source, with the checks that a deployed one needs."""

import re
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp
from sympy.printing.c import C99CodePrinter

from koopman_app.lab.errors import InputError
from koopman_app.lab.results.assumption import Assumption
from koopman_app.lab.results.c_names import is_reserved
from koopman_app.lab.results.law import Law, weighted_text
from koopman_app.lab.spec.system import System

_SOURCE = """\
#include <math.h>

/* x = ({states}), u = ({inputs}).
 * Call {name}_step every {period!r} time units and hold u in between.
 * While another controller is in charge, call {name}_follow with the applied u instead.
 * Start from a state that is all 0. Both set state->V and return a sum of the flags below.
 * Certified where V <= {level!r}, given the {kind} residual bound of its design.
 * {check} */
enum {{
    {name}_OUTSIDE = 1, /* The state is not in the certified set, so nothing is claimed. */
    {name}_SATURATED = 2, /* An input was cut to its box. */
    {name}_BOUND_EXCEEDED = 4, /* The last prediction missed by more than is assumed. */
    {name}_WARMING_UP = 8 /* The memory still depends on its start. */
}};

struct {name}_state {{
    double V, memory[{memory}], expected[{n}], bound[{n}];
    int has_prediction, samples;
}};

/* The deviations from the equilibrium, and their lifting. */
static void {name}_lift(const struct {name}_state *state, const double x[{n}], double z[{lifted}])
{{
{lift}
}}

int {name}_follow(struct {name}_state *state, const double x[{n}], const double u[{m}])
{{
    double z[{lifted}], v[{m}];
    int flags = 0;
    {name}_lift(state, x, z);
{follow}
    return flags;
}}

int {name}_step(struct {name}_state *state, const double x[{n}], double u[{m}])
{{
    double z[{lifted}], d;
    int flags = 0;
    {name}_lift(state, x, z);
{step}
    return flags | {name}_follow(state, x, u);
}}
"""
_STATIC = """
void {name}(const double x[{n}], double u[{m}])
{{
    struct {name}_state state = {{0}};
    {name}_step(&state, x, u);
}}
"""


class _Printer(C99CodePrinter):  # type: ignore[misc]
    """Every symbol is real, and every constant is a literal: strict C99 has no M_PI."""

    def _print(self, expression: sp.Basic, **options: object) -> str:
        if isinstance(expression, sp.Expr) and expression.is_number:
            value = float(expression)
            return repr(value) if value >= 0 else f"({value!r})"
        return str(super()._print(expression, **options))

    def _print_Mul(self, product: sp.Mul) -> str:
        return " * ".join(
            f"({self._print(f)})" if f.is_Add else self._print(f) for f in product.args
        )

    def _print_Pow(self, power: sp.Pow) -> str:
        return f"pow({self._print(power.base)}, {self._print(power.exp)})"

    # SymPy brings these in when it simplifies, as in abs(exp(x)) = exp(re(x)).
    def _print_re(self, call: sp.re) -> str:
        return f"({self._print(call.args[0])})"

    def _print_im(self, _: sp.im) -> str:
        return "0.0"

    def _print_arg(self, call: sp.arg) -> str:
        return f"atan2(0.0, {self._print(call.args[0])})"

    def _print_cot(self, call: sp.cot) -> str:
        return f"(1.0 / tan({self._print(call.args[0])}))"


def c_source(law: Law, name: str) -> str:
    """C99 source. The user's names appear only in its comment, so any name is safe."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or is_reserved(name):
        raise InputError(f"{name!r} cannot name a C function: it is no name, or C has taken it")
    system = law.spec.system
    has_model = law.assumption is not None and law.assumption.model is not None
    bodies = {"lift": _lift(system), "follow": _follow(law, name), "step": _step(law, name)}
    template = _SOURCE + _STATIC if system.memory is None else _SOURCE
    return template.format(
        name=name,
        states=_ascii(system.states.names[: system.measured]),
        inputs=_ascii(system.inputs.names),
        period=system.sampling_time,
        level=law.level,
        kind="ESTIMATED" if law.spec.from_data else "stated",
        check="That bound is checked in every sample that starts in its box."
        if has_model
        else "That bound is about no single model, so it cannot be checked here.",
        n=system.measured,
        m=len(system.inputs),
        memory=max(len(system.states) - system.measured, 1),
        lifted=len(system.lifting),
        **{key: textwrap.indent("\n".join(lines), "    ") for key, lines in bodies.items()},
    )


def _lift(system: System) -> Iterator[str]:
    for k, centre in enumerate(system.states.equilibrium[: system.measured].tolist()):
        deviation = f"x[{k}] - ({centre!r})"
        if k in system.periods:
            deviation = f"remainder({deviation}, {system.periods[k]!r})"
        yield f"z[{k}] = {deviation};"
    for k in range(system.measured, len(system.states)):
        yield f"z[{k}] = state->memory[{k - system.measured}];"
    for k in range(len(system.states), len(system.lifting)):
        yield f"z[{k}] = {_code(system.lifting[k], system.states.symbols)};"
    if system.memory is None:
        yield "(void)state;"


def _step(law: Law, name: str) -> Iterator[str]:
    system = law.spec.system
    yield f"d = {_code(law.spec.design.denominator, system.lifted_symbols)};"
    for j, (rest, (low, high)) in enumerate(
        zip(system.inputs.equilibrium.tolist(), system.inputs.box.tolist(), strict=True)
    ):
        yield f"u[{j}] = 0.0;"
        for (k, column), gain in np.ndenumerate(law.gains[:, j]):
            factors = [*np.repeat(np.arange(law.exponents.shape[1]), law.exponents[k]), column]
            yield f"u[{j}] += {float(gain)!r}{''.join(f' * z[{f}]' for f in factors)};"
        yield f"u[{j}] = {rest!r} + u[{j}] / d;"
        yield f"if (!(u[{j}] >= {low!r} && u[{j}] <= {high!r})) {{"
        yield f"    u[{j}] = isnan(u[{j}]) ? {rest!r} : fmin(fmax(u[{j}], {low!r}), {high!r});"
        yield f"    flags |= {name}_SATURATED;"
        yield "}"


def _follow(law: Law, name: str) -> Iterator[str]:
    system = law.spec.system
    z = [f"z[{k}]" for k in range(len(law.P))]
    yield "state->V = 0.0;"
    for entry, row in zip(z, law.P, strict=True):
        yield f"state->V += {entry} * ({weighted_text(row, z)});"
    if law.lean is not None:
        yield f"state->V /= pow(1.0 + {weighted_text(law.lean, z)}, 2.0);"
    yield f"if (!(state->V <= {law.level!r})) flags |= {name}_OUTSIDE;"
    for j, rest in enumerate(system.inputs.equilibrium.tolist()):
        yield f"v[{j}] = u[{j}] - ({rest!r});"
    if law.assumption is None or law.assumption.model is None:
        yield "(void)v;"
    else:
        yield from _predict(law.assumption, name)


def _predict(assumption: Assumption, name: str) -> Iterator[str]:
    """Compare with the last prediction, make the next one, and update the memory."""
    bound, system, model = assumption.bound, assumption.bound.system, assumption.model
    assert model is not None
    v = [f"v[{j}]" for j in range(len(system.inputs))]
    signals = [*(f"z[{k}]" for k in range(len(system.states))), *v]
    lifted = [f"({_code(entry, system.states.symbols)})" for entry in system.lifting]
    regressors = [*lifted, *v, *(f"{u} * {entry}" for u in v for entry in lifted)]
    for i, (row, weights) in enumerate(zip(model, bound.weights, strict=True)):
        miss = f"fabs(z[{i}] - state->expected[{i}])"
        yield f"if (state->has_prediction && !({miss} <= state->bound[{i}]))"
        yield f"    flags |= {name}_BOUND_EXCEEDED;"
        yield f"state->expected[{i}] = {weighted_text(row, regressors)};"
        squares = weighted_text(weights**2, [f"{signal} * {signal}" for signal in signals])
        yield f"state->bound[{i}] = {float(bound.offset[i])!r} + sqrt({squares});"
    yield "state->has_prediction = 1;"
    ends = (system.box - system.equilibrium[:, None]).tolist()
    for signal, (low, high) in zip(signals, ends, strict=True):
        yield f"if (!({signal} >= {low!r} && {signal} <= {high!r})) state->has_prediction = 0;"
    if system.memory is not None and assumption.support is not None:
        for k, row in enumerate(system.memory):
            yield f"state->memory[{k}] = {weighted_text(row, signals)};"
        yield f"if (state->samples < {assumption.support.warm_up}) {{"
        yield "    state->samples += 1;"
        yield "    state->has_prediction = 0;"
        yield f"    flags |= {name}_WARMING_UP;"
        yield "}"


def _code(expression: sp.Expr, symbols: Sequence[sp.Symbol]) -> str:
    """An expression in which these symbols are the first entries of z."""
    z = {symbol: sp.Symbol(f"z[{k}]") for k, symbol in enumerate(symbols)}
    return str(_Printer().doprint(expression.xreplace(z)))


def _ascii(names: Sequence[str]) -> str:
    return ", ".join(names).encode("ascii", "backslashreplace").decode()
