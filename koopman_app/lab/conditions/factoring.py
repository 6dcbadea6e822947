"""Writing the lifting as Phi(x) = Z(x) x."""

from collections.abc import Sequence

import sympy as sp

import sosmodel as sm
from koopman_app.lab.errors import InputError


def factor(
    polynomials: sp.Matrix, x: Sequence[sp.Symbol], shown: Sequence[sp.Expr]
) -> sm.PolyMatrix:
    """Return Z with ``Z @ x == polynomials``. Column k takes the terms whose first state is x_k.

    Raises ModelError, naming the entry as it is `shown`, if a term has no state in it.
    """
    columns, rest = _columns(polynomials, x)
    for entry, left_over in zip(shown, rest, strict=True):
        if left_over != 0:
            raise sm.ModelError(
                f"{entry} is not smooth enough at the equilibrium to be written as Z(x) x"
            )
    return sm.PolyMatrix(columns)


def factor_at(lifting: sp.Matrix, values: dict[sp.Symbol, sp.Rational]) -> sp.Matrix:
    """The value that Z takes at this state under every enclosure, or InputError if it has none."""
    mixed = [f for f in lifting.atoms(sp.Function, sp.Pow) if len(f.free_symbols) > 1]
    if not all(values.values()) or not all(f.is_polynomial() for f in mixed):
        raise InputError("here the value of Z(x) depends on the enclosure")
    return _columns(lifting, list(values))[0].subs(values)


def _columns(entries: sp.Matrix, x: Sequence[sp.Symbol]) -> tuple[sp.Matrix, sp.Matrix]:
    """The columns of Z, and what is left of the entries once every state is 0."""
    columns = []
    for symbol in x:
        without = entries.subs(symbol, 0)
        columns.append(((entries - without) / symbol).expand())
        entries = without
    return sp.Matrix.hstack(*columns), entries
