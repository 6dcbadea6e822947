"""Is this polynomial a sum of squares?"""

import time
from collections.abc import Iterable
from typing import Unpack

import sympy as sp

from sosmodel.drivers.quotients import Quotients, has_quotients
from sosmodel.errors import ModelError
from sosmodel.modelling.program import Program
from sosmodel.modelling.solution import Solution, with_lemmas
from sosmodel.polynomials.conversion import monomial_expressions
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix
from sosmodel.polynomials.terms import expand_families, indeterminates_of
from sosmodel.reductions.newton import half_polytope
from sosmodel.statements.domains import Statement, on_circles, relations, statements
from sosmodel.statements.forms import Form, products_of
from sosmodel.statements.options import SolveOptions


def program_for(polynomials: Iterable[PolyMatrix], on: Statement) -> Program:
    """An empty program whose indeterminates are those of the polynomials and of the set."""
    matrices = [*polynomials, *(relation.expression for relation in relations(on))]
    found = {symbol for matrix in matrices for symbol in indeterminates_of(matrix.terms)}
    symbols = {x.args[0] if isinstance(x, sp.re | sp.im) else x for x in found}
    return Program(sorted(symbols, key=sp.default_sort_key))


def cleared(
    p: MatrixLike, on: Statement, order: int | None, products: int, options: SolveOptions
) -> tuple[Quotients, Program, SolveOptions]:
    """The quotients of p with their signs settled, an empty program, and the options now left."""
    quotients, started, limit = Quotients(p), time.monotonic(), options.get("time_limit")
    symbols = program_for(parts := quotients.parts, on).indeterminates

    def nonnegative(factor: PolyMatrix, name: str) -> Solution:
        program = Program(symbols)
        own = None if order is None else max(order, (factor.degree + 1) // 2)
        program.require_sos(factor, on, own, products=products, name=name)
        return program.solve(
            options.get("solver", "auto"),
            time_limit=limit and limit / (4 * len(parts)),
            sparsity=options.get("sparsity"),
        )

    quotients.prove_signs(nonnegative)
    left = limit and max(limit - (time.monotonic() - started), limit / 10)
    return quotients, Program(symbols), options | {"time_limit": left}


def certify(
    p: MatrixLike,
    on: Statement = (),
    order: int | None = None,
    *,
    products: int = 1,
    form: Form | None = None,
    strict: bool = False,
    **options: Unpack[SolveOptions],
) -> Solution:
    """Whether a polynomial or matrix is SOS, or has a Putinar certificate on a set.

    "infeasible" means that no certificate of this order exists; p may still be nonnegative. The
    arguments are those of `Program.require_sos` and `Program.solve`.

    p may hold quotients. The claim is then about the points where no denominator is 0, and the
    certificate is that of the numerator, with a proof of each sign that was used.
    """
    lemmas: list[Solution] = []
    if has_quotients(p := on_circles(p, on := statements(on))):
        quotients, program, options = cleared(p, on, order, products_of(products, form), options)
        matrix, name, lemmas = quotients.together().numerator, "the numerator", quotients.lemmas
    else:
        program = program_for([matrix := PolyMatrix(p)], on)
        name = "the polynomial" if matrix.is_scalar else "the matrix"
    program.require_sos(matrix, on, order, products=products, form=form, strict=strict, name=name)
    return with_lemmas(program.solve(**options), lemmas)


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
