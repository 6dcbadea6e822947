"""`prove` and `minimize`, and what they answer."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path
from typing import Literal

import sympy as sp

from sosmodel.deadline import Deadline
from sosmodel.errors import ModelError
from sosmodel.evidence.saving import checked_text
from sosmodel.files import write_atomically
from sosmodel.goals.guarded import guarded, why_ended
from sosmodel.modelling.notebook import markdown
from sosmodel.polynomials.conversion import sympy_rational
from sosmodel.polynomials.matrix import MatrixLike
from sosmodel.progress import status_line
from sosmodel.proving.decision import (
    Undecided,
    decision_on,
    presence_of,
    require_read_back,
    search_for_minimum,
)
from sosmodel.proving.evidence import Evidence
from sosmodel.proving.methods import Budget
from sosmodel.statements.arguments import require_between
from sosmodel.statements.domains import Statement

_SHOWN_DIGITS = 7  # of a bound


@dataclass(frozen=True, eq=False, repr=False)
class _Answer:
    reason: str = field(default="", kw_only=True)
    _evidence: Evidence | None = field(default=None, kw_only=True)

    def save(self, path: str | Path) -> None:
        """Write the statement and its evidence, for ``python -m sosmodel.check``."""
        write_atomically(path, checked_text(self._shown().stored()))

    def identities(self) -> list[sp.Rel]:
        """For each case of the proof, the relation that rules it out; see `explain`."""
        return self._shown().identities()

    def explain(self, *, latex: bool = False) -> str:
        """The proof in words and formulas, as plain text or as LaTeX."""
        lines = (line.written(latex=latex) for line in self._shown().lines())
        return ("\n\n" if latex else "\n").join(lines)

    def _shown(self) -> Evidence:
        if self._evidence is None:
            raise ModelError("this answer has neither a proof nor a counterexample")
        return self._evidence


@dataclass(frozen=True, eq=False, repr=False)
class Verdict(_Answer):
    """The answer of `prove`. It is true only if proved.

    Attributes
    ----------
    status
        "proved" and "refuted" are checked in exact arithmetic. So is "vacuous": no point meets the
        conditions and has the claim defined. "undecided" claims nothing.
    counterexample
        If refuted, a point of the set where the claim fails. It is rational where one is found,
        and else algebraic.
    reason
        If undecided, why the search ended. If vacuous, the conditions that conflict. If proved, it
        is empty, unless no point of the set was confirmed.

    Examples
    --------
    >>> sm.prove(x**2 >= x)
    <Verdict: refuted at {x: 1/2}>
    """

    status: Literal["proved", "refuted", "vacuous", "undecided"]
    counterexample: dict[sp.Symbol, sp.Expr] | None = None

    def __bool__(self) -> bool:
        return self.status == "proved"

    def __repr__(self) -> str:
        where = "" if self.counterexample is None else f" at {self.counterexample}"
        return f"<Verdict: {self.status}{where}{self.reason and '; '}{self.reason}>"

    def _repr_markdown_(self) -> str:
        point = {str(x): value for x, value in (self.counterexample or {}).items()}
        return markdown(self.status, self.reason, point)


@dataclass(frozen=True, eq=False, repr=False)
class Minimum(_Answer):
    """The answer of `minimize`.

    Attributes
    ----------
    lower
        No point of the set has a smaller value, as checked in exact arithmetic; or None.
    point, upper
        The best point found and its value, or None. It is a point of the set, rounded to floats.
        The floats are no pole and meet every strict condition. They may miss an equation by their
        rounding, so `upper` is no proved bound.
    reason
        If `lower` is not within the tolerance of `upper`, why the search ended; else empty.
    vacuous
        Whether the set is proved to be empty. There is no `lower` then, and `reason` names the
        conditions that conflict.

    Examples
    --------
    >>> found = sm.minimize(x**2 - 2 * x)
    >>> found.lower <= -1, round(found.point[x], 4)
    (True, 1.0)
    """

    lower: sp.Rational | None
    point: dict[sp.Symbol, float] | None
    upper: float | None
    vacuous: bool = False

    def __repr__(self) -> str:
        return f"<Minimum: {self._verdict()}{self.reason and '; '}{self.reason}>"

    def _repr_markdown_(self) -> str:
        return markdown(self._verdict(), self.reason)

    def _verdict(self) -> str:
        """With each bound as a decimal on its safe side."""
        if self.vacuous:
            return "vacuous"
        lower = "no bound"
        if self.lower is not None:
            lower = f"at least {_decimal(self.lower, ROUND_FLOOR)} (proved)"
        upper = None if self.upper is None else _decimal(self.upper, ROUND_CEILING)
        return f"{lower}; the best value found is {upper}"


def _decimal(value: sp.Expr | float, rounding: str) -> str:
    number = sp.sympify(value)
    if not (number.is_Rational or number.is_Float):
        return str(number.evalf(_SHOWN_DIGITS))
    exact = sp.Rational(number)
    return f"{Context(_SHOWN_DIGITS, rounding).divide(exact.p, exact.q):g}"


def prove(
    claim: Statement,
    on: Statement = (),
    time_limit: float = 60,
    *,
    executor: Executor | None = None,
) -> Verdict:
    """Find whether a claim holds on a set, with no order or certificate to choose.

    Parameters
    ----------
    claim
        Relations, joined by `And`, `Or`, `Not` and `Implies`. Their terms may hold quotients,
        rational powers, `Abs`, `Min` and `Max`, and on bounded ranges `exp`, `log`, `sin`, `cos`,
        `tan` and `atan`. A relation says nothing where one of its terms is not real or not
        defined, and the relations beside it still count there.
    on
        Statements of the same kind, which describe the set.
    time_limit
        Seconds after which the search ends. The call returns within 1.5 times that plus 2 s.
    executor
        Where the parts of a split set run; by default in this process.

    Returns
    -------
    Verdict
        "proved", "refuted" and "vacuous" are checked in exact arithmetic, on a statement that was
        compared with what you wrote.

    Examples
    --------
    >>> sm.prove(x / y + y / x >= 2, on=[x > 0, y > 0])
    <Verdict: proved>
    >>> sm.prove(sp.sin(x) <= x, on=[x >= 0, x <= 10])
    <Verdict: proved>
    """
    require_between("time_limit", time_limit, 0)
    with status_line() as show:
        deadline = Deadline(time_limit, show)
        try:
            evidence, is_vacuous, reason = decision_on(claim, on, Budget(deadline, executor))
        except Undecided as why:
            return Verdict("undecided", reason=str(why))
    if (point := evidence.counterexample) is not None:
        return Verdict("refuted", point, _evidence=evidence)
    return Verdict("vacuous" if is_vacuous else "proved", reason=reason, _evidence=evidence)


def minimize(
    p: MatrixLike,
    on: Statement = (),
    time_limit: float = 60,
    *,
    tolerance: float = 5e-4,
    executor: Executor | None = None,
) -> Minimum:
    """Find a proved lower bound on a function over a set, and a point that comes near it.

    Parameters
    ----------
    p
        A term, as in the claims of `prove`.
    on, time_limit, executor
        As in `prove`. At the time limit, the answer has the best bound and point so far.
    tolerance
        It stops once the bound and the point's value are this near: relatively, or below 1
        absolutely.

    Returns
    -------
    Minimum
        Its `lower` is checked in exact arithmetic.

    Examples
    --------
    >>> found = sm.minimize(x + 1 / x, on=[x > 0])
    >>> 1.99 < found.lower <= 2
    True
    """
    require_between("time_limit", time_limit, 0)
    require_between("tolerance", tolerance, 0, 1)
    with status_line() as show:
        try:
            return _minimum(p, on, tolerance, Budget(Deadline(time_limit, show), executor))
        except Undecided as why:
            return Minimum(None, None, None, reason=str(why))


def _minimum(p: MatrixLike, on: Statement, tolerance: float, budget: Budget) -> Minimum:
    deadline = budget.deadline
    question, search = search_for_minimum(p, on, tolerance, budget)
    guarded(deadline, search.run)
    best = search.best.point
    require_read_back(question, deadline, None if best is None else list(map(sp.Rational, best)))
    bound = guarded(deadline.overtime, search.bound)
    is_checked = bound is not None and guarded(deadline.overtime, bound[1].holds)
    level, evidence = bound if bound and is_checked else (None, None)
    reason = "" if level is not None and search.is_close(level) else why_ended(deadline)
    lower = None if level is None else sympy_rational(level)
    if best is not None:
        point = dict(zip(question.formula.symbols, best.tolist(), strict=True))
        return Minimum(lower, point, search.best.value, reason=reason, _evidence=evidence)
    found = presence_of(question, budget)
    if found.emptiness is not None:
        return Minimum(None, None, None, True, reason=found.reason, _evidence=found.emptiness)
    reason = "; ".join(filter(None, [reason, found.reason]))
    return Minimum(lower, None, None, reason=reason, _evidence=evidence)
