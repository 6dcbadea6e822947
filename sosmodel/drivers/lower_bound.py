"""A lower bound on a polynomial, and the points that attain it."""

from dataclasses import dataclass, field, fields
from typing import Unpack

import numpy as np
import sympy as sp

from sosmodel.deadline import Deadline
from sosmodel.drivers.certify import cleared, program_for
from sosmodel.modelling.program import Program, solve_with
from sosmodel.modelling.solution import Solution, state_of, timed_out_solution, with_lemmas
from sosmodel.polynomials.bases import monomial_count
from sosmodel.polynomials.blocks import eye
from sosmodel.polynomials.conversion import as_expression
from sosmodel.polynomials.denominators import has_quotients
from sosmodel.polynomials.hermitian import as_real_symmetric
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix
from sosmodel.polynomials.rounded import without_floats
from sosmodel.polynomials.variables import symbol_of
from sosmodel.search.effort import Effort
from sosmodel.search.findings import Note
from sosmodel.search.minimisers import minimizers
from sosmodel.statements.domains import Statement, on_circles, statements
from sosmodel.statements.forms import Form, products_of
from sosmodel.statements.options import SolveOptions, compile_options
from sosmodel.statements.quotients import Quotients
from sosmodel.tolerances import TOLERANCES

_NAME = "p minus its bound"
_CHEAP_BASIS = 50  # monomials; such a relaxation takes well under a second
_NEAR_ZERO = 1e-9  # a bound below this is compared absolutely, since 0 has no relative digits


@dataclass(frozen=True, eq=False, repr=False)
class LowerBound(Solution):
    """A `Solution` whose `value` is a lower bound.

    Attributes
    ----------
    exact_value
        The bound as a rational number, if it is proved.
    minimizers
        Points of the set, rounded to floats, at which the polynomial comes within a relative 1e-5
        of the bound; near zero, within at most 1e-5. There may be others.

    Examples
    --------
    >>> bound = sm.lower_bound(x**4 - 2 * x**2)
    >>> bound.exact_value <= -1, sorted(round(point[x], 4) for point in bound.minimizers)
    (True, [-1.0, 1.0])
    """

    exact_value: sp.Rational | None = None
    minimizers: list[dict[sp.Symbol, float | complex]] = field(default_factory=list)
    _cleared: "_Cleared | None" = field(default=None, kw_only=True)

    @property
    def attained(self) -> bool:
        """Whether a minimiser shows that the bound is the minimum. If false, that is unknown."""
        return bool(self.minimizers)

    def prove(self) -> "LowerBound":
        """Attempt the proof that ``prove=False`` put off. The bound may move by the tolerance."""
        again = super().prove()
        return self if again is self else _as_bound(again, self._cleared, Deadline())


@dataclass(frozen=True, eq=False)
class _Cleared:
    """The `stated` quotients, and a constraint's `matrix` that is singular at their minimisers."""

    stated: Quotients
    lemmas: list[Solution]
    matrix: PolyMatrix


def lower_bound(
    p: MatrixLike,
    on: Statement = (),
    order: int | None = None,
    *,
    products: int = 1,
    form: Form | None = None,
    **options: Unpack[SolveOptions],
) -> LowerBound:
    """Find the largest t for which ``p - t`` has a certificate; for a matrix, ``p - t I``.

    Parameters
    ----------
    p
        It may hold quotients, as in `certify`. They go over one denominator if that fits the order,
        or by default if it is cheap. Otherwise each gets an unknown polynomial below it.
    on, order, products, form
        The set, and the shape of the certificate, as in `Program.require_sos`.
    **options
        The keywords of `Program.solve`. A `sparsity` gives smaller blocks, and perhaps a weaker
        bound.

    Returns
    -------
    LowerBound
        "infeasible" means that this order gives no bound, and "unbounded" that the set is empty.

    Examples
    --------
    >>> bound = sm.lower_bound(x * y, on=[x**2 + y**2 <= 1])
    >>> bound.proved, round(bound.value, 4)
    (True, -0.5)
    """
    effort, on, sparsity = Effort.of(options), statements(on), options.get("sparsity")

    def state() -> tuple[Program, _Cleared | None]:
        subject = on_circles(p, on)
        if has_quotients(subject):
            count = products_of(products, form)
            quotients, lemmas, program = cleared(subject, on, order, count, effort, sparsity)
            matrix = _bound_quotients(program, quotients, on, order, count, form)
            return program, _Cleared(quotients, lemmas, matrix)
        matrix = as_real_symmetric(subject, "the matrix")
        program = program_for([matrix], on)
        bound = program.scalar("lower bound")
        excess = _less(matrix, bound)
        program.require_sos(excess, on, order, products=products, form=form, name=_NAME)
        program.maximize(bound)
        return program, None

    if (stated := effort.deadline.overtime.run(state)) is None:
        return _as_bound(timed_out_solution(effort.deadline), None, effort.deadline)
    program, ratio = stated
    solution = solve_with(program, effort, compile_options(options))
    lemmas = [] if ratio is None else ratio.lemmas
    return _as_bound(with_lemmas(solution, lemmas), ratio, effort.deadline)


def _less(matrix: PolyMatrix, shift: MatrixLike) -> PolyMatrix:
    return matrix - (shift if matrix.is_scalar else eye(matrix.shape[0]) * shift)


def _bound_quotients(
    program: Program,
    quotients: Quotients,
    on: Statement,
    order: int | None,
    products: int,
    form: Form | None,
) -> PolyMatrix:
    """State in an empty program that a bound on the quotients is to be maximised.

    Return the matrix of the constraint that is singular at their minimisers.
    """
    bound, count = program.scalar("lower bound"), len(program.indeterminates)
    half, apart = (quotients.degree + 1) // 2, quotients.apart()
    fits = half <= order if order else monomial_count(count, half) <= _CHEAP_BASIS
    if fits or len(apart) < 3 or not apart[0].numerator.is_scalar:
        last = quotients.together()
        level = PolyMatrix(bound)
        apart = []
    else:  # Bugarin, Henrion and Lasserre, Minimizing the sum of many rational functions, 2016.
        degrees = (part.degree for q in apart for part in (q.numerator, q.denominator))
        order = order or max(degrees) // 2 + 2
        polynomial, *apart, last = apart
        level = bound - polynomial.numerator
    below = [
        program.polynomial(f"below {k}", max(2 * (order or 0) - q.denominator.degree, 0))
        for k, q in enumerate(apart)
    ]
    matrix = as_real_symmetric(last.numerator, "the matrix")
    matrix = _less(matrix, (level - sum(below)) * last.denominator)
    part_order = max(order or 0, (matrix.degree + 1) // 2) if below else order
    program.require_sos(matrix, on, part_order, products=products, form=form, name=_NAME)
    for k, (q, h) in enumerate(zip(apart, below, strict=True)):
        excess = q.numerator - h * q.denominator
        program.require_sos(excess, on, order, products=products, form=form, name=f"quotient {k}")
    program.maximize(bound)
    return matrix


def _as_bound(solution: Solution, ratio: _Cleared | None, deadline: Deadline) -> LowerBound:
    known = {part.name: getattr(solution, part.name) for part in fields(Solution)}
    state = state_of(solution)
    if solution.status == "unbounded":
        lack = "is empty" if ratio is None else "has no point where no denominator is 0"
        known["reason"] = f"the set {lack} (proved exactly), so every number is a lower bound"
    if state is None or (value := solution.value) is None:
        return LowerBound(**known)

    def attaining() -> list[dict[sp.Symbol, float]]:
        if ratio is None:
            return minimizers(state, value)
        found = minimizers(state, value, _less(solution.substitute(ratio.matrix), -value))
        return [point for point in found if _attains(ratio.stated, point, value)]

    points = deadline.overtime.run(attaining)
    known["reason"] += f"; the bound {'is' if points else 'may not be'} attained"
    if points is None and Note.CUT_SHORT not in state.notes:
        known["reason"] += f"; {deadline.excuse}"
    bound = symbol_of(state.compiled.model.declarations[0].start)
    exact = solution[bound] if solution.proved else None
    return LowerBound(
        **known, exact_value=exact, minimizers=list(map(_joined, points or [])), _cleared=ratio
    )


def _joined(point: dict[sp.Symbol, float]) -> dict[sp.Symbol, float | complex]:
    """Join the two parts of each complex symbol into one number."""
    joined: dict[sp.Symbol, float | complex] = {}
    for x, value in point.items():
        if isinstance(x, sp.re):
            joined[x.args[0]] = complex(value, point[sp.im(x.args[0])])
        elif not isinstance(x, sp.im):
            joined[x] = value
    return joined


def _attains(quotients: Quotients, point: dict[sp.Symbol, float], bound: float) -> bool:
    """A small numerator does not make a quotient small, so the quotients are evaluated."""
    exact = {x: without_floats(as_expression(value)) for x, value in _joined(point).items()}
    if (there := quotients.at(exact)) is None:
        return False
    least = np.linalg.eigvalsh(np.array(there.evalf(30), dtype=complex))[0]
    return bool(abs(least - bound) <= TOLERANCES.attained * max(abs(bound), _NEAR_ZERO))
