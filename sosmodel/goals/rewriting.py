"""Exact steps that make a goal easier. Each gives the new goal, and a proof of the old from it."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from enum import Enum, auto
from functools import partial, reduce
from typing import TypeAlias

import numpy as np
from flint import fmpq, fmpq_mpoly

from sosmodel import check
from sosmodel.goals.goal import (
    Definition,
    Fact,
    Goal,
    Prover,
    degree_of,
    exponents,
    factors_of,
    identity,
    is_form,
    multiple,
    product,
    ring_of,
    size_first,
    square_times,
    support,
    to_checker,
)
from sosmodel.goals.term_signs import termwise
from sosmodel.polynomials.bases import monomial_count

Back: TypeAlias = Callable[[check.Proof], check.Proof]
_IMPLIED = 1e-12  # a residual below this is rounding. It only guides the search
DENIAL = -(10**9)
"""In a proof that a `Rewriter` is given, this stands for the fact of the case that it rules out.

The rewriter puts in that fact's number. No other fact has this one, so a slip cannot go unseen.
"""


class Role(Enum):
    """What the search may do with a new fact. A proof can cite any fact."""

    HIDDEN = auto()
    """Nothing: only the step that learnt it needs it."""
    CONDITION = auto()
    """It describes the set, so relaxations give it a multiplier."""
    PROVISO = auto()
    """It is a condition that is seldom needed, so the first attempts leave it out."""


class Rewriter:
    """Holds the newest `goal`, and numbers its facts. `back` turns its proof into the first's."""

    def __init__(self, goal: Goal) -> None:
        self.goal, self._backs = goal, list[Back]()

    def copy(self) -> "Rewriter":
        """One with the same steps, which can go on alone."""
        other = Rewriter(self.goal)
        other._backs += self._backs
        return other

    def back(self, proof: check.Proof) -> check.Proof:
        """Turn a proof of the newest goal into one of the first goal."""
        return reduce(lambda inner, back: back(inner), reversed(self._backs), proof)

    def finish(self, proof: check.Proof | None) -> check.Proof | None:
        """Turn a proof of the newest goal into one of the first goal. None stays None."""
        return proof and self.back(proof)

    def step(self, goal: Goal, back: Back) -> None:
        """Go on to another goal."""
        self._backs.append(back)
        self.goal = goal

    def learn(self, p: fmpq_mpoly, equals: Sequence[check.Term], role: Role) -> int:
        """Learn ``p >= 0``, since p `equals` a sum of terms that are. Returns the new fact."""
        return self.lemma(p, identity([DENIAL], equals), role)

    def lemma(self, p: fmpq_mpoly, proof: check.Proof, role: Role) -> int:
        """Learn ``p >= 0``, from a proof that ``p < 0`` is impossible. Returns the new fact."""
        proof = self._numbered(proof)
        self.step(self._knowing(p, ">=", role), partial(check.Split, to_checker(p), proof))
        return self.goal.last

    def strict_lemma(self, p: fmpq_mpoly, proof: check.Proof, role: Role) -> int:
        """Learn ``p > 0``, from a proof that ``p <= 0`` is impossible. Returns the new fact."""
        proof = self._numbered(proof)
        self.step(
            self._knowing(p, ">", role), lambda rest: check.Split(to_checker(-p), rest, proof)
        )
        return self.goal.last

    def _knowing(self, p: fmpq_mpoly, sense: str, role: Role) -> Goal:
        if role is Role.PROVISO:
            return self.goal.granting(p, sense)
        return self.goal.knowing(p, sense, usable=role is Role.CONDITION)

    def _numbered(self, proof: check.Proof) -> check.Proof:
        """The proof with the number of the next fact for `DENIAL`, which only a last step cites."""

        def numbers(facts: Sequence[int]) -> tuple[int, ...]:
            return tuple(len(self.goal.facts) if k == DENIAL else k for k in facts)

        if not isinstance(proof, check.Identity | check.Charged):
            return proof
        terms = [term._replace(facts=numbers(term.facts)) for term in proof.terms]
        if isinstance(proof, check.Charged):
            return proof._replace(terms=terms)
        return proof._replace(terms=terms, positive=numbers(proof.positive))

    def show_instead(self, p: fmpq_mpoly, proof: check.Proof) -> None:
        """Turn to the claim about p. In the proof, `DENIAL` says that this claim holds."""
        proof = self._numbered(proof)
        goal = self.goal.showing(p, strict=self.goal.is_strict)
        if goal.is_strict:
            self.step(goal, partial(check.Split, to_checker(-p), proof))
        else:
            self.step(goal, lambda rest: check.Split(to_checker(p), rest, proof))

    def keep(self, facts: Sequence[int], count: int) -> None:
        """Go on with only these facts, the claim among them, in the first `count` variables."""
        old, ring = self.goal, ring_of(count)
        images = [*ring.gens(), *[ring.constant(0)] * (len(old.symbols) - count)]
        number = {k: place for place, k in enumerate(facts)}

        def moved(p: fmpq_mpoly) -> fmpq_mpoly:
            return p if count == len(old.symbols) else p.compose(*images, ctx=ring)

        new = Goal(
            old.symbols[:count],
            tuple(Fact(moved(old.facts[k].p), old.facts[k].sense) for k in facts),
            number[old.claim],
            tuple(number[k] for k in old.usable if k in number),
            {
                k: Definition(function, moved(argument), moved(sign))
                for k, (function, argument, sign) in old.definitions.items()
                if k < count
            },
            frozenset(number[k] for k in old.provisos if k in number),
            frozenset(number[k] for k in old.implied if k in number),
        )
        self.step(new, partial(check.Keep, tuple(facts), count))

    def forget_definitions(self) -> None:
        """Go on without the defined variables, of which the claim must hold none."""
        goal, count = self.goal, self.goal.free
        facts = [k for k, (p, _) in enumerate(goal.facts) if max(support(p), default=0) < count]
        self.keep(facts, count)

    def drop_factors(self, prove: Prover) -> None:
        """Divide the subject by its squares, and by the factors whose sign can be proved."""
        old = self.goal
        rest, factors = factors_of(old.subject)
        rest = old.ring.constant(rest)
        root = old.ring.constant(1)
        signs = []
        squares = []
        factors.sort(key=lambda pair: (degree_of(pair[0]), len(pair[0])))
        for place, (factor, power) in enumerate(factors):
            is_nonzero = Fact(factor * factor, ">") in old.facts
            if old.is_strict and not is_nonzero:
                rest *= factor**power
                continue
            root, fact = root * factor ** (power // 2), None
            if power % 2 and (is_nonzero or place + 1 < len(factors) or rest.is_constant()):
                fact = self._sign(
                    factor, prove, quickly=not is_nonzero and place + 1 == len(factors)
                )
            if fact is not None:
                signs.append(fact)
                rest *= self.goal.facts[fact].p / factor
            elif power % 2:
                rest *= factor
            copies = power // 2 + (fact is not None)
            squares += [old.facts.index(Fact(factor * factor, ">"))] * copies if is_nonzero else []
        if not signs and root.is_one():
            return
        if old.is_strict:
            self.show_instead(rest, identity([DENIAL, *squares], [product([old.claim, *signs])]))
        else:
            subject = square_times([DENIAL, *signs], root, fmpq(1))
            self.show_instead(rest, identity([old.claim], [subject]))

    def divide_conditions(self, prove: Prover) -> None:
        """Divide each condition by the denominators in it whose sign can be proved.

        Multiplied by those, a condition also holds at their zeros, and relaxations see these.
        """
        stated = self.goal
        if len(stated.facts) == len(stated.usable) + 1:  # Only the claim is left: no denominators.
            return
        for condition in stated.usable:
            factors = factors_of(stated.facts[condition].p)[1]
            # A condition that is just a denominator, as x > 0 may be, must stay: it gives the sign.
            if len(factors) == 1:
                continue
            for factor, power in factors:
                square = Fact(factor * factor, ">")
                if square not in stated.facts:
                    continue
                if len(factor) == 1 and support(factor)[0] in stated.definitions:
                    continue  # The condition may be the one that gives this root its sign.
                nonzero = stated.facts.index(square)
                if self.goal.facts[condition].sense == "==":
                    condition = self._divide_equation(condition, factor, power, nonzero)
                    continue
                sign = self._sign(factor, prove, quickly=False) if power % 2 else None
                for divisor in [nonzero] * (power // 2) + ([] if sign is None else [sign]):
                    condition = self._divide_inequality(condition, divisor, nonzero)

    def _divide_inequality(self, old: int, divisor: int, nonzero: int) -> int:
        """Divide by a fact that is a denominator with its sign, or is its square `nonzero`."""
        facts = self.goal.facts
        role = Role.PROVISO if old in self.goal.provisos else Role.CONDITION
        quotient = facts[old].p / facts[divisor].p
        if facts[old].sense == ">":
            new = self.strict_lemma(quotient, identity([old], [product([DENIAL, divisor])]), role)
        else:
            times = [old] if divisor == nonzero else [old, divisor]
            new = self.lemma(quotient, identity([DENIAL, nonzero], [product(times)]), role)
        self.goal = self.goal.without([old])
        if old in self.goal.implied:
            self.goal = replace(self.goal, implied=self.goal.implied | {new})
        if divisor != nonzero and termwise(self.goal, facts[divisor].p) is None:
            # The sign may have followed from the old condition, which is now gone.
            self.goal = replace(self.goal, usable=(*self.goal.usable, divisor))
        return new

    def _divide_equation(self, old: int, factor: fmpq_mpoly, power: int, nonzero: int) -> int:
        """Divide an equation by a denominator, since the cases of that factor are empty."""
        goal = self.goal
        quotient = goal.facts[old].p / factor**power
        factors = [*[to_checker(factor)] * power, to_checker(quotient)]
        empty = [self._numbered(identity([nonzero], [multiple(DENIAL, -factor)]))] * power
        new = goal.without([old]).knowing(quotient, "==")
        self.step(new, lambda rest: check.Cases(old, factors, [*empty, rest]))
        return new.last

    def _sign(self, p: fmpq_mpoly, prove: Prover, *, quickly: bool) -> int | None:
        for signed in (p, -p):
            if (terms := termwise(self.goal, signed)) is not None:
                return self.learn(signed, terms, Role.HIDDEN)
        for signed in () if quickly else (p, -p):
            if (proof := prove(self.goal.showing(signed))) is not None:
                return self.lemma(signed, proof, Role.HIDDEN)
        return None

    def join_opposites(self) -> None:
        """Two inequalities that cancel are one equation."""
        seen: dict[str, int] = {}
        for j in (j for j in self.goal.usable if self.goal.facts[j].sense == ">="):
            p = -self.goal.facts[j].p
            if (i := seen.pop(str(p), None)) is None or not p:
                seen[str(-p)] = j
            else:
                self.equate(i, j)

    def equate(self, first: int, second: int) -> int:
        """Put an equation in place of two inequalities that cancel. Returns the new fact."""
        goal = self.goal.without([first, second]).knowing(self.goal.facts[first].p, "==")
        self.step(goal, partial(check.Both, first, second))
        return goal.last

    def homogenise(self) -> None:
        """Raise every term to one degree by an equation ``form = 1``, and let the scale go."""
        goal = self.goal
        if goal.subject.is_constant():  # The conditions must conflict, and that needs the scale.
            return
        for k in (k for k in goal.usable if goal.facts[k].sense == "=="):
            h = goal.facts[k].p
            constant = h(*[fmpq(0)] * len(goal.symbols))
            if not constant or not is_form(form := 1 - h / constant) or not form:
                continue
            others = [j for j in goal.usable if j != k]
            raised = {j: _raised(goal.facts[j].p, form) for j in (goal.claim, *others)}
            is_open = any(
                goal.facts[j].sense == "==" and raised[j] != goal.facts[j].p for j in others
            )
            if None in raised.values() or is_open:
                continue
            for j in (j for j in (*others, goal.claim) if raised[j] != goal.facts[j].p):
                self._replace(j, raised[j], k)
            terms = [product([DENIAL]), multiple(k, goal.ring.constant(-1 / constant))]
            role = Role.CONDITION if termwise(self.goal, form) is None else Role.HIDDEN
            self.strict_lemma(form, identity([], terms), role)
            self.goal = self.goal.without([k])
            return

    def _replace(self, old: int, p: fmpq_mpoly, equation: int) -> None:
        """A fact by one that differs from it by a multiple of an equation."""
        facts = self.goal.facts
        self.replace_by(old, p, [multiple(equation, (p - facts[old].p) / facts[equation].p)])

    def replace_by(self, old: int, p: fmpq_mpoly, difference: Sequence[check.Term]) -> None:
        """A fact by p, which exceeds it by these multiples of equations."""
        goal = self.goal
        is_strict = goal.facts[old].sense == ">"
        strict, weak = (old, DENIAL) if is_strict else (DENIAL, old)
        proof = identity([strict], [product([weak]), *difference])
        if old == goal.claim:
            self.show_instead(-p, proof)
        else:
            (self.strict_lemma if is_strict else self.lemma)(p, proof, Role.CONDITION)
            self.goal = self.goal.without([old])

    def eliminate(self) -> None:
        """Make each equation that gives a variable by the others say that this variable is 0.

        Then take the variable out of every inequality.
        """
        gone: list[int] = []
        for k in [k for k in self.goal.usable if self.goal.facts[k].sense == "=="]:
            h = self.goal.facts[k].p
            if (variable := solved_for(h, excluded=gone)) is None:
                continue
            x, slope = self.goal.ring.gen(variable), h.derivative(variable)
            image = (x - (h - slope * x)) / slope
            if image != x:
                changed = self.goal.changed(variable, image)
                self.step(changed, partial(check.Change, variable, to_checker(image)))
            gone.append(variable)
            for j in (*self.goal.usable, self.goal.claim):
                p, sense = self.goal.facts[j]
                if sense != "==" and variable in support(p):
                    self._replace(j, p.subs({variable: 0}), k)
            others = (self.goal.facts[j].p for j in self.goal.usable if j != k)
            if not any(variable in support(p) for p in others):
                self.goal = self.goal.without([k])

    def to_orthant(self) -> None:
        """Make the linear conditions that matter the variables, if they are independent."""
        goal = self.goal
        linear = goal.linear
        rows = {k: _row(goal.facts[k].p) for k in linear}
        for k in sorted(
            linear, key=lambda k: goal.facts[k].sense == ">"
        ):  # Keep x > 0, not x >= 0.
            if _follows(rows[k], [row for j, row in rows.items() if j != k]):
                del rows[k]
        if not rows or np.linalg.matrix_rank(np.array(list(rows.values()))[:, 1:]) < len(rows):
            return
        self.goal, done = goal.without(set(linear) - set(rows)), set[int]()
        for k in sorted(rows, key=lambda k: len(goal.facts[k].p)):
            p = self.goal.facts[k].p
            if not (new_variables := [j for j in support(p) if j not in done]):
                return
            variable = new_variables[0]
            done.add(variable)
            x, slope = goal.ring.gen(variable), p.derivative(variable).leading_coefficient()
            if len(p) > 1 or slope < 0:
                image = (abs(slope) * x - (p - slope * x)) / slope
                self.step(
                    self.goal.changed(variable, image),
                    partial(check.Change, variable, to_checker(image)),
                )

    def sort(self) -> list[int]:
        """Put symmetric variables in order, or the first of a cycle on top. Returns those left."""
        left = list(self.goal.variables)
        while len(left) > 1:
            goal = self.goal
            images = list(goal.ring.gens())
            for k, image in zip(left, [*left[1:], left[0]], strict=True):
                images[k] = goal.ring.gen(image)
            kept = set(range(len(goal.facts)))
            moved = [Fact(p.compose(*images), sense) for p, sense in goal.facts]
            while lost := {k for k in kept if moved[k] not in [goal.facts[j] for j in kept]}:
                kept -= lost
            if not kept >= {goal.claim, *goal.usable}:
                break
            facts = tuple(f if k in kept else Fact(0 * f.p, ">=") for k, f in enumerate(goal.facts))
            goal = Goal(goal.symbols, facts, goal.claim, goal.usable)
            for k in left[1:]:
                goal = goal.knowing(goal.ring.gen(left[0]) - goal.ring.gen(k), ">=")
            self.step(goal, partial(check.Largest, tuple(left)))
            left = left[1:]
        return left

    def away_from_origin(self) -> int | None:
        """For a homogeneous goal: a strict fact to multiply the subject by, unless 0 refutes it."""
        goal = self.goal
        origin = [fmpq(0)] * len(goal.symbols)
        if goal.definitions:  # Its roots are homogeneous too, so those that vary are 0 there.
            origin = [fmpq(k in goal.constants) for k in range(len(origin))]
            if not any(sense == ">" and not p(*origin) for p, sense in goal.facts):
                return None
        elif goal.is_met_at(origin):
            return None
        x = goal.ring.gens()[: goal.free]
        self.step(goal.knowing(sum(v * v for v in x), ">", usable=False), check.Nonzero)
        squares, total = self.goal.last, sum(x)
        signs = [k for variable, k in goal.nonnegative.items() if variable < goal.free]
        if len(signs) < len(x):
            return squares
        terms = termwise(goal, total * total - self.goal.facts[squares].p)
        assert terms is not None
        scale = {k: 1 / goal.facts[k].p.leading_coefficient() for k in signs}
        terms += [product([DENIAL, k], weight) for k, weight in scale.items()]
        return self.strict_lemma(total, identity([squares], terms), Role.HIDDEN)


def solved_for(h: fmpq_mpoly, excluded: Collection[int] = ()) -> int | None:
    """A variable that occurs in h only as a term of degree 1, so that ``h = 0`` gives it."""
    free = (k for k in support(h) if k not in excluded)
    return next((k for k in free if h.derivative(k).is_constant()), None)


def _raised(p: fmpq_mpoly, form: fmpq_mpoly) -> fmpq_mpoly | None:
    ring = p.context()
    top = degree_of(p)
    step = degree_of(form)
    by_degree: dict[int, dict[tuple[int, ...], fmpq]] = {}
    for powers, value in zip(exponents(p), p.coeffs(), strict=True):
        by_degree.setdefault(top - sum(powers), {})[powers] = value
    if any(lack % step for lack in by_degree):
        return None
    terms = (
        len(part) * monomial_count(len(form) - 1, lack // step) for lack, part in by_degree.items()
    )
    size_first(min(sum(terms), monomial_count(ring.nvars(), top)), top)
    return sum((ring.from_dict(t) * form ** (lack // step) for lack, t in by_degree.items()), 0 * p)


def _row(p: fmpq_mpoly) -> list[float]:
    row = [0.0] * (1 + p.context().nvars())
    for powers, value in zip(exponents(p), p.coeffs(), strict=True):
        row[1 + powers.index(1) if any(powers) else 0] = float(value)
    return [value / math.hypot(*row) for value in row]


def _follows(row: list[float], others: list[list[float]]) -> bool:
    """Whether it seems a positive combination of the others and 1. Dropping one is always sound."""
    from scipy.optimize import nnls  # slow to import

    return bool(nnls(np.array([np.eye(len(row))[0], *others]).T, row)[1] < _IMPLIED)
