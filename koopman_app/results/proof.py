"""A controller's claims as SOS programs, and the check of their proof, which needs no solver."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat

import sosmodel as sm
from koopman_app.arrays import Floats, Ints, Rationals, exact
from koopman_app.errors import ProofFailure
from koopman_app.inputs.spec import Spec
from koopman_app.paper.condition import Entry, Rate
from koopman_app.paper.lemma1 import Sigma
from koopman_app.paper.variants import Formulation, Plan, printed_plan
from koopman_app.results.conditioned import Decrease, require_input_limits
from koopman_app.results.controller import Controller


@dataclass(frozen=True, eq=False)
class Proof:
    """All that checking a controller needs, besides the spec and the data.

    `member` shows that the consistent set is not empty, `samples` have multipliers, and
    `transform` is the conditioning, if any. The certificates are for the programs of `Claims`.
    """

    plan: Plan
    member: Floats
    samples: Ints
    transform: Floats | None
    decrease: sm.Certificate
    limits: sm.Certificate
    contains: sm.Certificate | None = None


def corners(spec: Spec) -> list[Rationals]:
    """The corners of design.contains, exactly, as deviations from the equilibrium."""
    box, centre = spec.design.contains, spec.system.states.equilibrium
    if box is None:
        return []
    return [np.array(c) for c in itertools.product(*(exact(box) - exact(centre)[:, None]))]


class Claims:
    """What a controller claims, with H = P^-1 and L = K H as exact constants."""

    def __init__(self, formulation: Formulation, controller: Controller) -> None:
        self.formulation, self.controller = formulation, controller
        inverse = fmpq_mat(exact(controller.P).tolist())
        if (controller.P != controller.P.T).any() or not inverse.det():
            raise ProofFailure("the matrix of V is not symmetric and invertible")
        self._H = np.array(inverse.inv().tolist(), dtype=object)
        monomials = [
            sp.Mul(*map(sp.Pow, formulation.arguments, row))
            for row in controller.exponents.tolist()
        ]
        self.H = sm.PolyMatrix(self._H)
        self.L = sm.weighted_sum(monomials, controller.gains) @ self.H

    @property
    def rate(self) -> Rate:
        """rho for the global condition, else the contraction."""
        if self.formulation.is_global:
            return Rate(rho=sp.Rational(self.controller.rho))
        return Rate(contraction=sp.Rational(self.controller.contraction))

    def decrease(self, sigma: Sigma, samples: Ints, transform: Floats | None) -> sm.Program:
        """V decreases as claimed."""
        program = sm.Program(self.formulation.indeterminates)
        form = Decrease(self.formulation, sigma, samples, transform)
        form.require(program, self.H, self.L, self.rate)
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
        formulation, region, widths = self.formulation, None, exact(self.formulation.half_widths)
        box_level: fmpq = min(widths**2 / np.abs(self._H.diagonal()[: len(widths)]))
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
        if (np.abs(points) > exact(formulation.half_widths)).any():
            raise ProofFailure("design.contains reaches beyond the region")
        if formulation.size == Z.shape[1]:
            if any(c @ exact(self.controller.P) @ c > level for c in points):
                raise ProofFailure("a corner of design.contains is outside the certified set")
            return None
        program = sm.Program(formulation.indeterminates)
        W = program.symmetric_matrix("W", Z.shape[1])
        program.require([W >> np.outer(c, c) for c in points], name="corner")
        program.require_sos(
            self.H * level - Z @ W @ Z.T, formulation.domain, name="design.contains"
        )
        return program


def check(formulation: Formulation, sigma: Sigma, controller: Controller, proof: Proof) -> None:
    """Raise ProofFailure unless the proof establishes every claim of the controller and spec."""
    check_numbers(formulation, sigma, controller, proof)
    claims = Claims(formulation, controller)
    for program, certificate in (
        (claims.contains(), proof.contains),
        (claims.decrease(sigma, proof.samples, proof.transform), proof.decrease),
        (claims.limits(), proof.limits),
    ):
        if program is None:
            continue
        if certificate is None:
            raise ProofFailure("design.contains has no certificate")
        if not (verdict := program.verify(certificate)).proved:
            raise ProofFailure(verdict.reason)


def check_numbers(
    formulation: Formulation, sigma: Sigma, controller: Controller, proof: Proof
) -> None:
    """The parts of `check` that are not SOS programs."""
    request, rho, contraction = formulation.spec.design, controller.rho, controller.contraction
    degree = printed_plan(formulation.spec).degree if formulation.is_global else request.degree
    if not sigma.contains(proof.member):
        raise ProofFailure(
            "the stored model does not fit the data, so the consistent set may be empty"
        )
    if proof.transform is not None and not fmpq_mat(exact(proof.transform).tolist()).det():
        raise ProofFailure("the conditioning is not invertible")
    if not (0 <= contraction < 1 and 0 < controller.level < math.inf):
        raise ProofFailure("the contraction is not below 1, or the level is not positive")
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
