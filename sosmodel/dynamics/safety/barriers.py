"""A barrier: an invariant with unknown coefficients, which the end of a run cannot meet."""

from collections.abc import Sequence
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly

from sosmodel import check
from sosmodel.deadline import Deadline
from sosmodel.dynamics.flow import at_origin
from sosmodel.dynamics.safety.cuts import Invariant
from sosmodel.dynamics.safety.emptiness import Prover
from sosmodel.dynamics.safety.premises import Premise
from sosmodel.evidence.certificate import Certificate
from sosmodel.goals.goal import Fact, degree_of, to_checker
from sosmodel.modelling.program import Program, first_certificate
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.search.effort import Effort


class Template(NamedTuple):
    """A barrier B is to be a combination of the `basis`, with ``B' >= cofactor * B``."""

    basis: Sequence[fmpq_mpoly]
    cofactor: fmpq_mpoly


class Barrier(NamedTuple):
    """An invariant, and the argument against the run that knows it."""

    invariant: Invariant
    end: check.Never


def find_barrier(
    run: check.Run, prover: Prover, template: Template, deadline: Deadline
) -> Barrier | None:
    """Find a B that is not negative at the start, stays so, and is negative at the end."""
    flow = prover.flow
    program = Program(flow.symbols)
    basis = PolyMatrix([flow.matrix(p) for p in template.basis])
    B = (program.matrix("B", 1, len(template.basis)) @ basis)[0, 0]
    surplus = flow.unknown_rate(B) - flow.matrix(template.cofactor) * B
    first, last = _order_for(run.start, prover), _order_for(run.end, prover)
    at_start = [Premise(program, prover, B, known, first) for known in run.where(run.start)]
    along = [Premise(program, prover, surplus, known) for known in run.where([])]
    at_end = [_Negative(program, prover, B, known, last) for known in run.where(run.end)]
    if (certificate := first_certificate(program, Effort(deadline=deadline))) is None:
        return None

    p = flow.polynomial(program.substitute(certificate, B))
    failing, holding = run.failing(to_checker(p), ">="), run.holding(to_checker(p), ">=")
    shrinking = run.shrinking(to_checker(p), to_checker(template.cofactor))
    invariant = Invariant(
        p,
        ">=",
        template.cofactor,
        _denials(at_start, certificate, failing.where(failing.start)),
        _denials(along, certificate, run.where(shrinking)),
    )
    ends = zip(at_end, holding.where(run.end), strict=True)
    proofs = [premise.proof(certificate, facts, p) for premise, facts in ends]
    return Barrier(invariant, check.Never(at_start=False, proofs=proofs))


class _Negative:
    """Requires that -B is at least a mean of 1 and of the strict facts, with unknown weights.

    So B is negative on the set, but may tend to 0 at an edge that the set leaves out.
    """

    def __init__(
        self,
        program: Program,
        prover: Prover,
        B: PolyMatrix,
        known: Sequence[check.Fact],
        order: int,
    ) -> None:
        self._program, self._flow = program, prover.flow
        strict = [fact for fact in prover.goal(known).conditions if fact.sense == ">"]
        self._strict = [fact for fact in strict if degree_of(fact.p) <= B.degree]
        part = len(program.constraints)  # Only to make the names distinct.
        self._weights = [program.scalar(f"weight {part}.{k}") for k in range(len(self._strict))]
        constant = 1 - sum(self._weights, PolyMatrix(0))
        for weight in [*self._weights, constant] if self._weights else []:
            program.require(weight >= 0)
        pairs = zip(self._weights, self._strict, strict=True)
        mean = sum((weight * self._flow.matrix(p) for weight, (p, _) in pairs), constant)
        self._premise = Premise(program, prover, -B - mean, known, order)

    def proof(
        self, certificate: Certificate, facts: Sequence[check.Fact], B: fmpq_mpoly
    ) -> check.Proof:
        values = (self._program.substitute(certificate, weight) for weight in self._weights)
        weights = [at_origin(self._flow.polynomial(value)) for value in values]
        mean = [(None, fmpq(1) - sum(weights)), *zip(self._strict, weights, strict=True)]
        positive = [(fact, weight) for fact, weight in mean if weight > 0]
        return self._premise.proof(certificate, facts, [*positive, (Fact(B, ">="), fmpq(1))])


def _order_for(facts: Sequence[check.Fact], prover: Prover) -> int:
    """The least order of a relaxation that leaves none of these facts out."""
    return max([1, *((degree_of(p) + 1) // 2 for p, _ in prover.goal(facts).conditions)])


def _denials(
    premises: Sequence[Premise], certificate: Certificate, parts: Sequence[Sequence[check.Fact]]
) -> list[check.Proof]:
    pairs = zip(premises, parts, strict=True)
    return [premise.denial(certificate, facts) for premise, facts in pairs]
