"""A controller's claims as SOS programs, and the check of their proof, which needs no solver."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp
from flint import fmpq_mat

import sosmodel as sm
from koopman_app.lab.conditions.decrease import Decrease, SampleDecrease
from koopman_app.lab.conditions.formulation import (
    Candidate,
    Formulation,
    Plan,
    formulate,
    printed_plan,
)
from koopman_app.lab.conditions.limits import (
    corners,
    held_corners,
    require_input_limits,
    state_limits,
)
from koopman_app.lab.conditions.lopsided import follows
from koopman_app.lab.conditions.regional import Rate
from koopman_app.lab.conditions.row_decrease import RowDecrease
from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.data.lifted import LiftedSigma
from koopman_app.lab.errors import ProofFailure
from koopman_app.lab.results.assumption import Assumption, checked_hull
from koopman_app.lab.results.controller import Controller
from koopman_app.lab.spec.spec import Spec, is_given
from koopman_app.lab.spec.system import System
from koopman_app.paper.condition10 import Entry
from sosmodel.support import Floats, Ints, rationals


@dataclass(frozen=True, eq=False, kw_only=True)
class Models:
    """What a proof says about the models that fit the data.

    Attributes
    ----------
    member
        One of them. Without one, every guarantee would be vacuous.
    samples, transform
        Under the paper's bound: the samples that have multipliers, and the congruence, if any.
    assumption
        Under a bound for each row: that bound, and what speaks for it.
    """

    member: Floats
    samples: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    transform: Floats | None = None
    assumption: Assumption | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Proof(Models):
    """All that checking a controller needs, besides the spec and the data.

    Attributes
    ----------
    plan
        The degrees and the region.
    decrease, limits, contains
        The certificates for the programs of `Claims`.
    stretched
        With a lean or a floor: the contraction and the excess that `decrease` is about.
    """

    plan: Plan
    decrease: sm.Certificate
    limits: sm.Certificate
    contains: sm.Certificate | None = None
    stretched: tuple[float, float] | None = None


class Claims:
    """What a controller claims, with H = P^-1 and L = K H as exact constants."""

    def __init__(self, formulation: Formulation, controller: Controller) -> None:
        self.formulation, self.controller = formulation, controller
        inverse = fmpq_mat(rationals(controller.P).tolist())
        if (controller.P != controller.P.T).any() or not inverse.det():
            raise ProofFailure("the matrix of V is not symmetric and invertible")
        monomials = [
            sp.Mul(*map(sp.Pow, formulation.arguments, row))
            for row in controller.exponents.tolist()
        ]
        self.H = sm.PolyMatrix(np.array(inverse.inv().tolist(), dtype=object))
        self.L = sm.weighted_sum(monomials, controller.gains) @ self.H

    @property
    def rate(self) -> Rate:
        """The claimed rate: rho for the global condition, and else the contraction."""
        if self.formulation.is_global:
            return Rate(rho=sp.Rational(self.controller.rho))
        return Rate(contraction=sp.Rational(self.controller.contraction))

    def candidate(self) -> Candidate:
        """A new program about this H and L."""
        program = sm.Program(self.formulation.indeterminates)
        return Candidate(self.formulation, program, self.H, self.L)

    def decrease(self, condition: Decrease, stretched: tuple[float, float] | None) -> sm.Program:
        """The program for: V decreases as claimed, or by the `stretched` contraction and excess."""
        candidate = self.candidate()
        condition.require(candidate, self.rate if stretched is None else Rate(None, *stretched))
        return candidate.program

    def limits(self) -> sm.Program:
        """The program for: V and d are positive, and up to the level the boxes are kept."""
        candidate = self.candidate()
        formulation, program, H, _ = candidate
        program.require_sos(formulation.d, on=formulation.domain, strict=True, name="denominator")
        program.require_sos(H, strict=True, name="H")
        if formulation.is_global:
            program.require(H >> sm.eye(formulation.size), name="H >= I")
        self.require_boxes(candidate, 1 / sp.Rational(self.controller.level))
        return program

    def require_boxes(self, candidate: Candidate, inverse_level: Entry) -> None:
        """Require that on {V <= level} the state keeps to its box and region, and u to its box."""
        formulation, program, H, _ = candidate
        box_level = min(
            room / abs(size[0, 0].to_sympy(exact=True))
            for size, room in state_limits(formulation, H)
        )
        region = None
        if formulation.is_global:
            region = [formulation.z.T @ self.controller.P @ formulation.z <= box_level]
        require_input_limits(candidate, inverse_level, region)
        program.require(sm.PolyMatrix(inverse_level) * box_level >= 1, name="state box")

    def contains(self) -> sm.Program | None:
        """V <= level on design.contains. Where its corners decide that, they are checked here.

        Else z = Z x, and ``level H >= Z W Z'`` puts an ellipsoid around the corners inside the set.
        """
        formulation = self.formulation
        level = rationals(self.controller.level).item()
        points = corners(formulation.spec)
        Z = formulation.lifted
        if not points or Z is None:
            return None
        below, above = rationals(formulation.sides.T)
        if ((points < -below) | (points > above)).any():
            raise ProofFailure("design.contains reaches beyond the region")
        if formulation.size == Z.shape[1]:
            if any(c @ rationals(self.controller.P) @ c > level for c in held_corners(formulation)):
                raise ProofFailure("a corner of design.contains is outside the certified set")
            return None
        program = sm.Program(formulation.indeterminates)
        W = program.symmetric_matrix("W", Z.shape[1])
        program.require([W >> np.outer(c, c) for c in points], name="corner")
        program.require_sos(
            self.H * level - Z @ W @ Z.T, formulation.domain, name="design.contains"
        )
        return program


@sm.literal_floats()  # Every claim is about the very floats that are stored.
def check_proof(spec: Spec, data: Dataset, controller: Controller, proof: Proof) -> None:
    """Raise ProofFailure unless the proof establishes every claim of the controller and spec."""
    decrease = _checked_decrease(spec, data, proof)
    _check_plant(decrease.formulation.spec.system, controller, proof)
    _check_rate(decrease.formulation, controller, proof)
    _check_requests(decrease.formulation, controller)
    claims = Claims(decrease.formulation, controller)
    if (contains := claims.contains()) is not None:
        if proof.contains is None:
            raise ProofFailure("design.contains has no certificate")
        _require_proved(contains, proof.contains)
    _require_proved(claims.decrease(decrease, proof.stretched), proof.decrease)
    _require_proved(claims.limits(), proof.limits)


def _require_proved(program: sm.Program, certificate: sm.Certificate) -> None:
    verdict = program.verify(certificate)
    if not verdict.proved:
        raise ProofFailure(verdict.reason)


def _checked_decrease(spec: Spec, data: Dataset, proof: Proof) -> Decrease:
    """The constraint that the proof is about, once some model is shown to fit the data."""
    if proof.assumption is not None:
        bound = proof.assumption.bound
        centre, spread = checked_hull(spec, data, proof.assumption)
        if bound.offset.any() and proof.stretched is None:
            raise ProofFailure("the bound has an offset, and the proof no excess")
        formulation = formulate(replace(spec, system=bound.system), proof.plan)
        return RowDecrease(formulation, bound, centre, spread)
    sigma = LiftedSigma(spec, data)
    if not sigma.contains(proof.member):
        raise ProofFailure(
            "the stored model does not fit the data, so the consistent set may be empty"
        )
    if proof.transform is not None and not fmpq_mat(rationals(proof.transform).tolist()).det():
        raise ProofFailure("the conditioning is not invertible")
    return SampleDecrease(formulate(spec, proof.plan), sigma, proof.samples, proof.transform)


def _check_plant(system: System, controller: Controller, proof: Proof) -> None:
    """The controller must have the equilibrium, the memory and the model of its proof."""
    controlled_system, assumption = controller.spec.system, proof.assumption
    memory, proved = (() if s.memory is None else s.memory for s in (controlled_system, system))
    if not (
        np.array_equal(controlled_system.equilibrium, system.equilibrium)
        and np.array_equal(memory, proved)
        and controller.assumption is assumption
        and (assumption is None or np.array_equal(assumption.member, proof.member))
    ):
        raise ProofFailure("the controller is about another plant than its proof")


def _check_rate(formulation: Formulation, controller: Controller, proof: Proof) -> None:
    """The contraction, the floor and rho must follow from the rate that is proved."""
    lean = None if controller.lean is None else tuple(controller.lean)
    if lean != proof.plan.lean:
        raise ProofFailure("V has another lean than its proof")
    if not (0 <= controller.contraction < 1 and 0 < controller.level < math.inf):
        raise ProofFailure("the contraction is not below 1, or the level is not positive")

    contraction = sp.Rational(controller.contraction)
    stretched, excess = map(sp.Rational, proof.stretched or (contraction, 0))
    does_follow = follows(
        contraction=contraction,
        floor=sp.Rational(controller.floor),
        stretched=stretched,
        excess=excess,
        stretch=sp.Rational(proof.plan.stretch),
    )
    if not does_follow or (formulation.is_global and proof.stretched):
        raise ProofFailure("the contraction and the floor do not follow from what is proved")

    if not formulation.is_global:
        if controller.rho is not None:
            raise ProofFailure("rho is claimed, which only the global condition proves")
    elif controller.rho is None or sp.Rational(controller.rho) * (1 - contraction) > 1:
        raise ProofFailure("the contraction is below 1 - 1 / rho")


def _check_requests(formulation: Formulation, controller: Controller) -> None:
    """What the spec asks for is claimed too."""
    request = formulation.spec.design
    # A floor above contraction * level would leave nothing of the contraction to claim.
    is_open = formulation.spec.from_data and not is_given(formulation.spec, "design.floor")
    share = sp.Rational(min(1 if is_open else request.floor, controller.contraction))
    if sp.Rational(controller.floor) > share * sp.Rational(controller.level):
        raise ProofFailure("the floor is too large a share of the level")
    degree = printed_plan(formulation.spec).degree if formulation.is_global else request.degree
    for key, asked, reached in (
        ("contraction", request.contraction, controller.contraction),
        ("rho", request.rho, controller.rho),
        ("degree", degree, controller.exponents.sum(axis=1).max()),
    ):
        if asked is not None and reached is not None and reached > asked:
            raise ProofFailure(f"the spec asks for a {key} of {asked}, and this has {reached}")
