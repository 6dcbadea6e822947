"""Formulas and relations from text. The text is never run, and Python's parser never sees it.

That parser would round 1e-400 to 0, and take ϕ and φ for one name.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches
from itertools import pairwise
from types import MappingProxyType
from typing import NamedTuple, NoReturn

import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.polynomials.as_written import And, Or, kept

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    r"(?P<space>\s+)"
    rf"|(?P<number>(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?)"
    r"|Symbol\('(?P<quoted>\w+)'\)"
    r"|(?P<name>\w[\w\u0300-\u036f]*)"  # The range has the accents, as in x̄.
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>=≤≥≠])"
    r"|(?P<other>.)"
)
_SPELLINGS = {"**": "^", "==": "=", "≤": "<=", "≥": ">=", "≠": "!="}
_RELATIONS = {">=": sp.Ge, ">": sp.Gt, "<=": sp.Le, "<": sp.Lt, "=": sp.Eq, "!=": sp.Ne}
_CONSTANTS = {"pi": sp.pi, "π": sp.pi}
_OF_SEVERAL = (sp.Min, sp.Max)  # Every other function takes one argument.
_CONNECTIVES = {"implies": sp.Implies, "or": Or, "and": And}  # The loosest comes first.
_NOT_FINITE = ("oo", "inf", "nan")  # Nobody who writes these means a variable.
_MAX_NESTING = 100  # Each level takes a few of Python's 1,000 frames.
_BITS_FOR_EACH_DECADE = 13  # so a fraction may have four times the digits of the largest number
_QUOTED = 80  # characters of the text, in a message


def parse(
    text: str,
    names: Sequence[str] | None = None,
    *,
    functions: Mapping[str, sp.FunctionClass] = MappingProxyType({}),
    evaluate: bool = False,
    max_length: int = 20_000,
    max_power: int = 200,
    max_exponent: int = 30_000,
) -> sp.Expr | list[sp.Rel]:
    """Read a formula, or a list of relations such as ``0 <= x <= 1, x + y = 2``.

    The text may hold numbers, names, ``pi``, brackets and ``+ - * / ^ **``. Relations may be
    joined by ``not``, ``and``, ``or`` and ``implies``, which bind in that order. Decimals are
    exact, and names that differ in any character are different symbols. Anything else, and
    anything above a limit, raises ModelError before it is computed.

    Parameters
    ----------
    text
        The formula or the relations.
    names
        The names that may be symbols. By default any name is one, except ``pi``.
    functions
        The SymPy functions that may be called, by name: `Min`, `Max`, and any of one argument.
    evaluate
        Let SymPy simplify as usual. By default a part that is not defined everywhere stays as it
        was written, so that ``x^2/x`` keeps its pole.
    max_length, max_power, max_exponent
        The most characters; the highest power of each name; and the highest power of ten.

    Examples
    --------
    >>> parse("0.1*x^2 - y/3")
    x**2/10 - y/3
    >>> parse("0 <= x < 1")
    [0 <= x, x < 1]
    """
    if len(text) > max_length:
        raise ModelError(f"the formula has {len(text):,} characters; the limit is {max_length:,}")
    try:
        builder = _Builder(evaluate, max_power, max_exponent)
        read = _Parser(text, names, functions, builder).whole()
    except ModelError as error:
        shown = text if len(text) <= _QUOTED else text[:_QUOTED] + "..."
        raise ModelError(f"cannot read the formula {shown!r}: {error}") from None
    if not isinstance(read, _Part):
        return read
    return kept(read.expression) if read.is_kept and read.expression.args else read.expression


class _Token(NamedTuple):
    """`kind` is "number", "name" or "end", or for a sign the sign itself."""

    kind: str
    text: str


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text.replace("−", "-")):
        if match["number"]:
            yield _Token("number", match[0])
        elif match["sign"]:
            yield _Token(_SPELLINGS.get(match[0], match[0]), match[0])
        elif (name := match["quoted"] or match[0]).isidentifier() and not match["other"]:
            yield _Token("name", name)
        elif not match["space"]:  # x² ends here too: it is no name.
            raise ModelError(f"{match[0]!r} is not allowed")
    yield _Token("end", "")


class _Part(NamedTuple):
    """A formula, and a bound on its degree. It `is_kept` as written if SymPy must not touch it."""

    expression: sp.Expr
    degree: int = 0
    is_kept: bool = False


_Read = _Part | list[sp.Rel]


@dataclass(frozen=True)
class _Builder:
    """Makes each part of a formula from smaller ones, and refuses it if it is too large."""

    evaluate: bool
    max_power: int
    max_exponent: int

    def number(self, text: str) -> _Part:
        exponent = text.lower().partition("e")[2]
        if len(exponent) > 7 or (
            Decimal(text) and abs(Decimal(text).adjusted()) > self.max_exponent
        ):
            raise ModelError(
                f"the number {text[:40]} is out of range; the limit is 1e±{self.max_exponent}"
            )
        return self._checked(_Part(sp.Rational(*Decimal(text).as_integer_ratio())))

    def sum(self, terms: list[_Part]) -> _Part:
        is_kept = any(term.is_kept for term in terms)
        total = sp.Add(*(term.expression for term in terms), evaluate=not is_kept)
        return self._checked(_Part(total, max(term.degree for term in terms), is_kept))

    def negative(self, part: _Part) -> _Part:
        return self.product(_Part(sp.S.NegativeOne), part)

    def product(self, left: _Part, right: _Part) -> _Part:
        degree = left.degree + right.degree
        if not (left.is_kept or right.is_kept):
            return self._checked(_Part(left.expression * right.expression, degree))
        factors = sp.Mul.make_args(left.expression) if left.is_kept else [left.expression]
        return _Part(sp.Mul(*factors, right.expression, evaluate=False), degree, True)

    def quotient(self, left: _Part, right: _Part) -> _Part:
        return self.product(left, self.power(right, _Part(sp.S.NegativeOne)))

    def power(self, base: _Part, exponent: _Part) -> _Part:
        power = exponent.expression
        size = abs(power.as_coeff_Add()[0] if power.free_symbols else power)
        if size > self.max_power:
            raise ModelError(f"a power is above the limit of {self.max_power}")
        if base.expression == 0 and power.is_negative:
            raise ModelError("it divides by zero")
        times = max(math.ceil(size), 1)
        self._require_short(base.expression, times)
        is_everywhere = (power.is_Integer and power >= 0) or not (base.degree or exponent.degree)
        is_kept = base.is_kept or exponent.is_kept or not (is_everywhere or self.evaluate)
        expression = sp.Pow(base.expression, power, evaluate=not is_kept)
        return self._checked(_Part(expression, max(base.degree * times, exponent.degree), is_kept))

    def call(self, function: sp.FunctionClass, argument: _Part) -> _Part:
        inner = argument.expression
        if function is sp.exp:  # SymPy would expand exp(k log a) to the power of a.
            logarithms = [term for term in sp.Add.make_args(inner) if term.has(sp.log)]
            if any(abs(term.as_coeff_Mul()[0]) > self.max_power for term in logarithms):
                raise ModelError(f"a power is above the limit of {self.max_power}")
        is_kept = argument.degree > 0 and not self.evaluate
        return self._checked(_Part(function(inner, evaluate=not is_kept), argument.degree, is_kept))

    def extreme(self, function: sp.FunctionClass, arguments: list[_Part]) -> _Part:
        degree = max(argument.degree for argument in arguments)
        inner = (argument.expression for argument in arguments)
        is_kept = degree > 0 and not self.evaluate
        return self._checked(_Part(function(*inner, evaluate=not is_kept), degree, is_kept))

    def _require_short(self, expression: sp.Expr, power: int = 1) -> None:
        """Refuse an expression whose numbers, to this power, would have too many digits."""
        numbers = expression.atoms(sp.Rational)
        bits = max((max(abs(n.p), n.q).bit_length() - 1 for n in numbers), default=0)
        limit = _BITS_FOR_EACH_DECADE * self.max_exponent
        if bits * power > limit:
            raise ModelError(f"a number has too many digits; the limit is {limit:,} bits")

    def _checked(self, part: _Part) -> _Part:
        expression = part.expression
        self._require_short(expression)
        if expression.has(sp.zoo, sp.nan, sp.oo, sp.I):
            raise ModelError("a part is infinite or not real")
        if expression.is_number and not part.is_kept:
            value = expression.evalf()
            if not (value.is_real and abs(value) <= sp.Float(10) ** (self.max_exponent + 1)):
                raise ModelError(
                    f"a constant is not real, or is above the limit of 1e{self.max_exponent}"
                )
            return _Part(expression)
        if part.degree > self.max_power * (1 + len(expression.free_symbols)):
            raise ModelError(f"its degree is above the limit of {self.max_power} for each name")
        return part


class _Parser:
    """Recursive descent, with a method for each rule. Signs bind as they do in Python."""

    def __init__(
        self,
        text: str,
        names: Sequence[str] | None,
        functions: Mapping[str, sp.FunctionClass],
        builder: _Builder,
    ) -> None:
        self._ahead = list(_tokens(text))[::-1]
        self._names, self._functions, self._build = names, functions, builder
        self._nesting = 0

    def whole(self) -> _Read:
        """whole = list end"""
        read = self._list()
        if not self._take("end"):
            self._fail()
        return read

    def _list(self) -> _Read:
        """list = statement {"," statement} [","]"""
        items = [self._statement()]
        while self._take(","):
            if not isinstance(items[-1], list):
                raise ModelError("only relations are listed with commas; write 1.5 for 1,5")
            items.append([] if self._ahead[-1].kind in ("end", ")") else self._statement())
        if len(items) > 1 and not isinstance(items[-1], list):
            raise ModelError("only relations are listed with commas; write 1.5 for 1,5")
        return items[0] if len(items) == 1 else [relation for chain in items for relation in chain]

    def _statement(self) -> _Read:
        """statement = ["not"] comparison {("and" | "or" | "implies") ["not"] comparison}"""
        operands, words = list[_Read](), list[str]()
        while True:
            is_denied = self._take_word("not")
            read = self._comparison()
            operands.append([kept(sp.Not(_truth(read), evaluate=False))] if is_denied else read)
            if not (word := self._take_word(*_CONNECTIVES)):
                return [_joined(list(map(_truth, operands)), words)] if words else operands[0]
            words.append(word.text)

    def _comparison(self) -> _Read:
        """comparison = sum {("<" | "<=" | "=" | "!=" | ">=" | ">") sum}"""
        left, relations = self._sum(), []
        while sign := self._take(*_RELATIONS):
            right = self._sum()
            sides = _formula(left).expression, _formula(right).expression
            relations.append(kept(_RELATIONS[sign.kind](*sides, evaluate=False)))
            left = right
        return relations or left

    def _sum(self) -> _Read:
        """sum = product {("+" | "-") product}"""
        first, others = self._product(), []
        while sign := self._take("+", "-"):
            term = _formula(self._product())
            others.append(term if sign.kind == "+" else self._build.negative(term))
        return self._build.sum([_formula(first), *others]) if others else first

    def _product(self) -> _Read:
        """product = signed {("*" | "/") signed}"""
        left = self._signed()
        while sign := self._take("*", "/"):
            join = self._build.product if sign.kind == "*" else self._build.quotient
            left = join(_formula(left), _formula(self._signed()))
        return left

    def _signed(self) -> _Read:
        """signed = ("+" | "-") signed | atom ["^" signed]"""
        self._nesting += 1
        if self._nesting > _MAX_NESTING:
            raise ModelError(f"it is nested deeper than the limit of {_MAX_NESTING}")
        read: _Read
        if sign := self._take("+", "-"):
            operand = _formula(self._signed())
            read = operand if sign.kind == "+" else self._build.negative(operand)
        else:
            read = self._atom()
            if self._take("^"):
                read = self._build.power(_formula(read), _formula(self._signed()))
        self._nesting -= 1
        return read

    def _atom(self) -> _Read:
        """atom = number | name | name "(" sum {"," sum} ")" | "(" list ")" """
        if number := self._take("number"):
            return self._build.number(number.text)
        if not (name := self._take("name")):
            return self._bracket()
        if self._ahead[-1].kind != "(":
            return self._named(name.text)
        if name.text not in self._functions:
            hint = _hint(name.text, list(self._functions), "functions")
            raise ModelError(f"unknown function {name.text!r}; {hint}. Write products with *")
        function = self._functions[name.text]
        if function in _OF_SEVERAL:
            return self._build.extreme(function, self._arguments())
        return self._build.call(function, _formula(self._bracket()))

    def _arguments(self) -> list[_Part]:
        arguments: list[_Part] = []
        while self._take("," if arguments else "("):
            arguments.append(_formula(self._sum()))
        if not self._take(")"):
            self._fail()
        return arguments

    def _bracket(self) -> _Read:
        if not self._take("("):
            self._fail()
        inside = self._list()
        if not self._take(")"):
            self._fail()
        return inside

    def _named(self, name: str) -> _Part:
        if self._names is not None and name in self._names:
            return _Part(sp.Symbol(name), 1)
        if name in ("not", *_CONNECTIVES):
            raise ModelError(f"{name!r} joins relations, and is no name")
        if name in _CONSTANTS:
            return _Part(_CONSTANTS[name])
        if self._names is not None:
            raise ModelError(f"unknown name {name!r}; {_hint(name, self._names, 'names')}")
        if name.lower() in _NOT_FINITE:
            raise ModelError(f"{name} is no finite number")
        return _Part(sp.Symbol(name), 1)

    def _take(self, *kinds: str) -> _Token | None:
        """The next token, if it is of one of these kinds."""
        return self._ahead.pop() if self._ahead[-1].kind in kinds else None

    def _take_word(self, *words: str) -> _Token | None:
        """The next token, if it is one of these words and is not declared as a name."""
        word = self._ahead[-1].text
        return self._take("name") if word in words and word not in (self._names or ()) else None

    def _fail(self) -> NoReturn:
        token = self._ahead[-1]
        fault = "it ends too early" if token.kind == "end" else f"{token.text!r} is out of place"
        raise ModelError(
            f"{fault}. Use numbers, names, + - * / ^ and brackets, and write products with *"
        )


def _formula(read: _Read) -> _Part:
    if not isinstance(read, _Part):
        raise ModelError("a relation cannot be part of a formula")
    return read


def _truth(read: _Read) -> sp.Basic:
    if isinstance(read, _Part):
        raise ModelError("and, or, not and implies join relations, and not formulas")
    return _joined(read, ["and"] * (len(read) - 1))


def _joined(operands: Sequence[sp.Basic], words: Sequence[str]) -> sp.Basic:
    """Statements with a connective between each two."""
    if not words:
        return operands[0]
    loosest = next(word for word in _CONNECTIVES if word in words)
    cuts = [0, *(k + 1 for k, word in enumerate(words) if word == loosest), len(operands)]
    parts = [_joined(operands[a:b], words[a : b - 1]) for a, b in pairwise(cuts)]
    if loosest == "implies" and len(parts) > 2:
        raise ModelError("a chain of implications needs brackets")
    joined = _CONNECTIVES[loosest](*parts, evaluate=False)
    return kept(joined) if loosest == "implies" else joined


def _hint(name: str, known: Sequence[str], what: str) -> str:
    if close := get_close_matches(name, known, n=1):
        return f"did you mean {close[0]!r}?"
    return f"the {what} are {', '.join(known) or 'none'}"
