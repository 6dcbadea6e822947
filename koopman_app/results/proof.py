"""A controller's claims as SOS programs, and the check of their proof, which needs no solver."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from flint import fmpq_mat

import sosmodel as sm
from koopman_app.arrays import Floats, Ints, Rationals, exact
from koopman_app.conditions.decrease import Decrease, require_input_limits, state_limits
from koopman_app.conditions.formulation import Formulation, Plan, formulate, printed_plan
from koopman_app.conditions.lopsided import follows
from koopman_app.conditions.row_decrease import RowDecrease, RowProof, checked_hull
from koopman_app.data.dataset import Dataset
from koopman_app.errors import ProofFailure
from koopman_app.paper.condition10 import Entry, Rate
from koopman_app.paper.lemma1 import Sigma
from koopman_app.results.controller import Controller
from koopman_app.spec.spec import Spec

Form = Decrease | RowDecrease


@dataclass(frozen=True, eq=False)
class Proof:
    """All that checking a controller needs, besides the spec and the data.

    `member` shows that the consistent set is not empty, `samples` have multipliers, and
    `transform` is the conditioning, if any. The certificates are for the programs of `Claims`.
    With a lean or a floor, they are about the contraction and excess in `stretched`. A bound for
    each row has `rows` in place of samples and a transform.
    """

    plan: Plan
    member: Floats
    samples: Ints
    transform: Floats | None
    decrease: sm.Certificate
    limits: sm.Certificate
    contains: sm.Certificate | None = None
    stretched: tuple[float, float] | None = None
    rows: RowProof | None = None


def corners(spec: Spec) -> list[Rationals]:
    """The corners of design.contains, exactly, as deviations from the equilibrium."""
    box, centre = spec.design.contains, spec.system.states.equilibrium
    if box is None:
        return []
    return [np.array(c) for c in itertools.product(*(exact(box) - exact(centre)[:, None]))]


def held_corners(formulation: Formulation) -> list[Rationals]:
    """`corners`, as the psi that V is quadratic in."""
    points = corners(formulation.spec)
    if not formulation.plan.lean:
        return points
    if min((scales := [1 + exact(formulation.plan.lean) @ c for c in points]), default=1) <= 0:
        raise ProofFailure("design.contains reaches a pole of V")
    return [c / s for c, s in zip(points, scales, strict=True)]


class Claims:
    """What a controller claims, with H = P^-1 and L = K H as exact constants."""

    def __init__(self, formulation: Formulation, controller: Controller) -> None:
        self.formulation, self.controller = formulation, controller
        inverse = fmpq_mat(exact(controller.P).tolist())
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
        """rho for the global condition, else the contraction."""
        if self.formulation.is_global:
            return Rate(rho=sp.Rational(self.controller.rho))
        return Rate(contraction=sp.Rational(self.controller.contraction))

    def decrease(self, form: Form, stretched: tuple[Entry, Entry] | None) -> sm.Program:
        """V decreases as claimed, or by this contraction and excess."""
        program = sm.Program(self.formulation.indeterminates)
        form.require(program, self.H, self.L, Rate(None, *stretched) if stretched else self.rate)
        return program

    def limits(self) -> sm.Program:
        """V and d are positive, and up to the level, states and inputs stay in their boxes."""
        formulation = self.formulation
        program = sm.Program(formulation.indeterminates)
        program.require_sos(formulation.d, on=formulation.domain, strict=True, name="denominator")
        program.require_sos(self.H, strict=True, name="H")
        if formulation.is_global:
            program.require(self.H >> sm.eye(formulation.size), name="H >= I")
        self.require_boxes(program, 1 / sp.Rational(self.controller.level))
        return program

    def require_boxes(self, program: sm.Program, inverse_level: Entry) -> None:
        """On {V <= level}, the state stays in its box and the region, and the input in its box."""
        formulation, region = self.formulation, None
        pairs = [(a.to_sympy(exact=True), b) for a, b in state_limits(formulation, self.H)]
        box_level = min(b / abs(sp.Matrix([a])[0]) for a, b in pairs)
        if formulation.is_global:
            region = [formulation.z.T @ self.controller.P @ formulation.z <= box_level]
        require_input_limits(program, formulation, self.H, self.L, inverse_level, region)
        program.require(sm.PolyMatrix(inverse_level) * box_level >= 1, name="state box")

    def contains(self) -> sm.Program | None:
        """V <= level on design.contains. Where its corners decide that, they are checked here.

        Else z = Z x, and ``level H >= Z W Z'`` puts an ellipsoid around the corners inside the set.
        """
        formulation, level = self.formulation, exact(self.controller.level).item()
        points, Z = corners(formulation.spec), formulation.lifted
        if not points or Z is None:
            return None
        below, above = exact(formulation.sides.T)
        if ((points < -below) | (points > above)).any():
            raise ProofFailure("design.contains reaches beyond the region")
        if formulation.size == Z.shape[1]:
            if any(c @ exact(self.controller.P) @ c > level for c in held_corners(formulation)):
                raise ProofFailure("a corner of design.contains is outside the certified set")
            return None
        program = sm.Program(formulation.indeterminates)
        W = program.symmetric_matrix("W", Z.shape[1])
        program.require([W >> np.outer(c, c) for c in points], name="corner")
        program.require_sos(
            self.H * level - Z @ W @ Z.T, formulation.domain, name="design.contains"
        )
        return program


def check(spec: Spec, data: Dataset, controller: Controller, proof: Proof) -> None:
    """Raise ProofFailure unless the proof establishes every claim of the controller and spec."""
    form = _form(spec, data, proof)
    _check_numbers(form.formulation, controller, proof)
    claims = Claims(form.formulation, controller)
    for program, certificate in (
        (claims.contains(), proof.contains),
        (claims.decrease(form, proof.stretched), proof.decrease),
        (claims.limits(), proof.limits),
    ):
        if program is None:
            continue
        if certificate is None:
            raise ProofFailure("design.contains has no certificate")
        if not (verdict := program.verify(certificate)).proved:
            raise ProofFailure(verdict.reason)


def _form(spec: Spec, data: Dataset, proof: Proof) -> Form:
    """The condition, once it is shown to be about some model."""
    if proof.rows is not None:
        bound = proof.rows.assumption.bound
        hull = checked_hull(spec, data, proof.member, proof.rows)
        if bound.offset.any() and proof.stretched is None:
            raise ProofFailure("the bound has an offset, and the proof no excess")
        return RowDecrease(formulate(replace(spec, system=bound.system), proof.plan), bound, *hull)
    if not (sigma := Sigma(spec, data)).contains(proof.member):
        raise ProofFailure(
            "the stored model does not fit the data, so the consistent set may be empty"
        )
    if proof.transform is not None and not fmpq_mat(exact(proof.transform).tolist()).det():
        raise ProofFailure("the conditioning is not invertible")
    return Decrease(formulate(spec, proof.plan), sigma, proof.samples, proof.transform)


def _check_numbers(formulation: Formulation, controller: Controller, proof: Proof) -> None:
    request, rho, contraction = formulation.spec.design, controller.rho, controller.contraction
    degree = printed_plan(formulation.spec).degree if formulation.is_global else request.degree
    if (None if controller.lean is None else tuple(controller.lean)) != proof.plan.lean:
        raise ProofFailure("V has another lean than its proof")
    if not (0 <= contraction < 1 and 0 < controller.level < math.inf):
        raise ProofFailure("the contraction is not below 1, or the level is not positive")
    stretched, excess = map(sp.Rational, proof.stretched or (contraction, 0))
    floor, stretch = sp.Rational(controller.floor), sp.Rational(proof.plan.stretch)
    if (formulation.is_global and proof.stretched) or not follows(
        contraction=sp.Rational(contraction), floor=floor,
        stretched=stretched, excess=excess, stretch=stretch,
    ):  # fmt: skip
        raise ProofFailure("the contraction and the floor do not follow from what is proved")
    if floor > sp.Rational(min(request.floor, contraction)) * sp.Rational(controller.level):
        raise ProofFailure("the floor is too large a share of the level")
    if not formulation.is_global and rho is not None:
        raise ProofFailure("rho is claimed, which only the global condition proves")
    if formulation.is_global and (
        rho is None or sp.Rational(rho) * (1 - sp.Rational(contraction)) > 1
    ):
        raise ProofFailure("the contraction is below 1 - 1 / rho")
    for key, asked, reached in (
        ("contraction", request.contraction, contraction),
        ("rho", request.rho, rho),
        ("degree", degree, controller.exponents.sum(axis=1).max()),
    ):
        if asked is not None and reached is not None and reached > asked:
            raise ProofFailure(f"the spec asks for a {key} of {asked}, and this has {reached}")
