"""A lower bound on a polynomial, and the points that attain it."""

from dataclasses import dataclass, field, fields
from typing import Unpack

import numpy as np
import sympy as sp

from sosmodel.drivers.certify import cleared, program_for
from sosmodel.drivers.quotients import has_quotients
from sosmodel.modelling.solution import Solution, findings_of, with_lemmas
from sosmodel.polynomials.bases import monomial_count
from sosmodel.polynomials.blocks import eye
from sosmodel.polynomials.conversion import as_expression, without_floats
from sosmodel.polynomials.hermitian import as_real_symmetric
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix
from sosmodel.polynomials.variables import symbol_of
from sosmodel.search.extraction import minimizers
from sosmodel.statements.domains import Statement, on_circles, statements
from sosmodel.statements.forms import Form, products_of
from sosmodel.statements.options import BoundOptions, SolveOptions, Sparsity
from sosmodel.tolerances import TOLERANCES

_NAME = "p minus its bound"
_CHEAP_BASIS = 50
_NEAR_ZERO = 1e-9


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
        return self if (again := super().prove()) is self else _as_bound(again, self._cleared)


@dataclass(frozen=True, eq=False)
class _Cleared:
    """The `stated` quotients, and a constraint's `matrix` that is singular at their minimisers."""

    stated: sp.Matrix
    matrix: PolyMatrix


def lower_bound(
    p: MatrixLike,
    on: Statement = (),
    order: int | None = None,
    sparsity: Sparsity = None,
    *,
    products: int = 1,
    form: Form | None = None,
    **options: Unpack[BoundOptions],
) -> LowerBound:
    """The largest t for which ``p - t`` has a certificate; for a matrix, ``p - t I``.

    "infeasible" means that this order gives no bound, and "unbounded" that the set is empty. The
    arguments are those of `Program.require_sos` and `Program.solve`.

    p may hold quotients, as in `certify`. They go over one denominator if that fits the order, or
    by default if it is cheap. Otherwise each gets an unknown polynomial below it.
    """
    settings: SolveOptions = {"sparsity": sparsity, **options}
    if has_quotients(p := on_circles(p, on := statements(on))):
        return _quotient_bound(p, on, order, products_of(products, form), form, settings)
    matrix = as_real_symmetric(p, "the matrix")
    program = program_for([matrix], on)
    bound = program.scalar("lower bound")
    program.require_sos(_less(matrix, bound), on, order, products=products, form=form, name=_NAME)
    program.maximize(bound)
    return _as_bound(program.solve(**settings), None)


def _less(matrix: PolyMatrix, shift: MatrixLike) -> PolyMatrix:
    return matrix - (shift if matrix.is_scalar else eye(matrix.shape[0]) * shift)


def _quotient_bound(
    p: MatrixLike,
    on: Statement,
    order: int | None,
    products: int,
    form: Form | None,
    options: SolveOptions,
) -> LowerBound:
    quotients, program, options = cleared(p, on, order, products, options)
    bound, count = program.scalar("lower bound"), len(program.indeterminates)
    half, apart = (quotients.degree + 1) // 2, quotients.apart()
    fits = half <= order if order else monomial_count(count, half) <= _CHEAP_BASIS
    if fits or len(apart) < 3 or not apart[0].numerator.is_scalar:
        last, level, apart = quotients.together(), PolyMatrix(bound), []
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
    own = max(order or 0, (matrix.degree + 1) // 2) if below else order
    program.require_sos(matrix, on, own, products=products, form=form, name=_NAME)
    for k, (q, h) in enumerate(zip(apart, below, strict=True)):
        excess = q.numerator - h * q.denominator
        program.require_sos(excess, on, order, products=products, form=form, name=f"quotient {k}")
    program.maximize(bound)
    solution = with_lemmas(program.solve(**options), quotients.lemmas)
    return _as_bound(solution, _Cleared(quotients.stated, matrix))


def _as_bound(solution: Solution, ratio: _Cleared | None) -> LowerBound:
    known = {part.name: getattr(solution, part.name) for part in fields(Solution)}
    findings = findings_of(solution)
    if solution.status == "unbounded":
        lack = "is empty" if ratio is None else "has no point where no denominator is 0"
        known["reason"] = f"the set {lack} (proved exactly), so every number is a lower bound"
    if findings is None or (value := solution.value) is None:
        return LowerBound(**known)
    if ratio is None:
        points = minimizers(findings, value)
    else:
        found = minimizers(findings, value, _less(solution.substitute(ratio.matrix), -value))
        points = [point for point in found if _attains(ratio.stated, point, value)]
    known["reason"] += f"; the bound {'is' if points else 'may not be'} attained"
    bound = symbol_of(findings.compiled.model.declarations[0].start)
    exact = solution[bound] if solution.proved else None
    return LowerBound(
        **known, exact_value=exact, minimizers=list(map(_joined, points)), _cleared=ratio
    )


def _joined(point: dict[sp.Symbol, float]) -> dict[sp.Symbol, float | complex]:
    """With the two parts of each complex symbol as one number."""
    joined: dict[sp.Symbol, float | complex] = {}
    for x, value in point.items():
        if isinstance(x, sp.re):
            joined[x.args[0]] = complex(value, point[sp.im(x.args[0])])
        elif not isinstance(x, sp.im):
            joined[x] = value
    return joined


def _attains(quotients: sp.Matrix, point: dict[sp.Symbol, float], bound: float) -> bool:
    """A small numerator does not make a quotient small, so the quotients are evaluated."""
    exact = {x: without_floats(as_expression(value)) for x, value in _joined(point).items()}
    there = without_floats(quotients).xreplace(exact)
    if not all(entry.is_finite for entry in there):
        return False
    least = np.linalg.eigvalsh(np.array(there.evalf(30), dtype=complex))[0]
    return bool(abs(least - bound) <= TOLERANCES.attained * max(abs(bound), _NEAR_ZERO))
