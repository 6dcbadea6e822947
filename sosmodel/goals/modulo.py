"""Polynomials modulo a goal's equations: those that define its roots, and perhaps the user's."""

from fractions import Fraction

from flint import fmpq_mpoly, fmpq_mpoly_ctx

from sosmodel import check
from sosmodel.deadline import check_time
from sosmodel.goals.goal import Fact, Goal, exponents, multiple


def has_only_roots(goal: Goal) -> bool:
    """Whether the goal has defined variables, and each of them is a root."""
    return bool(goal.roots) and len(goal.roots) == len(goal.definitions)


def root_equations(goal: Goal) -> list[int]:
    """The facts ``t**n = radicand``, the outermost root's first."""
    powers = (goal.ring.gen(k) ** n - goal.definitions[k].argument for k, n in goal.roots.items())
    return [goal.facts.index(Fact(p, "==")) for p in powers][::-1]


class Modulo:
    """Divides by some of a goal's equations.

    In the order used, a root outweighs its radicand, so no remainder holds a root's n-th power.
    A root's weight is the degree that it has as a function, such as 1/2 for that of ``a + b``.
    """

    def __init__(self, goal: Goal, equations: list[int]) -> None:
        self._ring, count = goal.ring, len(goal.symbols)
        order = sorted(range(count), key=lambda k: (k in goal.constants, -k))
        self._lex = fmpq_mpoly_ctx.get(("y", count), "lex")
        self._there = [self._lex.gen(order.index(k)) for k in range(count)]
        self._back = list(map(self._ring.gen, order))
        self._divisors = {k: self._in_lex(goal.facts[k].p) for k in equations if goal.facts[k].p}
        leading = (self._in_ring(self._lex.term(1, h.monomial(0))) for h in self._divisors.values())
        self._leading = [exponents(term)[0] for term in leading]
        self.weights = [Fraction(1)] * count
        for k, n in goal.roots.items():
            radicand = goal.definitions[k].argument
            self.weights[k] = max(self.weights_of(radicand), default=Fraction(0)) / n

    @classmethod
    def of(cls, goal: Goal) -> "Modulo":
        """Divides by all equations that are usable."""
        stated = (k for k in goal.usable if goal.facts[k].sense == "==")
        return cls(goal, list(dict.fromkeys([*root_equations(goal), *stated])))

    def weights_of(self, p: fmpq_mpoly) -> set[Fraction]:
        """The weights of a polynomial's terms."""
        pairs = (zip(self.weights, powers, strict=True) for powers in exponents(p))
        return {
            sum((w * power for w, power in weighted if power), Fraction(0)) for weighted in pairs
        }

    def is_reduced(self, powers: tuple[int, ...]) -> bool:
        """Whether a monomial can be in a remainder."""
        pairs = (zip(powers, leading, strict=True) for leading in self._leading)
        return not any(all(power >= least for power, least in pair) for pair in pairs)

    def remainder(self, p: fmpq_mpoly) -> fmpq_mpoly:
        """What is left of p."""
        return self._in_ring(self._divided(p)[0])

    def excess(self, p: fmpq_mpoly) -> list[check.Term]:
        """Multiples of the equations that add up to the remainder less p."""
        quotients = self._divided(p)[1]
        return [multiple(k, -self._in_ring(quotient)) for k, quotient in quotients.items()]

    def _divided(self, p: fmpq_mpoly) -> tuple[fmpq_mpoly, dict[int, fmpq_mpoly]]:
        rest = self._in_lex(p)
        before = None
        quotients = dict[int, fmpq_mpoly]()
        while before is None or rest != before:
            check_time()
            before = rest
            for k, divisor in self._divisors.items():
                quotient, rest = divmod(rest, divisor)
                if quotient:
                    quotients[k] = quotients.get(k, 0) + quotient
        return rest, quotients

    def _in_lex(self, p: fmpq_mpoly) -> fmpq_mpoly:
        return p.compose(*self._there, ctx=self._lex)

    def _in_ring(self, p: fmpq_mpoly) -> fmpq_mpoly:
        return p.compose(*self._back, ctx=self._ring)
