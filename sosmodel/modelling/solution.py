"""What solving a program gives back."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import zip_longest
from pathlib import Path

import numpy as np
import sympy as sp

from sosmodel.arrays import Floats, Objects
from sosmodel.bilinear.candidates import Task
from sosmodel.bilinear.sides import unknowns_in
from sosmodel.bilinear.solving import BilinearProgram
from sosmodel.check import NotProved
from sosmodel.deadline import Deadline
from sosmodel.errors import ModelError
from sosmodel.evidence.certificate import Assignment, Certificate
from sosmodel.evidence.conflicts import Conflict
from sosmodel.evidence.farkas import require_refuted_by
from sosmodel.evidence.feasibility import verify
from sosmodel.evidence.points import Counterexample
from sosmodel.evidence.saving import conflict_text, program_text
from sosmodel.files import write_atomically
from sosmodel.modelling.decomposition import Decomposition, decompose, multiplier_of, plain_gram
from sosmodel.modelling.notebook import markdown
from sosmodel.modelling.shortening import Shortening
from sosmodel.modelling.values import optimality, relative_gap, safe_value
from sosmodel.polynomials.calculus import fix_variables
from sosmodel.polynomials.conversion import Scalar
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix, from_terms
from sosmodel.polynomials.rounded import without_floats
from sosmodel.polynomials.variables import DecisionVariable
from sosmodel.rounding import at_least, at_most
from sosmodel.search.atoms import measure_of
from sosmodel.search.conclusion import Status, conclusion
from sosmodel.search.effort import Effort
from sosmodel.search.findings import Refutation
from sosmodel.search.state import SearchState
from sosmodel.search.steps.exact_findings import place_of
from sosmodel.search.steps.solver_answers import late_bound
from sosmodel.search.steps.violations import find_low_points
from sosmodel.search.strategy import resume
from sosmodel.search.witness import conflict_of, has_unknown_polynomials
from sosmodel.statements.arguments import Parameters, deadline_after, require_whole
from sosmodel.statements.domains import Statement, as_domain
from sosmodel.statements.model import Constraint, Model
from sosmodel.statements.options import Passes
from sosmodel.statements.squares import SumSquares

_SHOWN_DIGITS = 9  # of a value
_MOST_SHOWN_TERMS = 80  # of an unknown, in a notebook
_MORE_DIGITS = 6  # are tried in all, to say how many would do


@dataclass(frozen=True, eq=False)
class _Evidence:
    """What a solution needs to answer questions. `exact` is the checker's output.

    If the model has lost its dust, `stated` is the user's, and `remark` says so.
    """

    model: Model
    parameters: Parameters
    state: SearchState | None = None
    exact: Certificate | None = None
    lemmas: Sequence[Solution] = ()
    stated: Model | None = None
    remark: str = ""
    conflict: Conflict = ()
    passes: Passes | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A checked verdict on a program.

    Attributes
    ----------
    status
        "solved": the constraints are proved, or pass a numerical check and a search for a point
        where they fail; and any objective is at its optimum, with products a local one. "feasible":
        there is such a point, but no sign of an optimum. "infeasible" and "unbounded" rest on exact
        evidence that `reason` names, and that the rounding of floats would not overturn.
        All else, a solver's crash included, is "inconclusive".
    value
        The objective. When proved, it is rounded towards the safe side.
    proved
        The values satisfy every constraint, as checked in exact arithmetic. Only ever true when
        solved or feasible.
    certificate
        When solved or feasible, what `Program.verify` needs to check the values again.

    Examples
    --------
    >>> solution = sm.certify(x**2 - 2 * x + 5)
    >>> solution
    <Solution: solved; proved in exact arithmetic>
    >>> Q, b = solution.gram()
    >>> sp.expand((b.T * Q * b)[0])
    x**2 - 2*x + 5
    """

    status: Status
    reason: str
    value: float | None = None
    proved: bool = False
    block_sizes: tuple[int, ...] = ()
    solver: str | None = None
    iterations: int = 0
    compile_seconds: float = 0.0
    solve_seconds: float = 0.0
    certificate: Certificate | None = None
    _evidence: _Evidence = field(kw_only=True)

    @cached_property
    def gap(self) -> float | None:
        """How much better than `value` the optimum can be, by a dual point that holds rigorously.

        It is relative, or near zero in a unit of at most 1. It is infinite if there is no such
        point, and None if nothing was optimised.
        """
        state, objective = self._evidence.state, self._evidence.model.objective
        if state is None or objective is None or self.value is None:
            return None
        bound = state.bound
        if bound is None and not state.effort.prove and (late := late_bound(state)):
            bound = late.value
        return relative_gap(objective, self.value, bound, state.unit(self.value))

    @property
    def witness(self) -> list[dict[sp.Symbol, sp.Rational]]:
        """Points at which the constraints conflict, whatever the degrees and orders; else empty.

        >>> program = sm.Program([x])
        >>> _ = program.require_sos((x - 2) * program.polynomial("k", 6) - 1)
        >>> program.solve().witness
        [{x: 2}]
        """
        points = [dict(weight.point) for weight in self._evidence.conflict if weight.point]
        state = self._evidence.state
        if state is not None and state.refutation is not None and self.status == "infeasible":
            points += [dict(c.point) for c in [state.refutation.counterexample] if c and c.point]
        return [point for k, point in enumerate(points) if point not in points[:k]]

    def rounded(
        self, *unknowns: MatrixLike | str, digits: int = 3, time_limit: float = 60
    ) -> Solution:
        """A proved solution in which some unknowns have short decimal coefficients.

        Negligible terms are dropped if they can be. The other unknowns are solved for again, and
        the objective gives up as little as that takes.

        Parameters
        ----------
        unknowns
            Or their names. By default, all but the semidefinite ones and the sums of squares.
        digits
            How many significant digits each coefficient has.
        time_limit
            Seconds after which the search ends.

        Returns
        -------
        Solution
            It is proved; or "inconclusive", and its reason says how many digits would do.

        Examples
        --------
        >>> program = sm.Program([x])
        >>> c = program.scalar("c")
        >>> _ = program.require_sos(3 * x**2 - x + c)
        >>> program.minimize(c)
        >>> program.solve().rounded(digits=2)[c]
        21/250
        """
        require_whole("digits", digits, 1)
        evidence, certificate = self._evidence, self._parts()
        named = (self._unknown(u) if isinstance(u, str) else PolyMatrix(u) for u in unknowns)
        numbers = {number for unknown in named for number in unknowns_in(unknown.terms)}
        self._assignment(np.array(sorted(numbers), dtype=np.int64))  # It refuses others' unknowns.
        if not unknowns:
            free = (d for d in evidence.model.declarations if not d.cone)
            numbers = {
                k for d in free if d.name in evidence.model.named for k in d.numbers.tolist()
            }
        passes = evidence.state.compiled.passes if evidence.state else evidence.passes or Passes()
        deadline = deadline_after(time_limit)
        task = Task(evidence.model, passes, evidence.parameters, Effort(deadline=deadline))
        shortening = Shortening(task, certificate, sorted(numbers))
        reason = f"no proof was found with {digits} digits"
        for tried in range(digits, digits + _MORE_DIGITS):
            if (found := deadline.run(partial(shortening.to, tried))) is None:
                continue
            if tried > digits:
                return withdrawn(self, f"{reason}; {tried} would do")
            short = verified_solution(evidence.model, found, evidence.parameters)
            remarks = [short.reason, f"rounded to {digits} digits", evidence.remark]
            kept = replace(short._evidence, stated=evidence.stated, passes=passes)  # noqa: SLF001
            return replace(short, reason="; ".join(filter(None, remarks)), _evidence=kept)
        last = deadline.excuse if deadline.has_passed else f"nor with up to {tried}"
        return withdrawn(self, f"{reason}; {last}")

    def __getitem__(self, expression: MatrixLike | SumSquares | str) -> sp.Expr | sp.Matrix:
        """The value of an expression, or of an unknown by name: rational if proved, else floats."""
        if isinstance(expression, str):
            return self[self._unknown(expression)]
        if isinstance(expression, SumSquares):
            columns = ((weight, self.substitute(column)) for weight, column in expression.groups)
            squares = self[sum((w * (c.T @ c)[0] for w, c in columns), start=expression.affine)]
            return squares + sum(w * sum(map(abs, self[c])) for w, c in expression.moduli)
        if not isinstance(expression, sp.Basic | sp.MatrixBase):
            return self.substitute(expression).to_sympy()
        # A SymPy expression need not be affine or polynomial, as in 1 / t.
        unknowns = list(expression.atoms(DecisionVariable))
        values = self.substitute(unknowns or [0]).to_sympy()
        images = dict(zip(unknowns, values, strict=False)) | dict(self._evidence.parameters)
        exact = without_floats(expression) if self.proved and unknowns else expression
        return sp.sympify(exact.xreplace(images))

    def substitute(self, expression: MatrixLike) -> PolyMatrix:
        """Like ``solution[expression]``, but as a PolyMatrix, to evaluate or to use again."""
        matrix = PolyMatrix(expression)
        terms = replace(fix_variables(matrix.terms, self._assignment), inexact=not self.proved)
        fixed = from_terms(terms, matrix.shape, matrix.is_scalar)
        return (
            fixed.subs(self._evidence.parameters)
            if self._evidence.parameters and fixed.terms.symbols
            else fixed
        )

    def prove(self) -> Solution:
        """Attempt the proof that ``prove=False`` put off. The values may move by the tolerance."""
        return proved_by(self, Deadline())

    def save(self, path: str | Path) -> None:
        """Write the statement and its evidence as one JSON file, for ``python -m sosmodel.check``.

        That takes a rational statement that is proved, or that points refute. For any other,
        this raises ModelError and writes nothing.
        """
        evidence = self._evidence
        if evidence.conflict:
            text = conflict_text(evidence.model, evidence.parameters, evidence.conflict)
            return write_atomically(path, text)
        shown = self.certificate if self.proved else self._counterexample()
        if not shown:
            raise ModelError(
                "only a proof or a counterexample can be saved, and this has neither: it is "
                f"{self.status}, {self.reason}"
            )
        text = program_text(evidence.model, evidence.parameters, shown)
        return write_atomically(path, text)

    def gram(self, constraint: Constraint | None = None) -> tuple[sp.Matrix, sp.Matrix]:
        """(Q, b), where ``b.T * Q * b`` is the constraint less its terms from the set.

        `constraint` defaults to the first SOS constraint, here and in the other methods.
        """
        chosen = self._constraint(constraint)
        return plain_gram(
            self._offsets(chosen), chosen, self._parts().parts[chosen.name], self.proved
        )

    def decomposition(self, constraint: Constraint | None = None) -> Decomposition:
        """The constraint as weighted squares. If proved with rational data, it is exact."""
        chosen = self._constraint(constraint)
        parts = self._parts().parts[chosen.name]
        factors = [self.substitute(factor) for factor in chosen.domain.factors]
        margin = self._parts().values[chosen.margin.name][0] if chosen.margin else None
        return decompose(self._offsets(chosen), chosen, parts, factors, margin, self.proved)

    def squares(self, constraint: Constraint | None = None) -> list[sp.Expr | sp.Matrix]:
        """Polynomials q with ``p = sum(q**2)``; for a matrix, rows with ``F = sum(q.T * q)``.

        On a set these are the squares that multiply no condition; see `decomposition`.
        """
        return [s.weighted_root() for s in self.decomposition(constraint).squares if s.factor == 1]

    def multiplier(
        self, condition: Statement, constraint: Constraint | None = None
    ) -> sp.Expr | sp.Matrix:
        """What multiplies one scalar `condition` of a constraint's set, in its certificate.

        For ``g >= 0`` it is a sum of squares s, and for ``Eq(h, 0)`` any polynomial m. The
        constraint less all ``s g`` and ``m h`` is a sum of squares.

        >>> sm.certify(1 - x, on=[x**2 <= 1]).multiplier(x**2 <= 1)
        1/2
        """
        chosen = self._constraint(constraint)
        wanted = [
            stated.expression for stated in as_domain(condition, PolyMatrix(0), ()).conditions
        ]
        places = [
            place
            for place, candidate in enumerate(chosen.domain.conditions, start=1)
            if len(wanted) == 1
            and candidate.expression.shape == wanted[0].shape == (1, 1)
            and (candidate.expression - wanted[0]).is_zero
        ]
        if not places:
            raise ModelError(f"{chosen.name!r} has no such scalar condition: {condition}")
        parts = [part for part in self._parts().parts[chosen.name] if part.factor in places]
        return multiplier_of(self._offsets(chosen), chosen, parts, self.proved)

    def moments(self, monomials: Sequence[Scalar], constraint: Constraint | None = None) -> Floats:
        """The constraint's dual: a pseudo-moment for each monomial, a matrix if it is one.

        When infeasible, these are the moments of the ray. NaN marks a moment that the reduced
        program does not determine.
        """
        chosen, places = self._constraint(constraint), self._evidence.model.places
        column, state = PolyMatrix(list(monomials)), self._evidence.state
        if len(column.terms) != len(monomials) or not set(column.terms.symbols) <= places.keys():
            raise ModelError("moments() takes monomials in the program's indeterminates")
        if state is None or (dual := state.dual) is None:
            raise ModelError("this solution has no dual: no solver gave one that passed the check")
        values = dual.moments_of(chosen.name, column)
        return values[:, 0, 0] if chosen.matrix.is_scalar else values

    def atoms(
        self, constraint: Constraint | None = None
    ) -> list[tuple[float, dict[sp.Symbol, float]]]:
        """A scalar constraint's dual as a measure: pairs of a weight and a point, in floats.

        They match its `moments` to about three digits, and nothing is proved of them. Raises
        ModelError if no few points do.

        >>> program = sm.Program([x])
        >>> c = program.scalar("c")
        >>> _ = program.require_sos((x - 3) ** 2 + c)
        >>> program.minimize(c)
        >>> [(round(weight, 3), round(point[x], 3)) for weight, point in program.solve().atoms()]
        [(1.0, 3.0)]
        """
        chosen, state = self._constraint(constraint), self._evidence.state
        if state is None or state.dual is None or chosen.matrix.shape != (1, 1):
            raise ModelError("atoms() takes a scalar constraint of a solution that has a dual")
        if (found := measure_of(state.dual, chosen.name)) is None:
            raise ModelError(f"the dual of {chosen.name!r} is not seen to be that of a few points")
        return found

    def __bool__(self) -> bool:
        """Whether it is "solved" or "feasible", so that ``if certify(p):`` means what it says."""
        return self.status in ("solved", "feasible")

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._verdict()}; {self.reason}>"

    def _repr_markdown_(self) -> str:
        named = self._evidence.model.named if self else {}
        small = {
            name: self[m]
            for name, m in named.items()
            if len(m.terms) <= _MOST_SHOWN_TERMS and m.terms.variable.min(initial=0) >= 0
        }
        return markdown(self._verdict(), self.reason, small)

    def _verdict(self) -> str:
        """With any value rounded to its safe side."""
        if self.value is None:
            return self.status
        objective, value = self._evidence.model.objective, self.value
        if objective is not None and self.proved and math.isfinite(value):
            value = (at_least if objective.sense > 0 else at_most)(value, _SHOWN_DIGITS)
        return f"{self.status}, value {value:.{_SHOWN_DIGITS}g}"

    @cached_property
    def _assignment(self) -> Assignment:
        return Assignment(self._evidence.model.declarations, self._parts())

    def _unknown(self, name: str) -> PolyMatrix:
        named = self._evidence.model.named
        if name not in named:
            raise ModelError(f"no unknown is named {name!r}; the names are {list(named)}")
        return named[name]

    def _parts(self) -> Certificate:
        if self.certificate is None:
            raise ModelError(f"this solution has no values: it is {self.status}, {self.reason}")
        return self._evidence.exact or self.certificate

    def _counterexample(self) -> Counterexample | None:
        """Look for a point that shows infeasibility. The search may have had other evidence."""
        state = self._evidence.state
        if state is None or state.refutation is None or self.status != "infeasible":
            return None
        if state.refutation.counterexample is not None:
            return state.refutation.counterexample
        found = (finding for finding in find_low_points(state) if isinstance(finding, Refutation))
        return next((refutation.counterexample for refutation in found), None)

    def _offsets(self, constraint: Constraint) -> list[sp.Expr]:
        return self._evidence.model.offsets(self._parts().centre_of(constraint.name))

    def _constraint(self, constraint: Constraint | None) -> Constraint:
        constraints, stated = self._evidence.model.constraints, self._evidence.stated
        handles = constraints if stated is None else stated.constraints
        for candidate, handle in zip_longest(constraints, handles):
            if (handle or candidate) is constraint or (
                constraint is None and candidate.kind == "sos"
            ):
                return candidate
        raise ModelError(f"the solved program has no {constraint or 'SOS constraint'}")


def state_of(solution: Solution) -> SearchState | None:
    """The search behind a solution, for the drivers."""
    return solution._evidence.state  # noqa: SLF001 (its own module)


def with_lemmas(solution: Solution, lemmas: Sequence[Solution]) -> Solution:
    """The solution with the proved constraints of others, which have its indeterminates."""
    evidence = solution._evidence  # noqa: SLF001
    if not lemmas or solution.certificate is None:
        return solution
    signs = [lemma._evidence.model.constraints[0] for lemma in lemmas]  # noqa: SLF001
    proofs = {c.name: lemma._parts() for c, lemma in zip(signs, lemmas, strict=True)}  # noqa: SLF001

    def merged(certificate: Certificate) -> Certificate:
        parts = {name: proof.parts[name] for name, proof in proofs.items()}
        centres = {name: proof.centre_of(name) for name, proof in proofs.items()}
        return replace(
            certificate,
            parts={**certificate.parts, **parts},
            centres={**certificate.centres, **centres},
        )

    model = replace(evidence.model, constraints=(*evidence.model.constraints, *signs))
    evidence = replace(
        evidence, model=model, exact=evidence.exact and merged(evidence.exact), lemmas=lemmas
    )
    return replace(solution, certificate=merged(solution.certificate), _evidence=evidence)


def explained(solution: Solution) -> Solution:
    """An infeasible answer, with whether higher degrees can help."""
    evidence = solution._evidence  # noqa: SLF001
    state = evidence.state
    if solution.status != "infeasible" or state is None or solution.witness:
        return solution
    if not has_unknown_polynomials(evidence.model):
        return solution
    if not (conflict := state.effort.deadline.run(partial(conflict_of, state))):
        return replace(solution, reason=f"{solution.reason}; a higher degree or order may help")
    solution = replace(solution, _evidence=replace(evidence, conflict=conflict))
    names = list(dict.fromkeys(repr(weight.constraint) for weight in conflict))
    places = " and ".join(map(place_of, solution.witness))
    reason = f"no values meet {' and '.join(names)} {places}".rstrip()
    reason += ", for unknowns of any degree (checked exactly)"
    return replace(solution, reason="; ".join(filter(None, [reason, evidence.remark])))


def about_dusted(solution: Solution, stated: Model, remark: str) -> Solution:
    """The answer for a model without its dust, as one for the `stated` model, with this remark."""
    evidence = replace(solution._evidence, stated=stated, remark=remark)  # noqa: SLF001
    return replace(solution, reason=f"{solution.reason}; {remark}", _evidence=evidence)


def withdrawn(solution: Solution, reason: str) -> Solution:
    """An inconclusive answer in the place of one that cannot stand."""
    evidence = replace(solution._evidence, state=None, exact=None, conflict=())  # noqa: SLF001
    return replace(
        solution,
        status="inconclusive",
        reason=reason,
        value=None,
        proved=False,
        certificate=None,
        _evidence=evidence,
    )


def solution_of(state: SearchState, *, is_optimal: bool = True) -> Solution:
    """The verdict on a search. Without `is_optimal`, the objective is only evaluated."""
    found = conclusion(state, is_optimal=is_optimal)
    first = state.instance
    attempt = found.attempt
    solution = Solution(
        found.status,
        found.reason,
        proved=found.exact is not None,
        block_sizes=(attempt.instance if attempt else first).sizes[-1].blocks,
        solver=attempt.solver if attempt else None,
        iterations=attempt.answer.iterations if attempt else 0,
        compile_seconds=first.seconds,
        solve_seconds=max(
            time.monotonic() - max(state.effort.deadline.started, first.finished), 0.0
        ),
        certificate=found.certificate,
        _evidence=_Evidence(state.compiled.model, first.parameters, state, found.exact),
    )
    solution = _valued(solution, state.compiled.model)
    if solution.value is None:
        return solution
    gap = solution.gap if state.effort.prove else None
    return replace(solution, reason=f"{solution.reason}; {optimality(gap, solution.proved)}")


def timed_out_solution(deadline: Deadline) -> Solution:
    """The answer for a program that could not be stated and compiled in time."""
    reason = f"{deadline.excuse} before the program was compiled"
    return Solution("inconclusive", reason, _evidence=_Evidence(Model((), (), (), None), {}))


def proved_by(solution: Solution, deadline: Deadline) -> Solution:
    """`Solution.prove`, until a deadline."""
    evidence = solution._evidence  # noqa: SLF001
    state = evidence.state
    if state is None or state.effort.prove or not solution:
        return solution
    if solution.proved and solution.value is None:  # With an objective, the gap may still narrow.
        return solution
    started = time.monotonic()
    again = with_lemmas(solution_of(resume(state, deadline)), evidence.lemmas)
    if evidence.stated is not None:
        again = about_dusted(again, evidence.stated, evidence.remark)
    return replace(again, solve_seconds=solution.solve_seconds + time.monotonic() - started)


def verified_solution(model: Model, certificate: Certificate, parameters: Parameters) -> Solution:
    """The verdict of the checker alone."""
    try:
        exact = verify(model, certificate, parameters)
    except NotProved as fault:
        return Solution("inconclusive", str(fault), _evidence=_Evidence(model, parameters))
    evidence = _Evidence(model, parameters, exact=exact)
    reason = "proved feasible in exact arithmetic"
    status: Status = "solved" if model.objective is None else "feasible"
    return _valued(
        Solution(status, reason, proved=True, certificate=certificate, _evidence=evidence), model
    )


def bilinear_solution(program: BilinearProgram) -> Solution:
    """Search a program with products. The checker alone judges the point, against the statement."""
    outcome = program.solve()
    task = program.task
    model, parameters, deadline = task.model, task.parameters, task.effort.deadline
    evidence = _Evidence(model, parameters, outcome.refuted)
    solution = Solution(outcome.status, outcome.reason, _evidence=evidence)
    if outcome.certificate is not None:
        solution = verified_solution(model, outcome.certificate, parameters)
        parts = [solution.reason, outcome.reason]
        if solution.value is not None:
            parts.append(optimality(None, is_proved=True))
        status = outcome.status if solution else solution.status
        evidence = replace(solution._evidence, passes=task.passes)  # noqa: SLF001
        solution = replace(solution, status=status, reason="; ".join(parts), _evidence=evidence)
    return replace(solution, solve_seconds=time.monotonic() - deadline.started)


def refuted_solution(
    model: Model, multipliers: Mapping[str, Objects], parameters: Parameters
) -> Solution:
    """The checker's verdict on multipliers."""
    evidence = _Evidence(model, parameters)
    try:
        require_refuted_by(model, multipliers, parameters)
    except NotProved as fault:
        return Solution("inconclusive", str(fault), _evidence=evidence)
    return Solution("infeasible", "the multipliers refute it (checked exactly)", _evidence=evidence)


def _valued(solution: Solution, model: Model) -> Solution:
    if (objective := model.objective) is None or not solution:
        return solution
    reached = solution.substitute(
        objective.expression if objective.log_det is None else objective.log_det
    )
    return replace(solution, value=safe_value(objective, reached[:, :].to_sympy(exact=True)))
