"""Taking the roots out of a claim by raising both sides to a power, where their signs are known."""

import math
from dataclasses import dataclass

from flint import fmpq_mpoly

from sosmodel import check
from sosmodel.goals.goal import (
    Goal,
    Prover,
    degree_of,
    exponents,
    identity,
    product,
    size_first,
    support,
    to_checker,
)
from sosmodel.goals.modulo import Modulo, root_equations
from sosmodel.goals.rewriting import DENIAL, Rewriter, Role
from sosmodel.goals.term_signs import by_terms, termwise

# Squaring ends if few roots vary, or if the claim has few distinct products of them, 1 included.
_MOST_ROOTS, _MOST_PRODUCTS = 2, 3
_HIGHEST_DEGREE = 48  # beyond what any method for polynomials settles


@dataclass(frozen=True)
class Squaring:
    """Proves a claim with roots through claims without them.

    `side_claim` tries briefly for a sign, and `polynomial` in earnest for a claim with no root.
    `with_constants` gets one try at a claim whose roots are numbers, before those go too.
    """

    side_claim: Prover
    polynomial: Prover
    with_constants: Prover

    def prove(self, goal: Goal) -> check.Proof | None:
        """A proof for the checker, or None."""
        if proof := by_terms(goal):
            return proof
        rewriter, modulo = Rewriter(goal), Modulo(goal, root_equations(goal))
        denial = goal.facts[goal.claim].p
        if excess := modulo.excess(denial):
            rewriter.replace_by(goal.claim, modulo.remainder(denial), excess)
            rewriter.drop_factors(self.side_claim)
        goal = rewriter.goal
        roots = [k for k in support(goal.subject) if k in goal.roots]
        varying = [k for k in roots if k not in goal.constants]
        if not roots:
            return rewriter.finish(self.polynomial(goal))
        products = {tuple(powers[k] for k in varying) for powers in exponents(goal.subject)}
        if len(varying) > _MOST_ROOTS and len(products) > _MOST_PRODUCTS:
            return None
        if not varying and (proof := self.with_constants(goal)):
            return rewriter.finish(proof)
        return rewriter.finish(self._isolating(goal, _to_isolate(goal, varying or roots)))

    def _isolating(self, goal: Goal, root: int) -> check.Proof | None:
        """The subject is ``rest + factor * root**power``. The cases are the factor's signs."""
        subject = goal.subject
        power = min(powers[root] for powers in exponents(subject) if powers[root])
        factor = (subject - subject.subs({root: 0})) / goal.ring.gen(root) ** power
        if root in support(factor) or root not in goal.nonnegative:
            return None
        for sign in (1, -1):
            claim = goal.showing(sign * factor)
            if proof := by_terms(claim) or self.side_claim(claim):
                rewriter = Rewriter(goal)
                rewriter.lemma(sign * factor, proof, Role.HIDDEN)
                return rewriter.finish(self._signed(rewriter.goal, root, power, sign))
        negative = self._signed(goal.granting(-factor, ">"), root, power, -1)
        positive = negative and self._signed(goal.granting(factor, ">="), root, power, 1)
        return negative and positive and check.Split(to_checker(factor), negative, positive)

    def _signed(self, goal: Goal, root: int, power: int, sign: int) -> check.Proof | None:
        """The newest fact is the factor with its `sign`."""
        rest, order = goal.subject.subs({root: 0}), goal.roots[root]
        if sign < 0:  # The rest must be positive, and then its power must outweigh the root's.
            negative = self.prove(goal.showing(rest))
            if negative is None:
                return None
            known = goal.knowing(rest, ">=", usable=False)
            otherwise = self._raised(Rewriter(known), known.last, order)
            return otherwise and check.Split(to_checker(rest), negative, otherwise)
        # The claim can fail only where minus the rest is positive, and outweighs the root's term.
        rewriter, of_root = Rewriter(goal), goal.nonnegative[root]
        scale = 1 / goal.facts[of_root].p.leading_coefficient() ** power
        terms = [product([goal.last, *[of_root] * power], scale)]
        root_term = rewriter.learn(goal.subject - rest, terms, Role.HIDDEN)
        rewriter.learn(-rest, [product([goal.claim]), product([root_term])], Role.PROVISO)
        return self._raised(rewriter, root_term, order)

    def _raised(self, rewriter: Rewriter, small: int, order: int) -> check.Proof | None:
        """The denial is ``large - small``, so ``large**order - small**order`` is one too."""
        goal = rewriter.goal
        denial = goal.claim
        lower: fmpq_mpoly = goal.facts[small].p
        upper = goal.facts[denial].p + lower
        degree = order * degree_of(upper)
        if degree > _HIGHEST_DEGREE:
            return None
        size_first(math.comb(len(upper) + order, order) // 10, degree)
        *mixed, last = (
            product([*[denial] * k, *[small] * (order - k)], math.comb(order, k))
            for k in range(1, order + 1)
        )
        if goal.is_strict:
            proof = identity([DENIAL], [*mixed, last])
        else:
            proof = identity([denial] * order, [*mixed, product([DENIAL])])
        rewriter.show_instead(lower**order - upper**order, proof)
        return rewriter.finish(self.prove(rewriter.goal))


def _to_isolate(goal: Goal, roots: list[int]) -> int:
    """An outermost root; at best the only one on its side, as the other side then has a sign."""
    inner = {k for root in roots for k in support(goal.definitions[root].argument)}
    outer = [root for root in roots if root not in inner]
    rising = [k for k in outer if termwise(goal, goal.subject.derivative(k)) is not None]
    falling = [k for k in outer if termwise(goal, -goal.subject.derivative(k)) is not None]
    sides = [side for side in (falling, rising, outer) if side]
    fewest = min(sides, key=len)
    return max(fewest)
