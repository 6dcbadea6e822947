# ruff: noqa: SLF001 (one explanation asks another)
"""A proof by cases in words and formulas, as a person would write it. It checks nothing."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq

from sosmodel import check
from sosmodel.arrays import object_array, packing
from sosmodel.modelling.decomposition import pivots
from sosmodel.polynomials.conversion import sympy_rational
from sosmodel.polynomials.latex import latex as as_latex

_MOST_SQUARES = 10  # A larger Gram matrix is shown as a polynomial, and not as squares.
_MOST_FACTORED = 60  # terms of a fact; factoring more takes long and does not help a reader
_RELATIONS = {">=": sp.Ge, ">": sp.Gt, "==": sp.Eq}
_Leaf = check.Identity | check.Charged
_Branch = tuple[list[check.Fact], check.Proof]


class Line(NamedTuple):
    """One sentence, in whose `words` each {} stands for one of the `formulas`."""

    depth: int
    words: str
    formulas: Sequence[sp.Basic] = ()

    def written(self, *, latex: bool) -> str:
        """The sentence as plain text or as LaTeX, indented by its depth."""
        if latex:
            shown = (f"${as_latex(formula)}$" for formula in self.formulas)
            return r"\quad " * self.depth + self.words.format(*shown)
        return "  " * self.depth + self.words.format(*map(_text, self.formulas))


def line_for_point(point: Mapping[sp.Symbol, sp.Expr]) -> Line:
    """The sentence for a counterexample."""
    values = [sp.Eq(x, value, evaluate=False) for x, value in point.items()]
    return Line(0, f"The claim fails where {_places(values)}.", values)


class _Rest(NamedTuple):
    """A part of a proof that is still to be told, indented by its `depth`."""

    teller: "Explanation"
    facts: list[check.Fact]
    proof: check.Proof
    depth: int


class Explanation:
    """Tells proofs about these `symbols`, of which the last may have `definitions`."""

    def __init__(
        self, symbols: Sequence[sp.Symbol], definitions: check.Definitions | None = None
    ) -> None:
        self._symbols, self._definitions = symbols, definitions or {}

    def of_proof(self, facts: list[check.Fact], proof: check.Proof) -> Iterator[Line]:
        """The sentences of a proof that no point meets the facts."""
        for k in self._definitions:
            yield Line(0, "Let {} stand for {}.", [self._symbols[k], self._meaning(k)])
        yield Line(0, "With denominators cleared, a point where the claim fails would have:")
        for fact in dict.fromkeys(map(self._fact, facts)):
            yield Line(1, "{}", [fact])
        pending: list[Line | _Rest] = [_Rest(self, facts, proof, 0)]
        while pending:  # A proof may be too deep to recurse.
            if isinstance(item := pending.pop(), Line):
                yield item
            else:
                pending += reversed(list(item.teller._first_step(*item[1:])))

    def identities(self, facts: list[check.Fact], proof: check.Proof) -> Iterator[sp.Rel]:
        """For each case of a proof in turn, the relation that rules it out."""
        pending = [(self, facts, proof)]  # A proof may be too deep to recurse.
        while pending:
            teller, known, step = pending.pop()
            if isinstance(step, _Leaf):
                yield teller._relation(known, step)
                continue
            branches = teller._branches(known, step)
            pending += [(teller._after(step), *branch) for branch in reversed(branches)]

    def _branches(self, facts: list[check.Fact], step: check.Proof) -> list[_Branch]:
        return list(check.branches(facts, step, len(self._symbols), self._definitions))

    def _after(self, step: check.Proof) -> "Explanation":
        count, definitions = check.after(step, len(self._symbols), self._definitions)
        return Explanation(self._symbols[:count], definitions)

    def _meaning(self, k: int) -> sp.Expr:
        function, argument, sign = self._definitions[k]
        inner = _factored(self._expression(argument))
        if isinstance(function, str):
            return getattr(sp, function)(inner, evaluate=False)
        side = sp.sign(self._expression(sign))
        return side * sp.Pow(side**function * inner if function % 2 else inner, sp.S.One / function)

    def _expansion(self, step: check.Taylor, depth: int) -> Line:
        t, (low, high) = self._symbols[step.variable], map(sympy_rational, step.bounds)
        if not step.coefficients:
            return Line(depth, "Here {} lies between {} and {}.", [t, low, high])
        offset = self._expression(self._definitions[step.variable].argument)
        offset -= sympy_rational(step.centre)
        terms = [sympy_rational(c) * offset**k for k, c in enumerate(step.coefficients)]
        function = self._definitions[step.variable].function
        dust = sympy_rational(check.dust(function, step.centre, step.coefficients))
        image = sp.Add(*terms, t * (offset ** len(terms) + dust) if step.is_sharp else t)
        words = "By Taylor's theorem, write {} for {}, which then lies between {} and {}."
        return Line(depth, words, [image, t, low, high])

    def _first_step(
        self, facts: list[check.Fact], proof: check.Proof, depth: int
    ) -> Iterator["Line | _Rest"]:
        """The sentences for a proof's first step, each followed by what is still to tell there."""
        if isinstance(proof, _Leaf):
            yield self._contradiction(facts, proof, depth)
            return
        branches = self._branches(facts, proof)
        if isinstance(proof, check.Split):
            for (denied, leaf), (known, rest) in (branches, branches[::-1]):
                if isinstance(leaf, check.Identity):  # So the other case is a consequence.
                    yield from self._lemma(denied, leaf, known, depth)
                    yield _Rest(self, known, rest, depth)
                    return
        for known, rest in branches:
            new = list(map(self._fact, known[len(facts) :]))
            if isinstance(proof, check.Change):
                change = [self._expression(proof.image), self._symbols[proof.variable]]
                yield Line(depth, "Write {} for {}.", change)
            elif isinstance(proof, check.Taylor):
                yield self._expansion(proof, depth)
            elif len(branches) > 1:
                yield Line(depth, f"Case {_places(new)}.", new)
            elif isinstance(proof, check.Largest):
                yield Line(depth, f"By symmetry, assume {_places(new)}.", new)
            elif not isinstance(proof, check.Keep):
                yield Line(depth, f"Then {_places(new)}.", new)
            yield _Rest(self._after(proof), known, rest, depth + (len(branches) > 1))

    def _lemma(
        self, denied: list[check.Fact], proof: check.Identity, facts: list[check.Fact], depth: int
    ) -> Iterator[Line]:
        """Say why the last of the facts holds, unless it goes without saying."""
        *known, new = facts
        if not any(new.p) or any(new.p == fact.p for fact in known):
            return
        left, right = self._relation(denied, proof).args
        if _is_plain(left, right):
            yield Line(depth, "Then {}.", [self._fact(new)])
        else:
            words = "Then {}, or else {} would be negative, though it equals {}."
            yield Line(depth, words, [self._fact(new), _factored(left), right])

    def _contradiction(self, facts: list[check.Fact], proof: _Leaf, depth: int) -> Line:
        relation = self._relation(facts, proof)
        if isinstance(proof, check.Charged):
            words = "Impossible: {} follows from the facts, and fails within the variables' bounds."
            return Line(depth, words, [relation])
        left, right = relation.args
        if len(proof.positive) == 1 and facts[proof.positive[0]].p.keys() <= {()}:
            return Line(
                depth, "Impossible: that leaves {}.", [self._fact(facts[proof.positive[0]])]
            )
        if _is_plain(left, right):
            return Line(depth, "Impossible: {} cannot be negative.", [right])
        words = "Impossible: {} is negative, but it equals {}, which is not."
        return Line(depth, words, [_factored(left), right])

    def _relation(self, facts: list[check.Fact], proof: _Leaf) -> sp.Rel:
        if isinstance(proof, check.Charged):
            parts = [check.Part(0, term.basis, term.entries) for term in proof.terms]
            return sp.Ge(self._sum(facts, proof, parts), 0, evaluate=False)
        factors = (self._expression(facts[k].p) for k in proof.positive)
        right = self._sum(facts, proof, check.exact_parts(facts, proof))
        return sp.Eq(sp.Mul(-sympy_rational(proof.margin), *factors), right, evaluate=False)

    def _fact(self, fact: check.Fact) -> sp.Basic:
        p = _factored(self._expression(fact.p))
        if p.is_Add or not p.could_extract_minus_sign():
            return _RELATIONS[fact.sense](p, 0, evaluate=False)
        return _RELATIONS[fact.sense](0, -p, evaluate=False).reversed

    def _expression(self, p: check.Polynomial) -> sp.Expr:
        terms = (
            sp.Mul(sympy_rational(fmpq(value)), *(self._symbols[k] for k in monomial))
            for monomial, value in p.items()
        )
        return sp.Add(*terms)

    def _sum(self, facts: list[check.Fact], proof: _Leaf, parts: list[check.Part]) -> sp.Expr:
        """The terms of a leaf, each as its facts times squares."""
        offsets = [
            x - sympy_rational(proof.centre.get(k, fmpq(0))) for k, x in enumerate(self._symbols)
        ]
        summands = []
        for term, part in zip(proof.terms, parts, strict=True):
            basis = [sp.Mul(*(offsets[k] for k in monomial)) for _, _, monomial in part.basis]
            factors = [self._expression(facts[k].p) for k in term.facts]
            if any(facts[k].sense == "==" for k in term.facts):
                multiplier = np.dot([*map(sympy_rational, part.entries)], basis)
                summands.append(sp.Mul(multiplier, *factors))
                continue
            gram = object_array(part.entries)[packing(len(basis))]
            if len(basis) > _MOST_SQUARES:  # Their exact roots would have thousands of digits.
                form = np.dot(basis, np.vectorize(sympy_rational, [object])(gram) @ basis)
                summands.append(sp.Mul(*factors, sp.expand_mul(form)))
                continue
            for weight, row in pivots(gram):
                summands.append(_weighted(weight, sp.Mul(*factors, np.dot(row, basis) ** 2)))
        # Evaluating the sum would mix its terms, and hide why each of them is nonnegative.
        return sp.Add(*summands, evaluate=False)


def _factored(p: sp.Expr) -> sp.Expr:
    """A polynomial in factors, if it is short enough for that to help."""
    return sp.factor(p) if 2 < len(sp.Add.make_args(p)) <= _MOST_FACTORED else p


def _weighted(weight: sp.Rational, term: sp.Expr) -> sp.Expr:
    """The product, which SymPy would multiply out if the term is a sum."""
    return sp.Mul(weight, term, evaluate=weight == 1 or not term.is_Add)


def _is_plain(left: sp.Expr, right: sp.Expr) -> bool:
    """Whether the two sides of an identity would look alike to a reader."""
    return bool(not left.is_number and (left == right.doit() or not right.is_Add))


def _places(formulas: Sequence[sp.Basic]) -> str:
    return ", ".join(["{}"] * len(formulas))


def _text(formula: sp.Basic) -> str:
    return f"{formula.lhs} = {formula.rhs}" if isinstance(formula, sp.Eq) else str(formula)
