"""From a solved trial to a controller in floats, and a proof about that very controller."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.errors import ProofFailure
from koopman_app.results.controller import Controller
from koopman_app.results.proof import Claims, Proof, check_numbers
from koopman_app.synthesis.conditioning import conditioning
from koopman_app.synthesis.trial import Synthesis, Trial


def certify(synthesis: Synthesis, trial: Trial) -> tuple[Controller, Proof]:
    """The trial's controller at its highest level, with its proof; or ProofFailure."""
    synthesis.progress("proving the result")
    if trial.solution.solver == "native" and not trial.solution.proved:
        with suppress(ProofFailure):  # Its points are well inside the cone, as a rule.
            return _proved(synthesis, trial)
    # The exact point has room to be rounded, and true zeros where the structure forces them.
    return _proved(synthesis, replace(trial, solution=trial.solution.prove()))


def _proved(synthesis: Synthesis, trial: Trial) -> tuple[Controller, Proof]:
    formulation, consistent, solver = trial.formulation, synthesis.consistent, synthesis.solver
    controller, samples, transform = _rounded(trial), trial.form.samples, trial.form.transform
    claims, hint = Claims(formulation, controller), trial.solution.certificate
    assert hint is not None
    # The trial's certificate usually survives the rounding of P and K.
    decrease = claims.decrease(consistent, samples, transform).verify(hint)
    if not decrease.proved:
        transform = conditioning(formulation, consistent)
        decrease = claims.decrease(consistent, samples, transform).solve(solver)
    certificate = _certificate(decrease, "V decreases as condition (10) asks")

    controller = replace(controller, level=_highest_level(claims, solver))
    claims = Claims(formulation, controller)
    limits = _certificate(claims.limits().solve(solver), "H and the limits hold")
    contains = None
    if (program := claims.contains()) is not None:
        contains = _certificate(program.solve(solver), "design.contains is certified")
    proof = Proof(
        formulation.plan, consistent.centre, samples, transform, certificate, limits, contains
    )
    check_numbers(formulation, consistent, controller, proof)
    return controller, proof


def _certificate(solution: sm.Solution, claim: str) -> sm.Certificate:
    if not solution.proved or solution.certificate is None:
        raise ProofFailure(f"it is not shown that {claim} ({solution.status}: {solution.reason})")
    return solution.certificate


def _rounded(trial: Trial) -> Controller:
    formulation, H = trial.formulation, trial.value(trial.H)
    if not (least := float(np.linalg.eigvalsh(H)[0])) > 0:
        raise ProofFailure("H is not positive definite")
    P, symbols = np.linalg.inv(H), formulation.arguments
    basis = sm.monomials(symbols, formulation.plan.degree)
    exponents = np.array([[sp.degree(m, x) for x in symbols] for m in basis], dtype=np.int64)
    L = trial.solution.substitute(trial.L)
    gains = np.array([L.coefficient(monomial).evaluate() @ P for monomial in basis])
    rho, contraction = None, float(trial.value(trial.rate.contraction))
    if trial.rate.rho is not None:
        # The condition is homogeneous, so scaling gives H >= I where the goal did not.
        scale = least if formulation.spec.design.objective == "region" else min(least, 1.0)
        P, rho = P * scale * (1 - 1e-12), float(trial.value(trial.rate.rho)) / scale
        contraction = 1 - 1 / rho + 2 * math.ulp(1.0)  # Rounded up, whatever the size of rho.
    return Controller(formulation.spec, (P + P.T) / 2, exponents, gains, 1.0, contraction, rho)


def _highest_level(claims: Claims, solver: str) -> float:
    """A little under the highest level at which the states and inputs stay in their boxes."""
    program = sm.Program(claims.formulation.indeterminates)
    inverse_level = program.scalar("1 / level")
    claims.require_boxes(program, inverse_level)
    program.minimize(inverse_level)
    best = program.solve(solver, tolerance=2e-5, prove=False)
    if best.value is None:
        raise ProofFailure(f"no level keeps the inputs in their box: {best.reason}")
    return float(f"{0.9999 / best.value:.6g}")
