"""Is this polynomial a sum of squares?"""

from typing import Unpack

import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.modelling.program import Program
from sosmodel.modelling.solution import Solution
from sosmodel.polynomials.conversion import monomial_expressions
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix
from sosmodel.polynomials.terms import expand_families
from sosmodel.reductions.newton import half_polytope
from sosmodel.statements.domains import Statement, relations, statements
from sosmodel.statements.options import SolveOptions


def program_for(p: PolyMatrix, on: Statement) -> Program:
    """An empty program whose indeterminates are those of p and of the set."""
    matrices = [p, *(relation.expression for relation in relations(on))]
    symbols = {symbol for matrix in matrices for symbol in matrix.indeterminates}
    return Program(sorted(symbols, key=sp.default_sort_key))


def certify(
    p: MatrixLike,
    on: Statement = (),
    order: int | None = None,
    *,
    strict: bool = False,
    **options: Unpack[SolveOptions],
) -> Solution:
    """Whether a polynomial or matrix is SOS, or has a Putinar certificate on a set.

    "infeasible" means that no certificate of this order exists; p may still be nonnegative. The
    arguments are those of `Program.require_sos` and `Program.solve`.
    """
    matrix, on = PolyMatrix(p), statements(on)
    program = program_for(matrix, on)
    program.require_sos(
        matrix,
        on,
        order,
        strict=strict,
        name="the polynomial" if matrix.is_scalar else "the matrix",
    )
    return program.solve(**options)


def newton_basis(p: MatrixLike) -> list[sp.Expr]:
    """The monomials in half the Newton polytope of p. Every SOS decomposition uses only these."""
    polynomial = PolyMatrix(p)
    if polynomial.shape != (1, 1):
        raise ModelError(
            "newton_basis takes a scalar; a matrix has one basis for each diagonal entry"
        )
    symbols = polynomial.indeterminates
    support = expand_families(polynomial.terms).exponents(symbols)
    return monomial_expressions(symbols, half_polytope(support, polynomial.degree))
