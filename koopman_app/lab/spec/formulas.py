"""The formulas of a spec or a result: what they may hold, their text, and their values."""

import builtins
import keyword
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from sympy.printing.str import StrPrinter

import sosmodel as sm
from koopman_app.lab.errors import InputError
from sosmodel.support import Floats

_FUNCTION_NAMES = "sin cos tan asin acos atan sinh cosh tanh exp log sqrt Abs"
FUNCTIONS = {name: getattr(sp, name) for name in _FUNCTION_NAMES.split()} | {"abs": sp.Abs}
MAX_LENGTH = 2000  # characters; SymPy is slow on longer formulas
MAX_DEGREE = 40  # far above what an SOS program can hold
MAX_MAGNITUDE = 1e100  # products of three such numbers are still floats
_MAX_EXPONENT = 308  # Formulas are evaluated in floats.
_RESERVED = {*FUNCTIONS, "Symbol", "Integer", "Float"}  # SymPy needs these to read a result back.


def check_name(name: str) -> None:
    """Raise InputError unless this can name a state or an input."""
    if not (name.isidentifier() and re.fullmatch(r"\w+", name)) or name in _RESERVED:
        raise InputError(
            f"{name!r} cannot be a name: use letters, digits and _, and no function's name"
        )


def parse(text: str, names: Sequence[str], max_length: int = MAX_LENGTH) -> sp.Expr:
    """The formula in symbols with these names. Decimals are exact, and ``^`` is a power."""
    try:
        formula = sm.parse(
            text,
            names,
            functions=FUNCTIONS,
            evaluate=True,
            max_length=max_length,
            max_power=MAX_DEGREE,
            max_exponent=_MAX_EXPONENT,
        )
    except sm.ModelError as error:
        raise InputError(str(error)) from None
    if isinstance(formula, list):
        raise InputError(f"{text!r} is a relation, and a formula is needed")
    return formula


def constant(value: object) -> float:
    """The finite number that a value is, or that it is a formula for, such as "pi/2"."""
    number: sp.Expr = parse(value, []) if isinstance(value, str) else value
    is_number = isinstance(number, int | float | sp.Expr) and not isinstance(number, bool)
    if not is_number or not abs(number) <= MAX_MAGNITUDE:
        raise InputError(f"{value!r} is not a finite number")
    return float(number)


def is_reordering(text: str, other: str, names: Sequence[str]) -> bool:
    """Whether two texts are one formula up to the order of terms, in which SymPy versions differ.

    Equal values would not do: terms that cancel exactly need not cancel when read as floats.
    """

    def words(formula: str) -> list[str]:
        return sorted(re.findall(r"[\w.]+", formula))

    limit = 2 * len(other)
    try:
        return text == other or (
            words(text) == words(other) and parse(text, names, limit) == parse(other, names, limit)
        )
    except InputError:
        return False


def degree_bound(expression: sp.Expr) -> float:
    """An upper bound on the degree without expanding; a function counts as its argument."""
    if not expression.args:
        return int(expression.is_Symbol)
    degrees = [degree_bound(part) for part in expression.args]
    if expression.is_Pow and expression.exp.is_number:
        return degrees[0] * max(math.ceil(abs(expression.exp)), 1)
    return sum(degrees) if expression.is_Mul else max(degrees)


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        name: str = symbol.name
        unreadable = keyword.iskeyword(name) or unicodedata.normalize("NFKC", name) != name
        return (
            f"Symbol('{name}')"
            if unreadable or hasattr(sp, name) or hasattr(builtins, name)
            else name
        )

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"


def to_text(expression: sp.Expr) -> str:
    """Text that `parse` and ``sympy.sympify`` both read back, whatever the symbols are called."""
    return str(_Printer().doprint(expression))


@dataclass(frozen=True)
class Vectorised:
    """A function from arrays (..., symbols) to arrays (..., expressions); NaN where undefined."""

    expressions: Sequence[sp.Expr]
    symbols: Sequence[sp.Symbol]

    @cached_property
    def _function(self) -> Callable[..., list[Floats]]:
        # The generated code holds only placeholders and whitelisted functions, not the user's text.
        plain = {symbol: sp.Symbol(f"v{k}") for k, symbol in enumerate(self.symbols)}
        renamed = [sp.sympify(e).xreplace(plain).evalf(17) for e in self.expressions]
        function: Callable[..., list[Floats]] = sp.lambdify(list(plain.values()), renamed, "numpy")
        return function

    def __call__(self, points: Floats) -> Floats:
        """The values at these points."""
        points = np.asarray(points, dtype=float)
        table = np.empty((*points.shape[:-1], len(self.expressions)))
        with np.errstate(all="ignore"):
            columns = (points[..., j] for j in range(len(self.symbols)))
            for k, value in enumerate(self._function(*columns)):
                table[..., k] = value
        return table

    def __getstate__(self) -> dict[str, object]:
        return {"expressions": self.expressions, "symbols": self.symbols}  # not the generated code
