"""Walking through the proof of the paper's Theorem 1 for a certified result, at sampled points."""

import numpy as np

import sosmodel as sm
from koopman_app.lab.conditions.formulation import formulate
from koopman_app.lab.conditions.regional import Multipliers
from koopman_app.lab.data.lifted import LiftedSigma
from koopman_app.lab.errors import InputError
from koopman_app.lab.results.controller import Controller
from koopman_app.lab.results.proof import Claims, Proof
from koopman_app.lab.results.result import Result
from koopman_app.paper.theorem1 import Letters, ProofStep, walk

_TRAJECTORIES, _STEPS = 200, 50  # on the true plant; they take well under a second
_VISIBLE = 1e-12  # of the level; below this, V is the rounding of the equilibrium


@sm.literal_floats()
def check_theorem(result: Result, points: int = 60, seed: int = 0) -> list[ProofStep]:
    """Evaluate each step of the paper's proof. This illustrates it; the certificate proves it.

    Parameters
    ----------
    result
        A certified result of the global condition.
    points, seed
        How many random lifted states to try, and their seed. They reach well beyond the box.

    Returns
    -------
    list of ProofStep
        Each has a `name`, its worst `margin`, and whether it `holds`. The margin of a matrix
        inequality is its least pivot, relative to the diagonal. If the spec has the plant's
        dynamics, the last step is the sampled-data loop on the true plant.

    Examples
    --------
    >>> stable = spec.updated({"system.dynamics": ["-x + u"], "design.condition": "global"})
    >>> steps = ka.check_theorem(ka.design(stable, ka.sample(stable, 40)), points=5)
    >>> [step.holds for step in steps]
    [True, True, True, True, True, True, True, True]
    """
    controller, proof = result.controller, result.proof
    if controller is None or proof is None or controller.rho is None:
        raise InputError("the paper's proof applies to certified results of the global condition")
    sigma = LiftedSigma(result.spec, result.data)
    letters = _letters(sigma, controller, proof)
    steps = walk(letters, result.spec.system.lifted_symbols, sigma, proof.member, points, seed)
    if result.spec.system.dynamics is not None:
        margin = _closed_loop_margin(controller)
        steps.append(ProofStep("sampled-data loop on the true plant", margin))
    return steps


def _letters(sigma: LiftedSigma, controller: Controller, proof: Proof) -> Letters:
    """The polynomial matrices of Theorem 1, with the proof's values for the unknowns."""
    formulation = formulate(controller.spec, proof.plan)
    claims = Claims(formulation, controller)
    program = sm.Program(formulation.indeterminates)
    unknown = formulation.multipliers(program, len(proof.samples))
    found = Multipliers(*(program.substitute(proof.decrease, value) for value in unknown))
    M = sigma.M(found.tau, proof.samples, formulation.size)
    F = sm.symmetric_blocks(formulation.blocks(claims.H, claims.L, M, found, claims.rate))
    numbers = map(sm.PolyMatrix, (controller.rho, sigma.c_x, sigma.c_u))
    return Letters(F, claims.H, claims.L, M, 2 * found.g_x, formulation.d, *numbers)


def _closed_loop_margin(controller: Controller) -> float:
    """The least of ``contraction - V+ / V`` along true trajectories from the certified set."""
    V = controller.simulate(controller.edge_points(_TRAJECTORIES), _STEPS).V
    is_visible = V[:-1] > _VISIBLE * controller.level
    margins = controller.contraction - V[1:][is_visible] / V[:-1][is_visible]
    return float(np.nan_to_num(margins, nan=-np.inf).min())
