"""`prove` and `minimize`, and what they answer."""

import math
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Literal

import sympy as sp
from flint import fmpq

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.errors import ModelError
from sosmodel.polynomials.conversion import rational, sympy_rational
from sosmodel.polynomials.matrix import MatrixLike
from sosmodel.proving.branching import TOO_MANY_TO_SPLIT, Branching
from sosmodel.proving.deadline import Deadline, within
from sosmodel.proving.evidence import Evidence
from sosmodel.proving.ladder import Means, attempts
from sosmodel.proving.points import INSIDE, Landscape
from sosmodel.proving.question import Question, Sum, claim_of, function_of
from sosmodel.statements.arguments import require_between
from sosmodel.statements.domains import Statement

_CHECKING = 0.42  # of the time limit, beyond it
_QUOTIENT_STEPS, _LOOSER = 12, (1, 30, 1000)
_FIRST_DESCENTS, _MORE_DESCENTS = 4, 60


@dataclass(frozen=True, eq=False, repr=False)
class _Answer:
    _evidence: Evidence | None = field(default=None, kw_only=True)

    def save(self, path: str | Path) -> None:
        """Write the statement and its evidence, for ``python -m sosmodel.check``."""
        Path(path).write_text(self._shown().text(), encoding="utf-8")

    def identities(self) -> list[sp.Rel]:
        """For each case of the proof, the relation that rules it out; see `explain`."""
        return self._shown().identities()

    def explain(self, *, latex: bool = False) -> str:
        """The proof in words and formulas, as plain text or as LaTeX."""
        return self._shown().explained(latex=latex)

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
        "proved" and "refuted" are checked in exact arithmetic. "undecided" claims nothing.
    counterexample
        If refuted, a rational point of the set where the claim fails.
    """

    status: Literal["proved", "refuted", "undecided"]
    counterexample: dict[sp.Symbol, sp.Rational] | None = None

    def __bool__(self) -> bool:
        return self.status == "proved"

    def __repr__(self) -> str:
        where = "" if self.counterexample is None else f" at {self.counterexample}"
        return f"<Verdict: {self.status}{where}>"


@dataclass(frozen=True, eq=False, repr=False)
class Minimum(_Answer):
    """The answer of `minimize`.

    Attributes
    ----------
    lower
        No point of the set has a smaller value, as checked in exact arithmetic; or None.
    point, upper
        The best point found and its value, or None. It is in floats, and meets each condition to
        1e-9 of the size of its terms, so `upper` is no proved bound.
    """

    lower: sp.Rational | None
    point: dict[sp.Symbol, float] | None
    upper: float | None

    def __repr__(self) -> str:
        lower = "no bound" if self.lower is None else f"at least {self.lower} (proved)"
        return f"<Minimum: {lower}; the best value found is {self.upper}>"


def prove(
    claim: Statement,
    on: Statement = (),
    time_limit: float = 60,
    *,
    executor: Executor | None = None,
) -> Verdict:
    """Whether an inequality holds on a set, with no order or certificate to choose.

    The claim and the conditions compare rational functions with rational coefficients. The claim
    is about the points where no denominator is 0. The search ends after `time_limit` seconds, and
    checking its result may take half as long again. The parts of a split set run on `executor`.
    """
    require_between("time_limit", time_limit, 0)
    with _deadline(time_limit) as deadline:
        question = claim_of(claim, on)
        found = within(deadline.left, lambda: _decide(question, Means(deadline, executor)))
        evidence = None if found is None else Evidence(question, found)
        if evidence is None or not within(
            deadline.left + _CHECKING * time_limit + 1, evidence.holds
        ):
            return Verdict("undecided")
    if not isinstance(found, list):
        return Verdict("proved", _evidence=evidence)
    point = dict(zip(question.symbols, map(sympy_rational, found), strict=True))
    return Verdict("refuted", point, _evidence=evidence)


def _decide(question: Question, means: Means) -> check.Proof | list[fmpq] | None:
    means.deadline.progress("looking for a counterexample")
    landscape = Landscape(goal := question.goal)
    if point := landscape.counterexample(means.deadline.share(0.05), _FIRST_DESCENTS):
        return point
    started = means.deadline.left
    for proof in attempts(goal, means.share(0.95)):
        # The search for a counterexample goes on, with a tenth of the time that each failure took.
        spare = Deadline((started - means.deadline.left) / 10, means.deadline.progress)
        if found := proof or landscape.counterexample(spare, _MORE_DESCENTS):
            return found
        started = means.deadline.left
    return landscape.counterexample(means.deadline, 100 * _MORE_DESCENTS)


def minimize(
    p: MatrixLike,
    on: Statement = (),
    time_limit: float = 60,
    *,
    tolerance: float = 5e-4,
    executor: Executor | None = None,
) -> Minimum:
    """A proved lower bound on a function over a set, and the best point that is found.

    It stops once the two values are within `tolerance`, relatively or below 1 absolutely. At the
    time limit it returns the best of each so far. The other arguments are those of `prove`.
    """
    require_between("time_limit", time_limit, 0)
    require_between("tolerance", tolerance, 0, 1)
    with _deadline(time_limit) as deadline:
        search = _Minimising(function_of(p, on), tolerance, Means(deadline, executor))
        within(deadline.left, search.run)
        lower, evidence = search.result()
        if evidence is None or not within(
            deadline.left + _CHECKING * time_limit + 1, evidence.holds
        ):
            lower = evidence = None
    if search.point is None:
        return Minimum(lower, None, None, _evidence=evidence)
    point = dict(zip(search.question.symbols, search.point.tolist(), strict=True))
    return Minimum(lower, point, search.upper, _evidence=evidence)


class _Minimising:
    """Keeps the best point and proof, so that it can be interrupted at any time."""

    def __init__(self, question: Question, tolerance: float, means: Means) -> None:
        self.question, self._tolerance, self._means = question, tolerance, means
        self._best: tuple[float, Floats | None] = math.inf, None
        self._branching: Branching | None = None
        self._proved: tuple[fmpq, check.Proof] | None = None

    @property
    def upper(self) -> float:
        return self._best[0]

    @property
    def point(self) -> Floats | None:
        return self._best[1]

    def run(self) -> None:
        deadline, goal = self._means.deadline, self.question.goal
        deadline.progress("looking for a good point")
        self._landscape = Landscape(goal)
        starts = self._landscape.starts()
        if self.question.claim.has_quotients:
            self._visit_all(islice(starts, _MORE_DESCENTS), deadline.share(0.06))
        else:
            self._branching = search = Branching(
                goal, self._target, self._landscape.size, self._means.executor, self._visit
            )
            # Among many variables, the relaxation's mean is a far better start than a guess.
            is_huge = len(goal.variables) >= TOO_MANY_TO_SPLIT
            search.relax_sparsely(deadline.share(0.9 if is_huge else 0.3))
            if self.point is None or not search.is_closed:
                self._visit_all(islice(starts, 3 * _FIRST_DESCENTS), deadline.share(0.06))
            if is_huge and search.lower is not None:
                return
            search.relax(deadline.share(0.25))
            search.branch(
                deadline.share(0.97) if self.question.conditions else Deadline(0, deadline.progress)
            )
        lower = self._branching and self._branching.lower
        # A quotient, or a set without bounds, is compared with one level at a time.
        for slack in (self._slack * k for k in _LOOSER) if self.point is not None else ():
            level = _short(rational(self.upper - 0.9 * slack), slack / 10)
            if lower is not None and lower >= level:
                return
            goal = self.question.less(level).goal
            if proof := next(filter(None, attempts(goal, self._means.share(0.6))), None):
                self._proved = level, proof
                return

    def result(self) -> tuple[sp.Rational | None, Evidence | None]:
        """The best bound, in short numbers."""
        found = self._proved
        if found is None and self._branching and (lower := self._branching.lower) is not None:
            level = _short(lower, 1e-9 * max(abs(float(lower)), min(self._landscape.size, 1)))
            found = level, self._branching.proof(level)
        if found is None:
            return None, None
        return sympy_rational(found[0]), Evidence(self.question.less(found[0]), found[1])

    @property
    def _slack(self) -> float:
        return self._tolerance * max(abs(self.upper), min(self._landscape.size, 1))

    def _target(self) -> fmpq:
        return rational(
            self._landscape.size if self.point is None else self.upper - 0.9 * self._slack
        )

    def _visit_all(self, starts: Iterator[Floats], deadline: Deadline) -> None:
        for start in starts:
            if deadline.left > 0:
                self._visit(start)

    def _visit(self, start: Floats) -> None:
        claim, landscape = self.question.claim, self._landscape
        values = claim.values(list(map(rational, start.tolist())))
        for _ in range(_QUOTIENT_STEPS if claim.has_quotients else 1):
            if claim.has_quotients and values is not None:  # Dinkelbach's step
                level = rational(float(sum(values)))
                landscape = Landscape(self.question.less(level).goal)
            if (end := landscape.descend(start)) is None:
                return
            exact = list(map(rational, end.tolist()))
            values, conditions = claim.values(exact), self.question.conditions
            if values is None or not all(_holds(c, exact) for c in conditions if c.has_quotients):
                return
            self._best, start = min(self._best, (float(sum(values)), end), key=itemgetter(0)), end


def _holds(condition: Sum, point: list[fmpq]) -> bool:
    """Near a pole, the cleared condition can be met where the stated one is far from it."""
    if (values := condition.values(point)) is None:
        return False
    miss = abs(sum(values)) if condition.sense == "==" else -sum(values)
    return float(miss) <= INSIDE * float(sum(map(abs, values)))


def _short(value: fmpq, loss: float) -> fmpq:
    """A decimal fraction that is at most this much below the value."""
    unit = fmpq(10) ** math.floor(math.log10(loss))
    return (value / unit).floor() * unit


@contextmanager
def _deadline(seconds: float) -> Iterator[Deadline]:
    """On a terminal, a run that takes over two seconds shows what it is trying."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield Deadline(seconds, lambda _: None)
        return
    from tqdm import tqdm

    with tqdm(bar_format="[{elapsed}] {desc}", leave=False, delay=2) as line:

        def show(step: str) -> None:
            line.set_description_str(step, refresh=False)
            line.update()

        yield Deadline(seconds, show)
