"""Walking through the proof of the paper's Theorem 1 for a certified result, at sampled points."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.conditions.formulation import formulate
from koopman_app.conditions.regional import Multipliers
from koopman_app.data.lifted import whiten
from koopman_app.errors import InputError
from koopman_app.paper import theorem1
from koopman_app.paper.lemma1 import Sigma
from koopman_app.results.controller import Controller
from koopman_app.results.proof import Claims, Proof
from koopman_app.results.result import Result
from sosmodel.support import Floats

_MODELS = 8  # from the boundary of the consistent set, at each point
_JUST_INSIDE = 1 - 1e-9  # On the boundary itself, the inequality in S(z) may be tight.
# The theorem is about all z. So points are drawn at these multiples of the data's range.
_DISTANCES = (0.1, 1, 1, 10)
_TRAJECTORIES = 200
_STEPS = 50
_VISIBLE = 1e-12  # of the level; below this, V is the rounding of the equilibrium


@dataclass(frozen=True)
class ProofStep:
    """One step of the proof, and its worst relative margin. A negative margin is a failure."""

    name: str
    margin: float

    @property
    def holds(self) -> bool:
        """Whether the step held at every point."""
        return self.margin >= 0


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
    sigma = Sigma(result.spec, result.data)
    letters = _letters(sigma, controller, proof)
    random = np.random.default_rng(seed)

    sizes = np.abs(sigma.regressors[:, : len(controller.P)]).max(axis=0)
    lifted = random.normal(size=(points, len(sizes))) * sizes
    lifted *= random.choice(_DISTANCES, (points, 1))
    worst: dict[str, float] = {}
    for z in lifted:
        models = list(_boundary_models(sigma, proof.member, random))
        for name, margin in _margins(letters, controller, z, models):
            worst[name] = min(worst.get(name, np.inf), margin)
    if result.spec.system.dynamics is not None:
        worst["sampled-data loop on the true plant"] = _closed_loop_margin(controller)
    return [ProofStep(name, margin) for name, margin in worst.items()]


def _letters(sigma: Sigma, controller: Controller, proof: Proof) -> dict[str, sm.PolyMatrix]:
    """The polynomial matrices of Theorem 1, with the proof's values for the unknowns."""
    formulation = formulate(controller.spec, proof.plan)
    claims = Claims(formulation, controller)
    program = sm.Program(formulation.indeterminates)
    unknown = formulation.multipliers(program, len(proof.samples))
    found = Multipliers(*(program.substitute(proof.decrease, value) for value in unknown))
    M = sigma.M(found.tau, proof.samples, formulation.size)
    F = sm.symmetric_blocks(formulation.blocks(claims.H, claims.L, M, found, claims.rate))
    return {"F": F, "M": M, "H": claims.H, "L": claims.L, "g": 2 * found.g_x, "d": formulation.d}


def _margins(
    letters: dict[str, sm.PolyMatrix], controller: Controller, z: Floats, models: list[Floats]
) -> Iterator[tuple[str, float]]:
    rho, bounds = controller.rho, controller.spec.residual
    assert rho is not None
    point = dict(zip(controller.spec.system.lifted_symbols, map(sp.Rational, z), strict=True))
    at_z = {name: matrix.subs(point) for name, matrix in letters.items()}
    yield from theorem1.matrix_steps(
        models, F=at_z["F"], H=at_z["H"], L=at_z["L"], M=at_z["M"], z=sm.PolyMatrix(z),
        g=at_z["g"].to_sympy(exact=True), d=at_z["d"].to_sympy(exact=True),
        rho=sp.Rational(rho), c_x=sp.Rational(bounds.c_x), c_u=sp.Rational(bounds.c_u),
    )  # fmt: skip
    u = controller.of_lifted(z)
    margin = theorem1.decrease(
        models, P=controller.P, z=z, u=u, rho=rho, c_x=bounds.c_x, c_u=bounds.c_u
    )
    yield "decrease of V under the worst residual", margin


def _boundary_models(sigma: Sigma, member: Floats, random: np.random.Generator) -> Iterator[Floats]:
    """Models just inside the consistent set, in the directions that random residuals suggest."""
    w = sigma.regressors[sigma.informative] / sigma.radii[sigma.informative, None]
    for _ in range(_MODELS):
        direction = whiten(w, random.normal(size=(len(w), len(member)))).model
        yield member + _JUST_INSIDE * (sigma.boundary_model(member, direction) - member)


def _closed_loop_margin(controller: Controller) -> float:
    """The least of ``contraction - V+ / V`` along true trajectories from the certified set."""
    V = controller.simulate(controller.edge_points(_TRAJECTORIES), _STEPS).V
    is_visible = V[:-1] > _VISIBLE * controller.level
    margins = controller.contraction - V[1:][is_visible] / V[:-1][is_visible]
    return float(np.nan_to_num(margins, nan=-np.inf).min())
