"""SymPy objects that stay as they were written, in copies and pickles too.

SymPy makes "true" of ``1/x > 0 or 1/x <= 0``, and x of ``x**2/x``. Both lose a pole. It can be told
not to evaluate most of its classes, but it evaluates them again whenever it copies one.
"""

from collections.abc import Callable
from functools import cache
from types import new_class
from typing import Self, SupportsIndex, TypeAlias

import sympy as sp
from sympy.logic.boolalg import BooleanFunction

# An atom, or a class and the recipes of its arguments.
_Recipe: TypeAlias = sp.Basic | tuple[sp.Basic, ...]


class _Connective(BooleanFunction):  # type: ignore[misc]
    """Keeps all its operands, in their order. SymPy prints it by the name of its class."""

    def __new__(cls, *operands: sp.Basic, evaluate: bool = False) -> Self:
        connective: Self = sp.Basic.__new__(cls, *operands)
        return connective

    def to_nnf(self, *arguments: object, **options: object) -> sp.Basic:
        return self.func(*self.args).to_nnf(*arguments, **options)


class And(_Connective):
    """A conjunction. Any change to it, such as a substitution, gives SymPy's own."""

    func = sp.And


class Or(_Connective):
    """A disjunction. Any change to it gives SymPy's own."""

    func = sp.Or


def kept(expression: sp.Basic) -> sp.Basic:
    """An equal expression or statement, whose copies are not evaluated."""
    return sp.Basic.__new__(_keeping(expression.__class__), *expression.args)


@cache
def _keeping(kind: type[sp.Basic]) -> type[sp.Basic]:
    """A subclass that differs from one of SymPy's classes only in how it is copied."""

    def plain(self: sp.Basic) -> sp.Basic:
        return sp.Basic.__new__(kind, *self.args)

    def reduce(self: sp.Basic, _: SupportsIndex) -> tuple[Callable[..., sp.Basic], tuple[_Recipe]]:
        return _kept_from, (_recipe(plain(self)),)

    members = {
        "func": kind,
        "is_commutative": True,
        "__eq__": lambda self, other: plain(self) == other,
        "__hash__": lambda self: hash(plain(self)),
        "__reduce_ex__": reduce,
    }
    return new_class(kind.__name__, (kind,), exec_body=lambda body: body.update(members))


def _recipe(node: sp.Basic) -> _Recipe:
    if not node.args or type(node) is not node.func:  # An atom, or one of ours: it copies itself.
        return node
    return (node.func, *map(_recipe, node.args))


def _built(recipe: _Recipe) -> sp.Basic:
    if not isinstance(recipe, tuple):
        return recipe
    kind, *arguments = recipe
    return kind(*map(_built, arguments), evaluate=False)


def _kept_from(recipe: _Recipe) -> sp.Basic:
    return kept(_built(recipe))
