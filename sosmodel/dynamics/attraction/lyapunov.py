"""The bilinear program for a region of attraction, and the checker's proofs from its solution."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly

from sosmodel import check
from sosmodel.deadline import Deadline
from sosmodel.dynamics.attraction.linearisation import Quadratic
from sosmodel.dynamics.flow import Flow, at_origin, power_of_two
from sosmodel.evidence.certificate import Certificate
from sosmodel.evidence.feasibility import WORK
from sosmodel.goals.goal import in_ring, multiple, product, to_checker
from sosmodel.modelling.program import Program, solve_from
from sosmodel.polynomials.bases import monomial_count
from sosmodel.polynomials.matrix import PolyMatrix, Relation
from sosmodel.proving.polynomial.putinar import terms_of

# The theorem's premises are strict. These margins are small enough to cost the region 0.1% or so.
_LEAST_CURVATURE = fmpq(1, 2**14)  # of V, in units in which the first region is about a unit ball
_LEAST_DECAY = fmpq(1, 2**14)  # of V, as a part of the linearisation's
_LEAST_DENOMINATOR = fmpq(1, 2**10)  # as a part of its value at the equilibrium
_SMALL_GRAM = 40  # rows. Up to here, multipliers of a higher degree cost little time
# The places of the facts in each of `check.Attraction.faults`: the set that the premise is about,
# how it fails there, and for the decrease also that V does not fall. The circles follow.
_WITHIN, _FAILS, _NOT_FALLING = range(3)


class ProvedRegion(NamedTuple):
    """A claim with a proof for each premise, its V in local coordinates, and how it was found."""

    claim: check.Attraction
    proofs: list[check.Proof]
    local_V: fmpq_mpoly
    reason: str


class LyapunovProgram:
    """The program for V and the largest level of a shape in ``V <= 1``, in local coordinates.

    If the field is not exactly 0 at the centre, the program leaves out that tiny constant.
    The proof then pays for it with a floor, below which V need not fall.
    """

    def __init__(self, start: Quadratic, flow: Flow, shape: fmpq_mpoly, degree: int) -> None:
        self._start, self._shape = start, shape
        self._frame, self._system = start.chart.frame, start.chart.system.stated
        local = self._frame.local_flow(flow)
        self._is_exact = not any(map(at_origin, local.field))
        self._flow = Flow([rate - at_origin(rate) for rate in local.field])
        self._clock = 1 / power_of_two(start.decay)
        self._poles = [self._local(base) for base in self._system.denominators()]
        self._distance = _LEAST_CURVATURE * sum(z * z for z in local.ring.gens())
        self._program = Program(self._flow.symbols)
        self._V = self._program.polynomial("V", (2, degree))
        self._size = self._program.scalar("size")
        self._state_premises()

    def solve(self, deadline: Deadline) -> ProvedRegion | str:
        """The best region that a local search proves in time, or why there is none."""
        first = self._flow.matrix(self._start.polynomial)
        solution = solve_from(self._program, {self._V: first}, deadline)
        if not solution or (certificate := solution.certificate) is None:
            return solution.reason
        V = self._flow.polynomial(self._program.substitute(certificate, self._V))
        size = at_origin(self._flow.polynomial(self._program.substitute(certificate, self._size)))
        claim = check.Attraction(
            self._system,
            self._frame.centre,
            [_LEAST_CURVATURE / unit**2 for unit in self._frame.scale],
            to_checker(self._frame.restored(V)),
            fmpq(0),
            to_checker(self._frame.restored(self._shape)),
            size,
        )
        proofs = self._proofs(certificate)
        if not self._is_exact:
            floor, proofs[2] = self._with_floor(claim, certificate)
            claim = claim._replace(floor=floor)
        restored = [self._frame.restored_proof(proof) for proof in proofs]
        return ProvedRegion(claim, restored, V, solution.reason)

    def _state_premises(self) -> None:
        V, matrix = self._V, self._flow.matrix
        circles = [Relation(matrix(self._local(h)), "==") for h, _ in self._system.circles()]
        inside = [V <= 1, *circles]
        fall = -self._clock * self._flow.unknown_rate(V) - _LEAST_DECAY * V
        within_shape = [matrix(self._shape) <= self._size, *circles]
        self._program.require_sos(1 - V, on=within_shape, name="shape")
        self._program.require_sos(V - matrix(self._distance), on=circles, name="positive")
        self._program.require_sos(fall, on=inside, order=self._order(fall), name="falling")
        for k, pole in enumerate(self._poles):
            clearance = matrix(pole / at_origin(pole) - _LEAST_DENOMINATOR)
            order = self._order(clearance)
            self._program.require_sos(clearance, on=inside, order=order, name=f"pole {k}")
        self._program.maximize(self._size)

    def _order(self, p: PolyMatrix) -> int:
        """For a premise on ``V <= 1``, whose multiplier may have to vanish at the equilibrium."""
        order = max(math.ceil(p.degree / 2), self._V.degree // 2 + 1)
        is_small = monomial_count(len(self._flow.field), order + 1) <= _SMALL_GRAM
        return order + is_small

    def _proofs(self, certificate: Certificate) -> list[check.Proof]:
        """Turn a certificate into a proof against each of `check.Attraction.faults`."""
        one = fmpq(1)
        centre, terms = self._falling(certificate)
        proofs: list[check.Proof] = [
            check.Identity(
                (_FAILS,), one, *self._terms(certificate, "shape", [_WITHIN], circles_from=2)
            ),
            check.Identity(
                (_FAILS,), one, *self._terms(certificate, "positive", [], circles_from=2)
            ),
            check.Identity((_FAILS,), _LEAST_DECAY, centre, terms),
        ]
        for k, pole in enumerate(self._poles):
            centre, terms = self._terms(certificate, f"pole {k}", [_WITHIN], circles_from=2)
            terms.append(multiple(_FAILS, self._flow.ring.constant(-1 / at_origin(pole))))
            proofs.append(check.Identity((), _LEAST_DENOMINATOR, centre, terms))
        return proofs

    def _falling(self, certificate: Certificate) -> tuple[dict[int, fmpq], list[check.Term]]:
        """Terms that add up to the least decay times -V, but for the constant that was left out."""
        centre, terms = self._terms(certificate, "falling", [_WITHIN], circles_from=3)
        return centre, [*terms, product([_NOT_FALLING], self._clock)]

    def _with_floor(
        self, claim: check.Attraction, certificate: Certificate
    ) -> tuple[fmpq, check.Proof]:
        """A floor above which the least decay outweighs the field's constant; and the proof."""
        facts = [check.Fact(to_checker(self._local(p)), sense) for p, sense in claim.faults()[2]]
        near = to_checker(
            1 - self._distance
        )  # This follows from V <= 1, and bounds every variable.
        centre, terms = self._terms(certificate, "positive", [], circles_from=3)
        facts.append(check.Fact(near, ">="))
        far = len(facts) - 1  # The other side of the split has its denial in the same place.
        not_far = check.Identity((far,), fmpq(1), centre, [*terms, product([_WITHIN])])
        centre, terms = self._falling(certificate)
        charged = check.Charged(centre, [*terms, product([_FAILS], _LEAST_DECAY)])
        shortfall = -check.least_left(facts, charged, check.ranges(facts), WORK)
        floor = power_of_two(2 * float(shortfall / _LEAST_DECAY))
        return floor, check.Split(near, not_far, charged)

    def _terms(
        self, certificate: Certificate, name: str, inequalities: Sequence[int], circles_from: int
    ) -> tuple[dict[int, fmpq], list[check.Term]]:
        """A premise's certificate, given the numbers of its conditions among the facts."""
        circles = range(circles_from, circles_from + len(self._system.circles()))
        return terms_of(certificate, name, [(), *((k,) for k in (*inequalities, *circles))])

    def _local(self, p: check.Polynomial) -> fmpq_mpoly:
        return self._frame.local(in_ring(p, self._frame.ring))
