"""Answers as a notebook shows them: in Markdown, with formulas of a few digits."""

import re
from collections.abc import Mapping

import sympy as sp

from sosmodel.polynomials.latex import latex

_SHOWN_DIGITS = 4
_MOST_SHOWN = 12  # formulas
_MOST_NUMBERS = 80  # in one of them


def with_few_digits(value: sp.Expr, digits: int = _SHOWN_DIGITS) -> tuple[sp.Expr, bool]:
    """A formula with decimals for its long numbers, and whether that has rounded any."""
    exponents = {power.exp for power in value.atoms(sp.Pow)}
    images, is_rounded = {}, False
    for number in value.atoms(sp.Rational, sp.Float) - exponents:
        text = f"{sp.Float(number, digits):.{digits}g}"
        is_short = number.is_Rational and abs(number.p) * number.q < 10**digits
        if not (is_short and (number.is_Integer or sp.Rational(text) != number)):
            images[number] = sp.Float(text, 15)
            is_rounded |= sp.Rational(text) != sp.Rational(number)
    return value.xreplace(images), is_rounded


def markdown(verdict: str, reason: str, formulas: Mapping[str, sp.Expr] | None = None) -> str:
    """A verdict in bold, its reason, and some named formulas. A rounded one has ≈ for =."""
    lines = [f"**{_escaped(verdict)}**" + (f": {_escaped(reason)}" if reason else "")]
    for name, value in list((formulas or {}).items())[:_MOST_SHOWN]:
        if len(value.atoms(sp.Number)) <= _MOST_NUMBERS:
            short, is_rounded = with_few_digits(value)
            sign = r"\approx" if is_rounded else "="
            lines.append(f"$${latex(sp.Symbol(name))} {sign} {latex(short)}$$")
    return "\n\n".join(lines)


def _escaped(words: str) -> str:
    return re.sub(r"[\\`*_\[\]<>&$#|~\n]", lambda match: f"&#{ord(match[0])};", words)
