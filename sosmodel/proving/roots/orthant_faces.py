"""Proving a claim with roots inside the orthant, and on each of its faces.

Where a radicand is 0, as that of ``sqrt(a**2 + b**2)`` is at a = b = 0, the root has a corner, and
the multiplier of a tight claim must be 0 too. Inside the orthant it may: it only has to exceed a
product of the variables. Each face is then a claim in fewer variables.
"""

from sosmodel import check
from sosmodel.goals.goal import Goal, Prover, identity, multiple, support, to_checker
from sosmodel.goals.modulo import Modulo
from sosmodel.goals.rewriting import DENIAL, Rewriter, Role

_MOST_VARIABLES = 4  # that may be 0; each doubles the number of faces


def by_faces(goal: Goal, prove: Prover) -> check.Proof | None:
    """A proof from those that `prove` finds where each variable is either positive or 0."""
    signs = {k: goal.signs_of(k) for k in range(goal.free) if k not in goal.positive}
    weak = [facts for facts in signs.values() if facts]
    if not 0 < len(weak) <= _MOST_VARIABLES:
        return prove(goal)
    x, rest = goal.facts[weak[0][0]].p, goal.without(weak[0])
    inside = by_faces(rest.knowing(x, ">"), prove)
    face = inside and _on_a_face(rest.knowing(-x, ">=", usable=False), weak[0][0], prove)
    return inside and face and check.Split(to_checker(-x), inside, face)


def _on_a_face(goal: Goal, sign: int, prove: Prover) -> check.Proof | None:
    """The newest fact and the fact `sign` say that a variable is 0."""
    rewriter = Rewriter(goal)
    zero = rewriter.equate(sign, goal.last)
    _shorten_equations(rewriter, zero)
    _learn_zero_roots(rewriter)
    return rewriter.finish(_contradiction(rewriter.goal) or by_faces(rewriter.goal, prove))


def _shorten_equations(rewriter: Rewriter, zero: int) -> None:
    """Take a variable that is 0 out of the other equations, or dividing by them would miss it."""
    goal = rewriter.goal
    x = goal.facts[zero].p
    (variable,) = support(x)
    for number in (k for k in goal.usable if k != zero and k not in goal.implied):
        h, sense = goal.facts[number]
        if sense != "==" or variable not in support(h):
            continue
        short, sides = h.subs({variable: 0}), []
        for sign in (1, -1):
            terms = [
                multiple(number, goal.ring.constant(sign)),
                multiple(zero, sign * (short - h) / x),
            ]
            sides.append(rewriter.learn(sign * short, terms, Role.HIDDEN))
        rewriter.equate(*sides)
        rewriter.goal = rewriter.goal.without([number])


def _learn_zero_roots(rewriter: Rewriter) -> None:
    """No identity sees that ``t**2 = 0`` means ``t = 0``."""
    for root, order in rewriter.goal.roots.items():
        goal, modulo = rewriter.goal, Modulo.of(rewriter.goal)
        if root not in goal.nonnegative:
            continue
        sign = goal.nonnegative[root]
        t = goal.facts[sign].p
        power = t**order
        if not modulo.remainder(power):
            proof = identity([DENIAL] * order, modulo.excess(power))
            rewriter.equate(sign, rewriter.lemma(-t, proof, Role.HIDDEN))


def _contradiction(goal: Goal) -> check.Proof | None:
    """The proof if an equation is a number, or if a strict fact, such as a pole's, is 0 here."""
    for number, (p, sense) in enumerate(goal.facts):
        if sense == "==" and p and p.is_constant():
            return identity([], [multiple(number, goal.ring.constant(-1) / p)])
    modulo = Modulo.of(goal)
    for number, (p, sense) in enumerate(goal.facts):
        if sense == ">" and not modulo.remainder(p):
            return identity([number], modulo.excess(p))
    return None
