"""LaTeX in which the names of symbols stay text."""

import re

import sympy as sp

_PLAIN = re.compile(r"[^\W_]+(_[^\W_]+)*")
_INDEXED = re.compile(r"([^\W\d_]+)\[([\d,]+)\]")
_SPECIAL = re.compile(r"[\\{}$&#%_^~<>]")


def latex(expression: sp.Basic) -> str:
    """SymPy's LaTeX, with ``H[0,1]`` as a subscript and any unusual name escaped."""
    names = {}
    for symbol in expression.atoms(sp.Symbol):
        if indexed := _INDEXED.fullmatch(symbol.name):
            names[symbol] = f"{sp.latex(sp.Symbol(indexed[1]))}_{{{indexed[2]}}}"
        elif not _PLAIN.fullmatch(symbol.name):
            names[symbol] = latex_text(symbol.name)
    return str(sp.latex(expression, symbol_names=names))


def latex_text(words: str) -> str:
    """Any text, within a formula."""
    escaped = _SPECIAL.sub(lambda match: rf"\char{ord(match[0])}{{}}", words)
    return rf"\text{{{escaped}}}"
