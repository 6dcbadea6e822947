"""A trial's controller in floats, and the best claims that its rate allows."""

import math
from dataclasses import replace

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.lab.conditions.lopsided import least_share
from koopman_app.lab.errors import ProofFailure
from koopman_app.lab.results.assumption import controlled
from koopman_app.lab.results.controller import Controller
from koopman_app.lab.search.designer import Trial
from koopman_app.lab.spec.spec import Spec
from sosmodel.support import at_least

_FLOOR_OVER_LEAST = 5  # A floor this far above the least costs a fifth of the speed.
_FLOOR_DIGITS = 4  # it is printed, and more would say nothing
_BELOW_ASKED_FLOOR = 0.995  # so that the floor stays below design.floor when it is rounded up
_DECAY_DIGITS = 6  # of 1 - contraction; rounding then costs less than the solver's tolerance
_SLOWEST_DECAY = 1e-10  # Beyond this, the digits of the contraction would not fit a float.
# These leave room for the rounding of floats, where an inequality is checked exactly later.
_UNDER_IDENTITY = 1 - 1e-12
_UNDER_DECAY = 1 - 1e-9
_ABOVE_ROUNDING = 1e-15


def rounded(trial: Trial, spec: Spec) -> Controller:
    """The controller of a solved trial in floats, at level 1 and with the trial's own rate."""
    formulation, rate = trial.decrease.formulation, trial.terms.rate
    H = trial.value(trial.candidate.H)
    sizes = np.sqrt(np.abs(np.outer(H.diagonal(), H.diagonal())))
    if not (H.diagonal().min() > 0 and np.linalg.eigvalsh(H / sizes)[0] > 0):
        raise ProofFailure("H is not positive definite")
    P = np.linalg.inv(H / sizes) / sizes

    symbols = formulation.arguments
    basis = sm.monomials(symbols, formulation.plan.degree)
    exponents = np.array([[sp.degree(m, x) for x in symbols] for m in basis], dtype=np.int64)
    L = trial.solution.substitute(trial.candidate.L)
    gains = np.array([L.coefficient(monomial).evaluate() @ P for monomial in basis])

    rho = None
    contraction = float(trial.value(rate.contraction))
    if rate.rho is not None:
        # The condition is homogeneous, so scaling gives H >= I where the goal did not.
        least = float(np.linalg.eigvalsh(H)[0])
        scale = least if spec.design.objective == "region" else min(least, 1.0)
        P = P * scale * _UNDER_IDENTITY
        rho = float(trial.value(rate.rho)) / scale
        contraction = 1 - 1 / rho + 2 * math.ulp(1.0)  # Rounded up, whatever the size of rho.
    lean = None if formulation.plan.lean is None else np.array(formulation.plan.lean)
    assumption = trial.models.assumption
    spec, P = controlled(spec, assumption), (P + P.T) / 2
    return Controller(spec, P, exponents, gains, 1.0, contraction, rho, lean, 0.0, assumption)


def with_claims(
    controller: Controller, stretched: float, excess: float, allowed: float, stretch: float
) -> Controller:
    """The controller with a contraction and a floor that follow from its stretched step.

    That step gives V+ <= stretched * V + excess; see `lopsided.follows`. The trial was `allowed` a
    floor, which is above the default only for a log.
    """
    request = controller.spec.design
    decay = 1 - stretched
    floor = 0.0
    if excess:
        highest = _BELOW_ASKED_FLOOR * max(request.floor, allowed) * controller.level
        floor = at_least(min(highest, _FLOOR_OVER_LEAST * excess / decay), _FLOOR_DIGITS)
        decay -= excess / floor
    decay *= float(least_share(stretch)) * _UNDER_DECAY
    digits = _DECAY_DIGITS - math.floor(math.log10(max(decay, _SLOWEST_DECAY)))
    contraction = at_least(1 - decay + _ABOVE_ROUNDING, digits)
    return replace(controller, contraction=max(contraction, request.contraction or 0), floor=floor)
