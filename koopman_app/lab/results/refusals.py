"""The evidence behind "inconsistent" and "infeasible", and its check, which needs no solver.

A witness is plain data, as result.json stores it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import sympy as sp
from flint import fmpq

import sosmodel as sm
from koopman_app.lab.conditions.decrease import SampleDecrease
from koopman_app.lab.conditions.formulation import at_point
from koopman_app.lab.conditions.limits import corners, input_limit_matrix
from koopman_app.lab.conditions.regional import Rate
from koopman_app.lab.conditions.row_bound import Polytopes, stated_bound
from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.data.lifted import LiftedSigma
from koopman_app.lab.errors import ProofFailure
from koopman_app.lab.spec.residual import RowResidual
from koopman_app.lab.spec.spec import Spec
from koopman_app.paper.counterexample import input_gain, is_cancelled
from koopman_app.paper.samples import norms
from sosmodel.support import Floats, Ints, Objects, orthogonal_part, rationals, root_above

Witness: TypeAlias = dict[str, object]
_CONFLICT = {"factor", "samples", "multipliers"}
_ROW_CONFLICT = {"row", *_CONFLICT}
_MODE = {"point", "model", "eigenvalue", "direction", "input_gain"}
_RAY = {"point", "points", "transform", "multipliers"}
_SAME_POINT = 1e-9  # relative; the point is only shown, and the check uses `points`


def is_evidence(witness: Mapping[str, object] | None) -> bool:
    """Whether a witness is of a kind that can be checked. Most in format 1 are not."""
    return witness is not None and set(witness) in (_CONFLICT, _ROW_CONFLICT, _MODE, _RAY)


@sm.literal_floats()
def check_refusal(status: str, spec: Spec, data: Dataset, witness: Witness | None) -> None:
    """Raise ProofFailure unless the witness establishes this status, and all else that it says."""
    keys = set(witness or ())
    kinds = [_CONFLICT, _ROW_CONFLICT] if status == "inconsistent" else [_MODE, _RAY]
    if witness is None or keys not in kinds:
        raise ProofFailure(f"it holds no evidence that it is {status}; design it again")
    if keys == _CONFLICT:
        sigma = LiftedSigma(spec, data)
        _check_conflict(sigma.regressors, sigma.successors, sigma.radii, witness)
    elif keys == _ROW_CONFLICT:
        row = spec.system.states.names.index(str(witness["row"]))
        _check_conflict(*_stated_polytopes(spec, data).row(row), witness)
    elif keys == _MODE:
        _check_mode(spec, LiftedSigma(spec, data), witness)
    else:
        _check_ray(spec, LiftedSigma(spec, data), witness)


def _check_conflict(
    regressors: Floats, successors: Floats, radii: Floats, witness: Witness
) -> None:
    """The witness's samples must need larger radii, by its `factor` at least; None is infinite."""
    samples = np.array(witness["samples"])
    multipliers = _floats(witness, "multipliers")
    least = shortfall(regressors[samples], successors[samples], radii[samples], multipliers)
    claimed = math.inf if witness["factor"] is None else _floats(witness, "factor").item()
    if least == math.inf:
        return
    if not (least > 1 and claimed < math.inf and least >= rationals(claimed)):
        raise ProofFailure("the multipliers do not show that those samples conflict by so much")


def _stated_polytopes(spec: Spec, data: Dataset) -> Polytopes:
    """The models that fit under the spec's own weights."""
    stated, bound = spec.bound, stated_bound(spec)
    if not isinstance(stated, RowResidual) or stated.sensor_noise.any():
        raise ProofFailure("under sensor noise, a large model may fit where a small one does not")
    return Polytopes(bound, data, stated, np.zeros(bound.terms.shape))


def gain_size(model: Floats, e: Floats, z: Floats, inputs: int) -> float:
    """The input's gain on a mode, for a direction of length 1."""
    gain = input_gain(rationals(model), rationals(e), rationals(z), inputs)
    return float(norms(gain.astype(float)) / norms(e))


def _check_mode(spec: Spec, sigma: LiftedSigma, witness: Witness) -> None:
    z, model, e = (_floats(witness, key) for key in ("point", "model", "direction"))
    condition, inputs = spec.design.condition, len(spec.system.inputs)
    if condition == "state" or (condition == "regional" and z.any()):
        raise ProofFailure(f"the {condition} condition need not hold at that lifted state")
    if not is_cancelled(sigma, model, _floats(witness, "eigenvalue").item(), e, z):
        raise ProofFailure("that is no unstable mode of a fitting model, with a cancelled input")
    if not math.isclose(_floats(witness, "input_gain").item(), gain_size(model, e, z, inputs)):
        raise ProofFailure("the mode has another input gain")


def _check_ray(spec: Spec, sigma: LiftedSigma, witness: Witness) -> None:
    points, multipliers = _floats(witness, "points"), witness["multipliers"]
    if not np.allclose(_floats(witness, "point"), lifted_point(spec, points[0]), _SAME_POINT, 0):
        raise ProofFailure("the point is not the first of the points")
    if not isinstance(multipliers, dict):
        raise ProofFailure("the multipliers have no names")
    transform = _floats(witness, "transform")
    program, _ = necessary_program(spec, sigma, sigma.informative, points, transform)
    verdict = program.refute(multipliers)
    if verdict.status != "infeasible":
        raise ProofFailure(f"the multipliers do not refute the condition: {verdict.reason}")


def lifted_point(spec: Spec, point: Floats) -> Floats:
    """The lifted state z at one of a witness's points."""
    return point if spec.design.condition == "global" else spec.system.lift(point)


def necessary_program(
    spec: Spec,
    sigma: LiftedSigma,
    samples: Ints,
    points: Sequence[Floats] | Floats,
    transform: Floats,
) -> tuple[sm.Program, sm.PolyMatrix]:
    """Return LMIs that any solution for this spec meets whatever its degrees, and their unknown H.

    They are the condition at a few points, with multipliers for these `samples` and under the
    congruence `transform`. For the global condition the points are lifted states. For the others
    they are states: the equilibrium, or for a symmetric set states in design.contains, where the
    limits count too.
    """
    request, system = spec.design, spec.system
    program = sm.Program()
    arguments = [_argument(spec, point) for point in points]
    H = program.symmetric_matrix("H", at_point(spec).size)
    is_sized = request.condition != "global" and any(map(any, arguments))
    if is_sized:  # The level is scaled to 1.
        for k, reach in enumerate(rationals(system.states.reach)):
            program.require(H[k, k] <= sm.PolyMatrix(reach**2), name=f"state {k}")
        for k, corner in enumerate(corners(spec)):
            lifted = at_point(spec, _rationals(corner)).z[: H.shape[0], :]
            program.require(sm.psd(sm.symmetric_blocks([[1, lifted.T], [H]])), name=f"corner {k}")
    else:  # The condition is homogeneous.
        program.require(H >> sm.eye(H.shape[0]), name="H")

    # With H >= I, a fixed rho implies the contraction 1 - 1 / rho.
    slowest = 1 - 1 / sp.Rational(request.rho) if request.rho else request.contraction or 1
    for k, argument in enumerate(arguments):
        formulation = at_point(spec, argument)
        L = formulation.gain(program, f"L {k}")
        multipliers = formulation.multipliers(program, len(samples), f" {k}")
        decrease = SampleDecrease(formulation, sigma, samples, transform)
        F = decrease.matrix(H, L, multipliers, Rate(contraction=slowest))
        program.require(sm.psd(F), name=f"decrease {k}")
        if not is_sized:
            continue
        for j, limit in enumerate(map(sp.Rational, system.inputs.reach)):
            matrix = input_limit_matrix(H=H, L_j=L[j, :], d=1, limit=limit, inverse_level=1)
            program.require(sm.psd(matrix), name=f"input {j} at {k}")
    return program, H


def _argument(spec: Spec, point: Floats) -> list[sp.Rational]:
    if spec.design.condition == "global":
        return _rationals(rationals(point))
    box, centre = spec.design.contains, spec.system.states.equilibrium
    is_inside = (
        box is not None
        and spec.design.symmetric
        and ((box[:, 0] <= point) & (point <= box[:, 1])).all()
    )
    if not is_inside and (point != centre).any():
        raise ProofFailure("the condition need not hold at one of the points")
    return _rationals(rationals(point) - rationals(centre))


def _rationals(values: Objects) -> list[sp.Rational]:
    return [sp.Rational(int(value.p), int(value.q)) for value in values]


def _floats(witness: Witness, key: str) -> Floats:
    return np.array(witness[key], dtype=float)


def shortfall(
    regressors: Floats, successors: Floats, radii: Floats, multipliers: Floats
) -> fmpq | float:
    """An exact lower bound on the factor that these samples' radii need, for a model to fit.

    If ``sum y_i w_i' = 0``, then ``sum y_i' z_i+`` is the same for all models, and one that fits
    keeps it within ``sum radius_i |y_i|``. The y_i are the multipliers, moved so that the first
    sum is exactly 0.
    """
    w = rationals(regressors)
    z_next = rationals(successors)
    # Powers of two near 1 / radius^2 keep the move in proportion, and the numbers short.
    weights = np.array([fmpq(4) ** -e for e in np.frexp(radii)[1].tolist()])
    y = orthogonal_part(rationals(multipliers).reshape(z_next.shape), w, weights)
    if (w.T @ y).any():
        return 0.0
    seen = (y * z_next).sum()
    allowed = rationals(radii) @ [root_above(y_i @ y_i) for y_i in y]
    if not allowed:
        return np.inf if seen else 0.0
    return seen / allowed
