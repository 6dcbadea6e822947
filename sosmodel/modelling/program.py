"""The SOS program."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol, Unpack, cast

import sympy as sp

from sosmodel.arrays import Ints
from sosmodel.bilinear.candidates import Task
from sosmodel.bilinear.solving import BilinearProgram
from sosmodel.errors import HasQuotient, ModelError
from sosmodel.evidence.certificate import Assignment, Certificate
from sosmodel.exact import exact_zeros
from sosmodel.files import write_atomically
from sosmodel.modelling.cvxpy_bridge import CvxpyBridge
from sosmodel.modelling.rounding_doubt import minding_rounding
from sosmodel.modelling.solution import (
    Solution,
    bilinear_solution,
    explained,
    refuted_solution,
    solution_of,
    timed_out_solution,
    verified_solution,
)
from sosmodel.modelling.stored_squares import migrated
from sosmodel.modelling.unknowns import Unknowns
from sosmodel.polynomials.balls import coefficient_values
from sosmodel.polynomials.bases import StatedBasis, Symbols, row_bases
from sosmodel.polynomials.blocks import eye
from sosmodel.polynomials.calculus import fix_variables
from sosmodel.polynomials.conversion import Scalar, as_expression
from sosmodel.polynomials.hermitian import as_real_symmetric
from sosmodel.polynomials.matrix import (
    MatrixLike,
    PolyMatrix,
    Relation,
    from_terms,
    matrix_of,
    with_constants_multiplied,
    with_recipe,
)
from sosmodel.polynomials.recipes import recipe_of
from sosmodel.polynomials.rounded import reading_of
from sosmodel.polynomials.terms import Terms
from sosmodel.polynomials.variables import Declaration, Parameter, declaration_of, is_product
from sosmodel.progress import reporting
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.sdp.sdpa import sdpa_text
from sosmodel.search.effort import Effort
from sosmodel.search.pricing import LeftOut
from sosmodel.search.strategy import search, seek_proof
from sosmodel.statements import display
from sosmodel.statements.arguments import (
    deadline_after,
    exact_parameters,
    require_flag,
    require_whole,
)
from sosmodel.statements.domains import (
    Domain,
    Statement,
    as_domain,
    entrywise,
    on_circles,
    relations,
    statements,
)
from sosmodel.statements.forms import Form, products_of
from sosmodel.statements.log_det import LogDet, determinant_root
from sosmodel.statements.model import (
    Constraint,
    Kind,
    Model,
    Objective,
    on_diagonal,
    zero_constraint,
)
from sosmodel.statements.options import CompileOptions, Passes
from sosmodel.statements.quotients import Quotients
from sosmodel.statements.squares import AtMostZero, SumSquares, above_moduli, epigraph

_log = logging.getLogger(__name__)


class Values(Protocol):
    """A mapping from unknowns, parameters or their names to values.

    It is no `Mapping`, whose keys would have to be of just one type for a type checker.
    """

    def items(self) -> Iterable[tuple[MatrixLike | str, MatrixLike]]:
        """Each key with its value."""


class Program(Unknowns):
    """An optimisation problem over polynomials in the given indeterminates.

    Declare unknowns, state constraints and an objective, then `solve`. Every mistake in the model
    raises ModelError where it is made.

    Examples
    --------
    >>> program = sm.Program([x])
    >>> c = program.scalar("c")
    >>> _ = program.require_sos(x**4 - 2 * x**2 + c)
    >>> program.minimize(c)
    >>> solution = program.solve()
    >>> solution.proved, round(solution.value, 4)
    (True, 1.0)
    """

    def __init__(self, indeterminates: Symbols = ()) -> None:
        super().__init__(indeterminates)
        self._constraints: dict[str, Constraint] = {}
        self._goal: tuple[Objective | None, list[Declaration], list[Constraint]] = (None, [], [])
        self._compiled: tuple[object, CompiledProgram] | None = None

    @property
    def constraints(self) -> Mapping[str, Constraint]:
        """The constraints by name, in the order in which they were stated."""
        return dict(self._constraints)

    def require_sos(
        self,
        p: MatrixLike,
        on: Statement = (),
        order: int | None = None,
        *,
        basis: StatedBasis | None = None,
        products: int = 1,
        form: Form | None = None,
        strict: bool = False,
        name: str | None = None,
    ) -> Constraint:
        """Require a polynomial, or a symmetric or Hermitian matrix, to be SOS, and so nonnegative.

        Parameters
        ----------
        p
            It may hold products of unknowns, and quotients by known polynomials. The claim is
            then about the points where no denominator is 0, and the constraint is the numerator.
        on
            Relations (``g >= 0``, ``Eq(h, 0)``, ``psd(G)``). Nonnegativity is then only required
            on their set, through a Putinar certificate. A symbol's assumed sign is one of them.
            They may hold unknowns, as in ``V <= 1``.
        order
            The certificate has degree at most twice this. By default, the least that can work.
        basis
            In place of `order`: the monomials that may be squared, or for a matrix one such list
            for each row. Multipliers get what fits within their products. "lean" suits a matrix
            whose varying entries lie in a few rows and columns: all other rows get only 1.
        products
            Products of up to this many scalar inequalities get multipliers too. By default the
            order is then high enough for all of them. So do the two bounds of an interval, unless
            an `order` asks for just Putinar's certificate.
        form
            The steps that shape this certificate, in place of the program's passes.
        strict
            Require ``p - epsilon * I`` to be SOS for some unknown epsilon > 0.

        Returns
        -------
        Constraint
            A handle, by which a solution gives this constraint's squares or moments.

        Examples
        --------
        >>> program = sm.Program([x])
        >>> _ = program.require_sos(x - x**3, on=[x >= 0, x <= 1])
        >>> program.solve().proved
        True
        """
        if order is not None:
            require_whole("order", order, 0)
        products = products_of(products, form)
        require_flag("strict", strict)
        if isinstance(p, Relation | sp.core.relational.Relational):
            raise ModelError("require_sos takes the polynomial p itself, not the relation p >= 0")
        on = statements(on)
        p = on_circles(p, on)
        signs: dict[str, PolyMatrix] = {}
        try:
            matrix = PolyMatrix(p)
        except HasQuotient:
            matrix, signs = self._cleared(p, on)
        matrix = self._owned(as_real_symmetric(matrix, "an SOS matrix"))
        if _is_a_square(p) and is_product(matrix.terms.variable).any():
            raise ModelError(
                "this is a square, so it is SOS whatever its unknowns are, and requires nothing of "
                "them; to bound a square, require that c - p**2 is SOS"
            )
        domain = as_domain(on, matrix, self.indeterminates)
        for factor in domain.factors:
            self._owned(factor)
        if products > 1:
            domain = domain.with_products(products, math.inf if order is None else 2 * order)
        elif order is None and basis is None and form is None:
            domain = domain.with_intervals()
        if basis is not None and order is not None:
            raise ModelError("give require_sos either an order or a basis")
        rows = None if basis is None else row_bases(basis, matrix, self.indeterminates)
        constraint = self._add("sos", matrix, name, strict, domain, order, rows, form)
        for own_name, factor in signs.items():  # So the saved proof has them too.
            self.require_sos(factor, _known(on), name=f"{own_name} of {constraint.name}")
        return constraint

    def _cleared(self, p: MatrixLike, on: Statement) -> tuple[PolyMatrix, dict[str, PolyMatrix]]:
        """The numerator of p, and the factors whose signs that rests on, by name."""
        quotients, signs = Quotients(p), {}

        def is_nonnegative(factor: PolyMatrix, name: str) -> bool:
            if any(symbol in self._parameters for symbol in factor.to_sympy().free_symbols):
                return False
            lemma = Program(self.indeterminates)
            lemma.require_sos(factor, _known(on))
            if first_certificate(lemma, Effort()) is None:
                return False
            signs[name] = factor
            return True

        quotients.prove_signs(is_nonnegative)
        return quotients.together().numerator, signs

    def require(
        self,
        relation: Statement,
        *,
        on: Statement = (),
        order: int | None = None,
        name: str | None = None,
    ) -> list[Constraint]:
        """Require linear relations, LMIs (``A >> B``, ``psd(A)``) or polynomial identities.

        An equation holds for all values of the indeterminates. An inequality must not contain
        any; that is what `require_sos` is for. `relation` may be a list, and may bound a
        `sum_squares`.

        With equations in `on`, an identity need hold only on their set: the difference of its
        sides is a combination of them, of degree at most twice the `order`.

        It returns one constraint for each relation; `name` is theirs in messages and certificates.

        Examples
        --------
        >>> program = sm.Program()
        >>> P = program.symmetric_matrix("P", 2)
        >>> _ = program.require([P >> sm.eye(2), P[0, 1] == 3])
        >>> program.solve()[P[1, 0]]
        3
        """
        parts, added = relation if isinstance(relation, list | tuple) else [relation], []
        found: list[Relation | AtMostZero] = []
        zeros = as_domain(on, PolyMatrix(0), ()).equalities
        if order is not None:
            require_whole("order", order, 0)
        for stated in parts:
            found += [stated] if isinstance(stated, AtMostZero) else relations(stated)
        if statements(on) and not (
            zeros and all(getattr(part, "sense", "") == "==" for part in found)
        ):
            raise ModelError(
                "require takes on= for an identity on a set with equations; for an inequality on "
                "a set, use require_sos"
            )
        for k, part in enumerate(found):
            own_name = name if name is None or len(found) == 1 else f"{name} {k}"
            if isinstance(part, AtMostZero):
                added.append(self._bound(part.function, own_name))
                continue
            matrix = part.expression
            if part.sense == ">>":
                matrix = as_real_symmetric(matrix, "a matrix inequality")
            matrix = self._owned(matrix)
            if part.sense != "==" and (symbols := matrix.indeterminates):
                raise ModelError(
                    f"the inequality contains the indeterminate {symbols[0]}: use require_sos"
                )
            if part.sense == ">>":
                added.append(self._add("lmi", matrix, own_name))
            elif part.sense == "==":
                matrix = self._less_multiples(matrix, zeros, order)
                added.append(self._add("zero", on_diagonal(matrix), own_name))
            else:
                vector = on_diagonal(entrywise(part))
                added.append(self._add("entrywise", vector, own_name, part.sense == ">"))
        return added

    def minimize(self, objective: MatrixLike | SumSquares | LogDet) -> None:
        """Minimise an affine function or a `sum_squares`, replacing any earlier objective."""
        if isinstance(objective, LogDet):
            raise ModelError("log_det is concave, so it can only be maximised")
        self._optimise(objective, 1)

    def maximize(self, objective: MatrixLike | SumSquares | LogDet) -> None:
        """Maximise an affine function or a `log_det`, replacing any earlier objective."""
        if isinstance(objective, LogDet):
            self._goal = determinant_root(self._affine(objective.matrix, scalar=False))
        else:
            self._optimise(objective, -1)

    def compile(self, **options: Unpack[CompileOptions]) -> CompiledProgram:
        """Reduce to an SDP. The result is kept until the program or the options change."""
        compiled = self._compile(options)
        _log.debug("%s", compiled.sizes[-1])  # Asking for the sizes runs the passes.
        return compiled

    def _compile(self, options: CompileOptions, *, is_open: bool = False) -> CompiledProgram:
        model = self._model()
        passes = Passes.of(options, is_open=is_open, has_form=model.has_form)
        state = (model.declarations, model.constraints, model.objective, passes)
        if self._compiled is None or self._compiled[0] != state:
            self._compiled = (state, CompiledProgram(model, passes, self._parameters))
        return self._compiled[1]

    def solve(
        self,
        solver: str = "auto",
        *,
        parameters: Values | None = None,
        start: Values | None = None,
        tolerance: float | None = None,
        time_limit: float | None = None,
        prove: bool = True,
        verbose: bool = False,
        **options: Unpack[CompileOptions],
    ) -> Solution:
        """Solve, and check the answer without trusting the solver.

        Parameters
        ----------
        solver
            "auto", "native", "matrix-free", "clarabel", "scs" or "mosek". "auto" picks by the
            predicted cost, and tries another when an answer fails the check.
        parameters
            Values by symbol or name; they override those given to `parameter`.
        start
            For a program with products of unknowns: where its local search begins, as in
            ``{V: x**2}``. Any or all unknowns may be left out.
        tolerance
            The relative distance from the optimum to aim for; a larger one is faster. By default
            it is 2e-7, and a proof may back off further, up to 1e-2, by the least that it needs.
        time_limit
            Seconds after which the search ends. The call returns within 1.5 times that plus 2 s,
            and an answer that was cut short says so.
        prove
            With False, a clearly feasible answer is left for `Solution.prove` to prove, and the
            solver starts from an earlier such answer of this program.
        verbose
            Print the sizes after each pass, each iteration of our solvers, and each step of the
            search for a proof. Without it, a terminal shows the last of these in a long solve.
        **options
            See `CompileOptions`.

        Returns
        -------
        Solution
            Its `status` and `proved` say what was checked, and its `reason` says so in words.

        Examples
        --------
        >>> program = sm.Program([x])
        >>> _ = program.require_sos(x**2 + program.parameter("b") * x + 1)
        >>> [program.solve(parameters={"b": b}).status for b in (1, 3)]
        ['solved', 'infeasible']
        """
        require_flag("verbose", verbose)
        with reporting(verbose=verbose) as report:
            effort = Effort(solver, tolerance, deadline_after(time_limit), prove, report=report)
            equations = self._start_equations(start)
            if self._model().has_products:
                return _solve_locally(self, effort, equations, options, parameters)
            return explained(solve_with(self, effort, options, parameters))

    def _start_equations(self, start: Values | None) -> list[Constraint]:
        if not isinstance(start, Mapping | None):
            raise ModelError(f"start maps unknowns to their values, got {start!r}")
        equations: list[Constraint] = []
        for key, given in (start or {}).items():
            unknown, value = self._owned(PolyMatrix(key)), self._owned(PolyMatrix(given))
            numbers = unknown.terms.variable
            if not numbers.any() or is_product(numbers).any() or value.terms.variable.any():
                raise ModelError(f"start maps unknowns to their values, got {key!r}: {given!r}")
            name = declaration_of(int(numbers[numbers != 0][0])).name
            equations.append(
                zero_constraint(f"start {len(equations) + 1}, for {name},", unknown - value)
            )
        return equations

    def verify(self, certificate: Certificate, *, parameters: Values | None = None) -> Solution:
        """Check a stored certificate against this program, exactly and with no solver.

        The result is proved, or "inconclusive" with the first fault. With an objective its status
        is "feasible", since it says nothing of optimality. Variables and constraints are matched by
        name; extra ones are ignored.
        """
        model = self._model()
        return verified_solution(model, migrated(model, certificate), self._values(parameters))

    def refute(
        self, multipliers: Mapping[str, MatrixLike], *, parameters: Values | None = None
    ) -> Solution:
        """Check stored evidence of infeasibility against this program, exactly and with no solver.

        `multipliers` has a matrix X for some constraints, by name; those must be free of
        indeterminates. ``solution.moments([1], constraint)[0]`` of an infeasible solution is one.
        The result is "infeasible" if each X is semidefinite and the sum of ``<X, constraint>`` is
        negative whatever the unknowns, and else "inconclusive". X may be off by rounding: it is
        first moved so that the free unknowns cancel.
        """
        matrices = {}
        for name, given in multipliers.items():
            constraint, X = self._constraints.get(name), PolyMatrix(given)
            if constraint is None or constraint.indeterminates:
                raise ModelError(f"{name!r} is not a constraint that is free of indeterminates")
            if X.shape != constraint.matrix.shape or X.terms.symbols or X.terms.variable.any():
                raise ModelError(
                    f"the multiplier of {name!r} must be rational numbers of shape "
                    f"{constraint.matrix.shape}"
                )
            matrices[name] = exact_zeros(X.shape)
            matrices[name][X.terms.row, X.terms.col] = coefficient_values(X.terms, {})[0]
        return refuted_solution(self._model(), matrices, self._values(parameters))

    def substitute(self, certificate: Certificate, expression: Statement) -> PolyMatrix:
        """An expression with a certificate's values for the unknowns. Nothing is checked."""
        matrix = PolyMatrix(expression)
        for part in matrix.as_real_imag():
            self._owned(part)
        terms = fix_variables(matrix.terms, Assignment(self._model().declarations, certificate))
        return from_terms(terms, matrix.shape, matrix.is_scalar)

    def to_cvxpy(
        self, *, parameters: Values | None = None, **options: Unpack[CompileOptions]
    ) -> CvxpyBridge:
        """The program as CVXPY constraints, to which more can be added there."""
        return CvxpyBridge(self._compile(options, is_open=True), self._values(parameters))

    def write_sdpa(
        self,
        path: str | Path,
        *,
        parameters: Values | None = None,
        **options: Unpack[CompileOptions],
    ) -> None:
        """Write the SDP in SDPA sparse format. The first line turns its optimum into ours."""
        reduction = self._compile(options).instance(self._values(parameters)).reduction
        objective, sdp = self._goal[0], reduction.sdp
        unweighted = replace(sdp, c=sdp.c / reduction.weight, offset=sdp.offset / reduction.weight)
        sense, root = (objective.sense, objective.root) if objective else (1, None)
        write_atomically(path, sdpa_text(unweighted, sense, root))

    def __repr__(self) -> str:
        return display.program_text(self._model())

    def _latex(self, _printer: object = None) -> str:
        return display.program_latex(self._model())

    def _repr_latex_(self) -> str:
        return f"$${self._latex()}$$"

    def _model(self) -> Model:
        objective, declarations, constraints = self._goal
        return Model(
            self.indeterminates,
            (*self._declarations, *declarations),
            (*self._constraints.values(), *constraints, *self._definitions),
            objective,
            dict(self._named),
        )

    def _values(self, given: Values | None) -> dict[sp.Symbol, sp.Expr]:
        return exact_parameters(self._as_given(given))

    def _long_parameters(self, given: Values | None) -> dict[sp.Symbol, sp.Float]:
        numbers = {k: as_expression(value) for k, value in self._as_given(given).items()}
        return {
            k: value for k, value in numbers.items() if value.is_Float and reading_of(value).nudge
        }

    def _as_given(self, given: Values | None) -> dict[sp.Symbol, Scalar | None]:
        if not isinstance(given, Mapping | None):
            raise ModelError(f"parameters maps symbols or names to numbers, got {given!r}")
        values = dict(self._parameters)
        for key, value in (given or {}).items():
            values |= self._parameter_values(key, value)
        return values

    def _affine(self, value: MatrixLike, *, scalar: bool) -> PolyMatrix:
        matrix = self._owned(PolyMatrix(value))
        if scalar and matrix.shape != (1, 1):
            raise ModelError(f"an objective is a scalar, got shape {matrix.shape}")
        if symbols := matrix.indeterminates:
            raise ModelError(
                f"the objective contains the indeterminate {symbols[0]}; see lower_bound()"
            )
        return matrix

    def _less_multiples(
        self, matrix: PolyMatrix, zeros: Sequence[PolyMatrix], order: int | None
    ) -> PolyMatrix:
        """The matrix less an unknown multiple of each polynomial that is 0 on a set."""
        parts = [matrix, *map(self._owned, zeros)]
        degree = max(part.degree for part in parts) if order is None else 2 * order
        symbols = [
            x for x in self.indeterminates if any(x in part.indeterminates for part in parts)
        ]
        for k, h in enumerate(zeros):
            if h.degree <= degree:
                name = f"multiplier {k} of constraint {len(self._constraints)}"
                matrix -= (
                    self.polynomial_matrix(name, matrix.shape, degree - h.degree, symbols=symbols)
                    * h
                )
        return matrix

    def _epigraph(
        self, function: SumSquares, name: str
    ) -> tuple[PolyMatrix, list[Declaration], list[Constraint]]:
        groups, moduli = (
            tuple((weight, self._owned(column)) for weight, column in parts)
            for parts in (function.groups, function.moduli)
        )
        checked = SumSquares(groups, self._affine(function.affine, scalar=True), moduli)
        total, declarations, matrices = epigraph(checked, name)
        rest, bounds, columns = above_moduli(checked, name)
        added = [Constraint(f"square {k} of {name}", "lmi", m) for k, m in enumerate(matrices)]
        added += [
            Constraint(f"moduli {k} of {name}", "entrywise", on_diagonal(column))
            for k, column in enumerate(columns)
        ]
        total = total + rest if columns else total
        return with_constants_multiplied(total), [*declarations, *bounds], added

    def _bound(self, function: SumSquares, name: str | None) -> Constraint:
        name = name or f"constraint {len(self._constraints)}"
        total, declarations, squares = self._epigraph(function, name)
        bound = self._add("entrywise", -total, name)
        self._declarations |= dict.fromkeys(declarations)
        self._constraints |= {square.name: square for square in squares}
        return bound

    def _optimise(self, objective: MatrixLike | SumSquares, sense: int) -> None:
        if isinstance(objective, SumSquares):
            total, declarations, squares = self._epigraph(sense * objective, "the objective")
            self._goal = (Objective(sense * total, sense), declarations, squares)
        else:
            self._goal = (Objective(self._affine(objective, scalar=True), sense), [], [])

    def _add(
        self,
        kind: Kind,
        matrix: PolyMatrix,
        name: str | None,
        strict: bool = False,
        domain: Domain | None = None,
        order: int | None = None,
        basis: tuple[Ints, ...] | None = None,
        form: Form | None = None,
    ) -> Constraint:
        if not isinstance(name, str | None):
            raise ModelError(f"a name must be a string, got {name!r}")
        name = name or f"constraint {len(self._constraints)}"
        if name in self._constraints:
            raise ModelError(f"this program already has a constraint named {name!r}")
        margin = self._declare(f"margin of {name}", symmetric=1, cone=True) if strict else None
        if margin is not None:
            epsilon = matrix_of(margin.numbers[:, None], is_scalar=True)
            room = epsilon if matrix.is_scalar else epsilon * eye(matrix.shape[0])
            matrix = with_recipe(matrix - room, matrix.recipe or recipe_of("same", [matrix]))
        self._constraints[name] = Constraint(
            name, kind, matrix, domain or Domain(), order, margin, basis, form
        )
        return self._constraints[name]


def first_certificate(program: Program, effort: Effort) -> Certificate | None:
    """A certificate by the quick steps alone, for a caller that has no use for a refutation."""
    proof = seek_proof(program._compile({}), effort, {}).proof  # noqa: SLF001
    return None if proof is None else proof.exact


def solve_from(program: Program, start: Values, effort: Effort) -> Solution:
    """`Program.solve` with products, for a driver whose deadline has already begun."""
    equations = program._start_equations(start)  # noqa: SLF001
    return _solve_locally(program, effort, equations, {}, None)


def _solve_locally(
    program: Program,
    effort: Effort,
    start: Sequence[Constraint],
    options: CompileOptions,
    parameters: Values | None,
) -> Solution:
    model = program._model()  # noqa: SLF001
    passes = Passes.of(options, is_open=False, has_form=model.has_form)
    values = program._values(parameters)  # noqa: SLF001

    def solve(stated: Model, chosen: Passes) -> Solution:
        return bilinear_solution(BilinearProgram(Task(stated, chosen, values, effort), start))

    long = program._long_parameters(parameters)  # noqa: SLF001
    first = solve(model, passes)
    return minding_rounding(first, model, passes, values, long, solve, effort.deadline)


def solve_with(
    program: Program,
    effort: Effort,
    options: CompileOptions,
    parameters: Values | None = None,
    left_out: LeftOut | None = None,
) -> Solution:
    """`Program.solve` for a driver, whose deadline may have begun before the program was built.

    A bound or a refutation must also hold with the multipliers that are `left_out`.
    """
    compiled = program._compile(options)  # noqa: SLF001
    values = program._values(parameters)  # noqa: SLF001
    long = program._long_parameters(parameters)  # noqa: SLF001

    def solved(chosen: CompiledProgram) -> Solution:
        state = search(chosen, values, effort, left_out)
        return timed_out_solution(effort.deadline) if state is None else solution_of(state)

    def solve(model: Model, passes: Passes) -> Solution:
        return solved(CompiledProgram(model, passes, {}))

    solution = minding_rounding(
        solved(compiled), compiled.model, compiled.passes, values, long, solve, effort.deadline
    )
    _log.info("%s in %.3f s: %s", solution.status, solution.solve_seconds, solution.reason)
    return solution


def _is_a_square(p: MatrixLike) -> bool:
    """Whether a scalar was written as an even power."""
    if isinstance(p, PolyMatrix):
        operation, operands, *_ = p.recipe or ("", ())
        return p.is_scalar and operation == "**" and cast(int, operands[-1]) % 2 == 0
    return isinstance(p, sp.Pow) and bool(p.exp.is_even)


def _known(on: Statement) -> list[Relation]:
    """The conditions of a set that hold no unknown and no parameter."""

    def is_known(terms: Terms) -> bool:
        return not (terms.variable.any() or any(symbol.has(Parameter) for symbol in terms.symbols))

    return [relation for relation in relations(on) if is_known(relation.expression.terms)]
