"""A feedback law as one C99 function."""

import re
from collections.abc import Sequence

import numpy as np
import sympy as sp
from sympy.printing.c import C99CodePrinter

from koopman_app.errors import InputError
from koopman_app.results.c_names import is_reserved
from koopman_app.spec.spec import Spec
from sosmodel.support import Floats, Ints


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


def c_function(spec: Spec, exponents: Ints, gains: Floats, level: float, name: str) -> str:
    """C99 source. The user's names appear only in its comment, so any name is safe."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or is_reserved(name):
        raise InputError(f"{name!r} cannot name a C function: it is no name, or C has taken it")
    system = spec.system
    n, m = len(system.states), len(system.inputs)
    z = [sp.Symbol(f"z[{k}]") for k in range(len(system.lifting))]

    def code(expression: sp.Expr, symbols: Sequence[sp.Symbol]) -> str:
        return str(_Printer().doprint(expression.xreplace(dict(zip(symbols, z, strict=False)))))

    body = [f"double z[{len(z)}], d;"]
    body += [
        f"z[{k}] = x[{k}] - ({at!r});" if at else f"z[{k}] = x[{k}];"
        for k, at in enumerate(system.states.equilibrium.tolist())
    ]
    body += [
        f"z[{k}] = {code(entry, system.states.symbols)};"
        for k, entry in enumerate(system.lifting)
        if k >= n
    ]
    body += [f"d = {code(spec.design.denominator, system.lifted_symbols)};"]
    for j, offset in enumerate(system.inputs.equilibrium.tolist()):
        body += [f"u[{j}] = 0.0;"]
        for (k, column), gain in np.ndenumerate(gains[:, j]):
            factors = [*np.repeat(np.arange(exponents.shape[1]), exponents[k]), column]
            body += [f"u[{j}] += {float(gain)!r}{''.join(f' * z[{f}]' for f in factors)};"]
        body += [f"u[{j}] = {offset!r} + u[{j}] / d;"]
    names = [
        ", ".join(channel.names).encode("ascii", "backslashreplace").decode()
        for channel in (system.states, system.inputs)
    ]
    kind = "ESTIMATED" if spec.from_data else "stated"
    lines = [
        "#include <math.h>",
        "",
        f"/* x = ({names[0]}), u = ({names[1]}).",
        f" * Call it every {system.sampling_time!r} time units and hold u in between.",
        f" * Certified where V(x) <= {level!r}, given the {kind} residual bound of its design. */",
        f"void {name}(const double x[{n}], double u[{m}])",
        "{",
        *(f"    {line}" for line in body),
        "}",
    ]
    return "\n".join(lines) + "\n"
