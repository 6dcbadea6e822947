"""Walking through the proof of the paper's Theorem 1 numerically, at sampled points.

This illustrates the proof; the certificate is what establishes it. The matrices are as printed,
where double precision would not do, so they are evaluated with 256 bits.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.arrays import Floats
from koopman_app.balls import value_at
from koopman_app.conditions.formulation import formulate
from koopman_app.errors import InputError
from koopman_app.paper import theorem1
from koopman_app.paper.condition10 import Multipliers
from koopman_app.paper.lemma1 import Sigma
from koopman_app.results.controller import Controller
from koopman_app.results.proof import Claims
from koopman_app.results.result import Result
from sosmodel.support import precise

_MODELS = 8


@dataclass(frozen=True)
class Step:
    """One step of the proof, and its worst relative margin. A negative margin is a failure."""

    name: str
    margin: float

    @property
    def holds(self) -> bool:
        """Whether the step held at every point."""
        return self.margin >= 0


def check_theorem(result: Result, points: int = 60, seed: int = 0) -> list[Step]:
    """Evaluate each step of the paper's proof for a certified result of the global condition.

    A matrix inequality's margin is its least pivot relative to the diagonal. The last step, the
    sampled-data loop on the true plant, needs the spec's dynamics.
    """
    controller, proof = result.controller, result.proof
    if controller is None or proof is None or controller.rho is None:
        raise InputError("the paper's proof applies to certified results of the global condition")
    formulation, sigma = formulate(result.spec, proof.plan), Sigma(result.spec, result.data)
    claims, random = Claims(formulation, controller), np.random.default_rng(seed)
    program = sm.Program(formulation.indeterminates)
    unknown = formulation.multipliers(program, len(proof.samples))
    found = Multipliers(*(program.substitute(proof.decrease, value) for value in unknown))
    blocks = formulation.blocks(sigma, proof.samples, claims.H, claims.L, found, claims.rate)
    N, denominator = sigma.matrices(proof.samples, formulation.size)
    F, M = sm.symmetric_blocks(blocks), sm.weighted_sum(found.tau / denominator, N)
    known = {"F": F, "M": M, "H": claims.H, "L": claims.L}
    constants = controller.rho, sigma.bounds.c_x, sigma.bounds.c_u

    # The theorem is about all z, so points go well beyond the box, and off the lifting's range.
    sizes = np.abs(sigma.regressors[:, : formulation.size]).max(axis=0)
    lifted = (
        random.normal(size=(points, len(sizes)))
        * sizes
        * random.choice([0.1, 1, 1, 10], (points, 1))
    )
    worst: dict[str, float] = {}
    with precise():
        for z in lifted:
            point = dict(zip(formulation.indeterminates, map(sp.Rational, z), strict=True))
            values = {name: value_at(matrix, point) for name, matrix in known.items()}
            g, d = (value_at(p, point).item() for p in (found.g_x + found.g_u, formulation.d))
            models, u = list(boundary_models(sigma, proof.member, random)), controller.of_lifted(z)
            margins = [
                *theorem1.matrix_steps(z, models, *constants, g=g, d=d, **values),
                (
                    "decrease of V under the worst residual",
                    theorem1.decrease(z, models, *constants, P=controller.P, u=u),
                ),
            ]
            for name, margin in margins:
                worst[name] = min(worst.get(name, np.inf), margin)
    if result.spec.system.dynamics is not None:
        worst["sampled-data loop on the true plant"] = closed_loop_margin(controller)
    return [Step(name, margin) for name, margin in worst.items()]


def boundary_models(sigma: Sigma, member: Floats, random: np.random.Generator) -> Iterator[Floats]:
    """Models just inside the boundary of the consistent set, in random directions from a member."""
    which = sigma.informative
    residuals = (sigma.successors - sigma.regressors @ member.T)[which]
    for _ in range(_MODELS):
        direction = random.normal(size=member.shape) @ sigma.whitening.rows
        change = sigma.regressors[which] @ direction.T
        a, b = (change**2).sum(axis=1), (change * residuals).sum(axis=1)
        room = np.maximum(sigma.radii[which] ** 2 - (residuals**2).sum(axis=1), 0)
        yield member + (1 - 1e-9) * ((b + np.sqrt(b**2 + a * room)) / a).min() * direction


def closed_loop_margin(controller: Controller, steps: int = 50) -> float:
    """The least of ``contraction - V+ / V`` along true trajectories from the certified set."""
    V = controller.simulate(controller.edge_points(200), steps).V
    visible = V[:-1] > 1e-12 * controller.level  # Below this, rounding at the equilibrium rules.
    return float(
        np.nan_to_num(controller.contraction - V[1:][visible] / V[:-1][visible], nan=-np.inf).min()
    )
