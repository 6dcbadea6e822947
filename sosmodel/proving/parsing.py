"""Relations from text. The text is parsed, and never run."""

import ast
import operator
from collections.abc import Callable
from fractions import Fraction

import sympy as sp

from sosmodel.errors import ModelError

_LONGEST, _HIGHEST_POWER, _MOST_BITS = 20_000, 200, 100_000
_OPERATIONS: dict[type, Callable[[sp.Expr, sp.Expr], sp.Expr]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_RELATIONS = {ast.GtE: sp.Ge, ast.Gt: sp.Gt, ast.LtE: sp.Le, ast.Lt: sp.Lt, ast.Eq: sp.Eq}


def parse(text: str) -> sp.Expr | list[sp.Rel]:
    """A formula, or the relations of a list such as ``0 <= x <= 1, x + y = 2``.

    It takes names, numbers, brackets and ``+ - * / ^ **``. Raises ModelError for anything else.
    """
    if len(text) > _LONGEST:
        raise ModelError(f"a formula has at most {_LONGEST:,} characters")
    source = text.strip().replace("^", "**").replace("==", "=").replace("=", "==")
    source = source.replace("<==", "<=").replace(">==", ">=")
    try:
        tree = ast.parse(source, mode="eval").body
        nodes = tree.elts if isinstance(tree, ast.Tuple) else [tree]
        if not all(isinstance(node, ast.Compare) for node in nodes):
            return _formula(tree, source)
        return [
            _RELATIONS[type(sign)](*(_formula(side, source) for side in sides), evaluate=False)
            for node in nodes
            if isinstance(node, ast.Compare)
            for sign, *sides in zip(
                node.ops, [node.left, *node.comparators], node.comparators, strict=False
            )
        ]
    except (SyntaxError, KeyError, RecursionError, MemoryError):
        raise ModelError(f"cannot read {text[:80]!a}; write it as in x^2 + 2*x*y >= -y^2") from None


def _formula(node: ast.expr, source: str) -> sp.Expr:
    match node:
        case ast.Name(name):
            return sp.Symbol(name)
        case ast.Constant(value) if type(value) is int:
            return sp.Integer(value)
        case ast.Constant(float(value)) if value == 0 or 1e-300 < value < 1e300:
            # 0.1 means a tenth.
            return sp.Rational(Fraction(ast.get_source_segment(source, node) or 0) if value else 0)
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return _formula(operand, source) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left, ast.Pow(), right):
            base, power = _formula(left, source), _formula(right, source)
            if not power.is_Integer:
                raise ModelError(f"a power is a whole number, got {power}")
            bits = max(
                (max(abs(n.p), n.q).bit_length() for n in base.atoms(sp.Rational)), default=1
            )
            inner = max((abs(own.exp) for own in base.atoms(sp.Pow)), default=1)
            if abs(power) * inner > _HIGHEST_POWER or bits * abs(power) > _MOST_BITS:
                raise ModelError(f"a power is above the limit of {_HIGHEST_POWER}")
            return _finite(base**power)
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATIONS:
            return _finite(_OPERATIONS[type(sign)](_formula(left, source), _formula(right, source)))
    raise ModelError(f"{ast.unparse(node)[:60]!a} is no sum, product, quotient or whole power")


def _finite(value: sp.Expr) -> sp.Expr:
    if value.has(sp.zoo, sp.nan):
        raise ModelError("the formula divides by zero")
    return value
