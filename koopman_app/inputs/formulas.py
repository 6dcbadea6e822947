"""Formulas as text: read through a whitelist, never evaluated as Python."""

import ast
import builtins
import keyword
import math
import operator
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches
from functools import cached_property
from typing import TypeAlias

import numpy as np
import sympy as sp
from sympy.printing.str import StrPrinter

from koopman_app.arrays import Floats
from koopman_app.errors import InputError

FUNCTIONS = {
    name: getattr(sp, name)
    for name in (
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "exp",
        "log",
        "sqrt",
        "Abs",
    )
} | {"abs": sp.Abs}
MAX_LENGTH = 2000
MAX_DEGREE = 40
MAX_MAGNITUDE = 1e100
_MAX_BITS = 4000
_RESERVED = {*FUNCTIONS, "Symbol", "Integer", "Float"}  # SymPy needs these to read a result back.
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_Atom: TypeAlias = sp.Basic  # a number, a symbol or a function
_TOKEN = re.compile(
    r"(?P<space>\s+)|(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)"
    r"|Symbol\('(?P<quoted>\w+)'\)|(?P<name>\w+)|(?P<sign>\*\*|[-+*/^()])|(?P<other>.)"
)


def check_name(name: str) -> None:
    """Raise InputError unless this can name a state or an input."""
    if not (name.isidentifier() and re.fullmatch(r"\w+", name)) or name in _RESERVED:
        raise InputError(
            f"{name!r} cannot be a name: use letters, digits and _, and no function's name"
        )


def parse(text: str, names: Sequence[str], max_length: int = MAX_LENGTH) -> sp.Expr:
    """The formula in symbols with these names. Decimals are exact, and ``^`` is a power."""
    if len(text) > max_length:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {max_length:,}")
    atoms: dict[str, _Atom] = {}
    pieces = []
    for token in _TOKEN.finditer(text.replace("−", "-")):
        if token["other"]:
            raise InputError(f"{token[0]!r} is not allowed in the formula {text!r}")
        if token["sign"]:
            pieces.append(token[0].replace("^", "**"))
        elif not token["space"]:
            # Python's parser only sees placeholders, so `lambda` or `θ` are names like any other.
            pieces.append(f"a{len(atoms)}")
            atoms[pieces[-1]] = (
                _number(token[0]) if token["number"] else _named(token["quoted"] or token[0], names)
            )
    try:
        expression = _build(ast.parse(" ".join(pieces), mode="eval").body, atoms)
    except (SyntaxError, RecursionError, MemoryError):
        raise InputError(
            f"cannot read the formula {text!r}: use numbers, names, + - * / ^, brackets and "
            "functions of one argument, and write products with *"
        ) from None
    except InputError as error:
        raise InputError(f"in the formula {text!r}: {error}") from None
    return expression


def is_reordering(text: str, other: str, names: Sequence[str]) -> bool:
    """Whether two texts are one formula up to the order of terms, in which SymPy versions differ.

    Equal values would not do: terms that cancel exactly need not cancel when read as floats.
    """

    def words(formula: str) -> list[str]:
        return sorted(t[0] for t in _TOKEN.finditer(formula) if not (t["space"] or t["sign"]))

    limit = 2 * len(other)
    try:
        return text == other or (
            words(text) == words(other) and parse(text, names, limit) == parse(other, names, limit)
        )
    except InputError:
        return False


def _number(text: str) -> sp.Rational:
    if (
        len(text) > 400
        or len(text.lower().partition("e")[2]) > 4
        or (Decimal(text) and abs(Decimal(text).adjusted()) > 308)
    ):
        raise InputError(f"the number {text[:40]} is out of range")
    return sp.Rational(*Decimal(text).as_integer_ratio())


def _named(name: str, names: Sequence[str]) -> _Atom:
    if name in names:
        return sp.Symbol(name)
    if name in FUNCTIONS or name == "pi":
        return FUNCTIONS.get(name, sp.pi)
    close = get_close_matches(name, [*names, *FUNCTIONS], n=1)
    hint = (
        f"did you mean {close[0]!r}?"
        if close
        else f"the names are {', '.join(names) or 'none'}, and the functions {', '.join(FUNCTIONS)}"
    )
    raise InputError(f"unknown name {name!r} in a formula; {hint}")


def _build(node: ast.expr, atoms: Mapping[str, _Atom]) -> sp.Expr:
    match node:
        case ast.Name(id=name) if isinstance(atoms[name], sp.Expr):
            return atoms[name]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _build(operand, atoms) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            return _bounded(_power(_build(left, atoms), _build(right, atoms)))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _bounded(_OPERATORS[type(op)](_build(left, atoms), _build(right, atoms)))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if not isinstance(
            atoms[name], sp.Expr
        ):
            inner = _build(argument, atoms)
            if atoms[name] is sp.exp and any(
                abs(term.as_coeff_Mul()[0]) > MAX_DEGREE and term.has(sp.log)
                for term in sp.Add.make_args(inner)
            ):
                raise InputError(
                    f"a power is above the limit of {MAX_DEGREE}"
                )  # exp(k log a) is a^k.
            return _bounded(atoms[name](inner))
    raise SyntaxError


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    constant = exponent.as_coeff_Add()[0] if exponent.free_symbols else exponent
    if abs(constant) > MAX_DEGREE:
        raise InputError(f"a power is above the limit of {MAX_DEGREE}")
    return base**exponent


def _bounded(expression: sp.Expr) -> sp.Expr:
    """The expression, unless it is too large to work with or not a real number."""
    if any(
        max(r.p.bit_length(), r.q.bit_length()) > _MAX_BITS for r in expression.atoms(sp.Rational)
    ):
        raise InputError("a number has too many digits")
    if expression.has(sp.zoo, sp.nan, sp.oo, sp.I):
        raise InputError("a part is infinite or not real")
    if expression.is_number and not (
        (value := expression.evalf()).is_real and abs(value) <= MAX_MAGNITUDE
    ):
        raise InputError(f"a constant is not real, or is above the limit of {MAX_MAGNITUDE:g}")
    if degree_bound(expression) > MAX_DEGREE * (1 + len(expression.free_symbols)):
        raise InputError(f"its degree is above the limit of {MAX_DEGREE} for each name")
    return expression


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
