"""An expression as it was built, in text or in LaTeX."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
import sympy as sp

from sosmodel.polynomials.latex import latex, latex_text
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.polynomials.recipes import LONG, Recipe

_SUM, _SIGNED, _PRODUCT, _POWER, _ATOM = range(5)  # how tightly each kind of formula binds
_MOST_TERMS = 40  # More are shown by their matrix's size, to keep a program on one screen.
_MOST_ENTRIES = 16
_SHOWN_DIGITS = 6  # of a float
_FORMS = {
    "T": ("{}.T", r"{{{}}}^\top"),
    "**": ("{}**{}", "{{{}}}^{{{}}}"),
    "index": ("{}[{}]", r"\left[{}\right]_{{{}}}"),
    "trace": ("trace({})", r"\operatorname{{tr}}\left({}\right)"),
    "diff": ("diff({}, {})", r"\partial_{{{1}}}\left({0}\right)"),
    "jacobian": (
        "jacobian({}, [{}])",
        r"\frac{{\partial\left({}\right)}}{{\partial\left({}\right)}}",
    ),
    "subs": ("subs({}, {{{}}})", r"\left.{}\right|_{{{}}}"),
    "integrate": ("integrate({}, {})", r"\int_{{{1}}}\left({0}\right)"),
    "coefficient": ("coefficient({}, {})", r"\operatorname{{coefficient}}_{{{1}}}\left({0}\right)"),
    "kron": ("kron({}, {})", r"\left({}\right) \otimes \left({}\right)"),
    "sum": ("weighted_sum({}, {})", r"\sum_i \left[{}\right]_i {}"),
}


class _Formula(NamedTuple):
    text: str
    binding: int


class FormulaWriter:
    """Writes text, or LaTeX. Names are escaped there."""

    def __init__(self, *, in_latex: bool) -> None:
        self._in_latex = in_latex

    def matrix(self, matrix: PolyMatrix) -> str:
        """The formula of a matrix."""
        return self._of(matrix).text

    def sides(self, difference: PolyMatrix) -> tuple[str, str]:
        """Two formulas with this difference: as they were written, or itself and 0."""
        recipe = difference.recipe
        if recipe is not None and recipe.operation == "-":
            left, right = (self._of(side).text for side in recipe.operands)
            return left, right
        return self.matrix(difference), "0"

    def _of(self, part: object) -> _Formula:
        if isinstance(part, PolyMatrix):
            is_built = part.recipe is not None and part.recipe.operation != LONG
            return self._of(part.recipe) if is_built else self._data(part)
        if not isinstance(part, Recipe):
            return _Formula(self._detail(part), _ATOM)
        operation, operands = part.operation, part.operands
        match operation:
            case "name":
                return _Formula(self._detail(sp.Symbol(str(operands[-1]))), _ATOM)
            case "same":
                return self._of(operands[0])
            case "+" | "-":
                right = self._within(operands[1], _SUM if operation == "+" else _PRODUCT)
                text = f"{self._of(operands[0]).text} {operation} {right}"
                return _Formula(text.replace(" + -", " - "), _SUM)
            case "negated":
                return _Formula(f"-{self._within(operands[0], _PRODUCT)}", _SIGNED)
            case "*" | "/":
                return self._product(operation, *operands)
            case "blocks":
                return _Formula(self._blocks(operands), _ATOM)
        return self._applied(operation, operands)

    def _product(self, operation: str, first: object, second: object) -> _Formula:
        left, right = self._of(first), self._of(second)
        if right.text == "1":
            return left
        if operation == "/" and self._in_latex:
            return _Formula(rf"\frac{{{left.text}}}{{{right.text}}}", _PRODUCT)
        sign = r" \, " if self._in_latex else operation
        least = _PRODUCT if operation == "*" else _POWER
        text = f"{self._tight(left, _SIGNED)}{sign}{self._tight(right, least)}"
        return _Formula(text, _SIGNED if left.binding == _SIGNED else _PRODUCT)

    def _applied(self, operation: str, operands: Sequence[object]) -> _Formula:
        is_suffix = operation in ("T", "**") or (operation == "index" and not self._in_latex)
        first = self._within(operands[0], _ATOM if is_suffix else _SUM)
        others = [self._of(operand).text for operand in operands[1:]]
        if operation not in _FORMS:
            name = latex_text(operation) if self._in_latex else operation
            return _Formula(name + self._bracketed(", ".join([first, *others])), _ATOM)
        text = _FORMS[operation][self._in_latex].format(first, *others)
        is_open = self._in_latex and operation in ("kron", "sum", "integrate")
        return _Formula(text, _SUM if is_open else _POWER if is_suffix else _ATOM)

    def _blocks(self, operands: Sequence[object]) -> str:
        """The last operands are the blocks' places, and whether a star stands for a transpose."""
        *blocks, listed, is_symmetric = operands
        places = cast(Sequence[tuple[int, int]], listed)
        shown = dict(zip(places, (self._of(block).text for block in blocks), strict=True))
        star = r"\star" if self._in_latex else "*"
        height, width = np.max(places, axis=0) + 1
        rows = [
            [shown.get((i, j), star if is_symmetric else "0") for j in range(width)]
            for i in range(height)
        ]
        if self._in_latex:
            return r"\begin{bmatrix}" + r" \\ ".join(map(" & ".join, rows)) + r"\end{bmatrix}"
        return "[" + ", ".join(f"[{', '.join(row)}]" for row in rows) + "]"

    def _data(self, matrix: PolyMatrix) -> _Formula:
        (height, width), terms = matrix.shape, matrix.terms
        if not len(terms):
            return _Formula("0", _ATOM)
        if height == width == len(terms) > 1 and (matrix - np.eye(height, dtype=int)).is_zero:
            return _Formula("I", _ATOM)
        if len(terms) > _MOST_TERMS or height * width > _MOST_ENTRIES:
            degree = f", degree {matrix.degree}" if matrix.degree else ""
            words = f"<{height} x {width}{degree}>"
            return _Formula(latex_text(f"[{words[1:-1]}]") if self._in_latex else words, _ATOM)
        value = _short(matrix.to_sympy())
        if value.is_Matrix and value.shape != (1, 1):
            return _Formula(
                latex(value) if self._in_latex else sp.sstr(value.tolist(), full_prec=False), _ATOM
            )
        value = value[0, 0] if value.is_Matrix else value
        is_sum = value.is_Add or value.could_extract_minus_sign()
        is_atom = value.is_Symbol or value.is_Integer or value.is_Float
        return _Formula(self._detail(value), _SUM if is_sum else _ATOM if is_atom else _PRODUCT)

    def _detail(self, value: object) -> str:
        if isinstance(value, dict):
            sign = " = " if self._in_latex else ": "
            return ", ".join(f"{self._detail(k)}{sign}{self._detail(v)}" for k, v in value.items())
        if isinstance(value, tuple | list):
            return ", ".join(map(self._detail, value))
        if isinstance(value, slice):
            return ":".join("" if end is None else str(end) for end in (value.start, value.stop))
        if isinstance(value, PolyMatrix):
            return self.matrix(value)
        if isinstance(value, sp.Basic):
            return (
                latex(_short(value)) if self._in_latex else sp.sstr(_short(value), full_prec=False)
            )
        return latex_text(value) if self._in_latex and isinstance(value, str) else str(value)

    def _within(self, part: object, binding: int) -> str:
        return self._tight(self._of(part), binding)

    def _tight(self, formula: _Formula, binding: int) -> str:
        return formula.text if formula.binding >= binding else self._bracketed(formula.text)

    def _bracketed(self, text: str) -> str:
        return rf"\left({text}\right)" if self._in_latex else f"({text})"


def _short(value: sp.Expr) -> sp.Expr:
    floats = value.atoms(sp.Float)
    return value.xreplace({f: sp.Float(f"{float(f):.{_SHOWN_DIGITS}g}", 15) for f in floats})
