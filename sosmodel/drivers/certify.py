"""Is this polynomial a sum of squares?"""

from collections.abc import Iterable
from typing import Unpack

import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.modelling.program import Program, solve_with
from sosmodel.modelling.solution import Solution, timed_out_solution, with_lemmas
from sosmodel.polynomials.conversion import monomial_expressions
from sosmodel.polynomials.denominators import has_quotients
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix
from sosmodel.polynomials.terms import expand_families, indeterminates_of
from sosmodel.reductions.newton import half_polytope
from sosmodel.search.effort import Effort
from sosmodel.statements.domains import Statement, on_circles, relations, statements
from sosmodel.statements.forms import Form, products_of
from sosmodel.statements.options import SolveOptions, Sparsity, compile_options
from sosmodel.statements.quotients import Quotients

_FOR_SIGNS = 0.5  # of a time limit, shared among both signs of all denominators


def program_for(polynomials: Iterable[PolyMatrix], on: Statement) -> Program:
    """An empty program whose indeterminates are those of the polynomials and of the set."""
    matrices = [*polynomials, *(relation.expression for relation in relations(on))]
    found = {symbol for matrix in matrices for symbol in indeterminates_of(matrix.terms)}
    symbols = {x.args[0] if isinstance(x, sp.re | sp.im) else x for x in found}
    return Program(sorted(symbols, key=sp.default_sort_key))


def cleared(
    p: MatrixLike,
    on: Statement,
    order: int | None,
    products: int,
    effort: Effort,
    sparsity: Sparsity,
) -> tuple[Quotients, list[Solution], Program]:
    """The quotients of p with their denominators' signs, those signs' proofs, and a new program."""
    quotients = Quotients(p)
    symbols = program_for(quotients.parts, on).indeterminates

    lemmas = []

    def nonnegative(factor: PolyMatrix, name: str) -> bool:
        program = Program(symbols)
        lemma_order = None if order is None else max(order, (factor.degree + 1) // 2)
        program.require_sos(factor, on, lemma_order, products=products, name=name)
        deadline = effort.deadline.share(_FOR_SIGNS / (2 * len(quotients.poles)))
        lemma = solve_with(program, Effort(effort.solver, None, deadline), {"sparsity": sparsity})
        if lemma.proved:
            lemmas.append(lemma)
        return lemma.proved

    quotients.prove_signs(nonnegative)
    return quotients, lemmas, Program(symbols)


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
    """Find whether a polynomial or matrix is SOS, or has a Putinar certificate on a set.

    Parameters
    ----------
    p
        It may hold quotients. The claim is then about the points where no denominator is 0, and the
        certificate is that of the numerator, with a proof of each sign that was used.
    on, order, products, form, strict
        The set, and the shape of the certificate, as in `Program.require_sos`.
    **options
        Those of `Program.solve`.

    Returns
    -------
    Solution
        "infeasible" means that no certificate of this order exists; p may still be nonnegative.

    Examples
    --------
    >>> motzkin = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
    >>> sm.certify(motzkin).status
    'infeasible'
    >>> sm.certify((x**2 + y**2) * motzkin).proved
    True
    """
    effort, on = Effort.of(options), statements(on)

    def state() -> tuple[Program, list[Solution]]:
        lemmas: list[Solution] = []
        subject = on_circles(p, on)
        if has_quotients(subject):
            count, sparsity = products_of(products, form), options.get("sparsity")
            quotients, lemmas, program = cleared(subject, on, order, count, effort, sparsity)
            matrix, name = quotients.together().numerator, "the numerator"
        else:
            matrix = PolyMatrix(subject)
            program = program_for([matrix], on)
            name = "the polynomial" if matrix.is_scalar else "the matrix"
        program.require_sos(
            matrix, on, order, products=products, form=form, strict=strict, name=name
        )
        return program, lemmas

    if (stated := effort.deadline.overtime.run(state)) is None:
        return timed_out_solution(effort.deadline)
    program, lemmas = stated
    return with_lemmas(solve_with(program, effort, compile_options(options)), lemmas)


def newton_basis(p: MatrixLike) -> list[sp.Expr]:
    """Return the monomials in half the Newton polytope of `p`.

    Every way to write p as a sum of squares uses only these (Reznick, 1978).

    Examples
    --------
    >>> sm.newton_basis(x**4 * y**2 + x**2 * y**4 + 1)
    [1, x*y, x**2*y, x*y**2]
    """
    polynomial = PolyMatrix(p)
    if polynomial.shape != (1, 1):
        raise ModelError(
            "newton_basis takes a scalar; a matrix has one basis for each diagonal entry"
        )
    symbols = polynomial.indeterminates
    support = expand_families(polynomial.terms).exponents(symbols)
    return monomial_expressions(symbols, half_polytope(support, polynomial.degree))
