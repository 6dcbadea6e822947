"""A trial's controller in floats, and the best claims that its rate allows."""

import math
from dataclasses import replace

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.conditions.lopsided import least_share
from koopman_app.errors import ProofFailure
from koopman_app.results.controller import Controller
from koopman_app.rounding import at_least
from koopman_app.spec.spec import Spec
from koopman_app.synthesis.designer import Trial

_FLOOR_OVER_LEAST = 5  # A floor this far above the least costs a fifth of the speed.


def rounded(trial: Trial, spec: Spec) -> Controller:
    """At level 1, with the trial's own rate."""
    formulation, H = trial.formulation, trial.value(trial.H)
    sizes = np.sqrt(np.abs(np.outer(H.diagonal(), H.diagonal())))
    if not (H.diagonal().min() > 0 and np.linalg.eigvalsh(H / sizes)[0] > 0):
        raise ProofFailure("H is not positive definite")
    P, symbols = np.linalg.inv(H / sizes) / sizes, formulation.arguments
    basis = sm.monomials(symbols, formulation.plan.degree)
    exponents = np.array([[sp.degree(m, x) for x in symbols] for m in basis], dtype=np.int64)
    L = trial.solution.substitute(trial.L)
    gains = np.array([L.coefficient(monomial).evaluate() @ P for monomial in basis])
    rho, contraction = None, float(trial.value(trial.rate.contraction))
    if trial.rate.rho is not None:
        # The condition is homogeneous, so scaling gives H >= I where the goal did not.
        least = float(np.linalg.eigvalsh(H)[0])
        scale = least if spec.design.objective == "region" else min(least, 1.0)
        P, rho = P * scale * (1 - 1e-12), float(trial.value(trial.rate.rho)) / scale
        contraction = 1 - 1 / rho + 2 * math.ulp(1.0)  # Rounded up, whatever the size of rho.
    lean = None if formulation.plan.lean is None else np.array(formulation.plan.lean)
    return Controller(spec, (P + P.T) / 2, exponents, gains, 1.0, contraction, rho, lean)


def with_claims(
    controller: Controller, stretched: float, excess: float, stretch: float
) -> Controller:
    """With a contraction and a floor that `follows` accepts."""
    decay, floor = 1 - stretched, 0.0
    if excess:
        highest = 0.995 * controller.spec.design.floor * controller.level
        floor = at_least(min(highest, _FLOOR_OVER_LEAST * excess / decay), 4)
        decay -= excess / floor
    decay *= float(least_share(stretch)) * (1 - 1e-9)
    digits = 6 - math.floor(math.log10(max(decay, 1e-10)))
    contraction, asked = at_least(1 - decay + 1e-15, digits), controller.spec.design.contraction
    return replace(controller, contraction=max(contraction, asked or 0), floor=floor)
