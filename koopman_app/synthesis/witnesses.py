"""Looking for exact evidence that a condition fails whatever the degrees."""

import itertools
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

import sosmodel as sm
from koopman_app.conditions.formulation import at_point
from koopman_app.errors import InputError, ProofFailure
from koopman_app.paper.counterexample import is_cancelled, parts
from koopman_app.results.refusals import (
    Witness,
    check_refusal,
    gain_size,
    lifted_point,
    necessary_program,
)
from koopman_app.synthesis.conditioning import conditioning
from koopman_app.synthesis.sample_trials import SampleTrials
from koopman_app.synthesis.settings import SETTINGS
from sosmodel.support import Floats

_MAX_POINTS = 8


def unstable_modes(trials: SampleTrials) -> Iterator[tuple[float, Floats, Floats]]:
    """For each real mode of the central model that does not decay: (eigenvalue, e, e' [B B~])."""
    Z = at_point(trials.spec).Z.evaluate()
    N, n = Z.shape
    rows = trials.consistent.centre[:n]
    values, vectors = np.linalg.eig((rows[:, :N] @ Z).T)
    for value, vector in zip(values, vectors.T, strict=True):
        if not value.imag and abs(value) >= 1 - trials.consistent.bounds.c_x:
            eigenvalue = float(np.sign(value.real) * max(abs(value), 1))
            yield eigenvalue, vector.real, vector.real @ rows[:, N:]


def at_one_point(trials: SampleTrials) -> Witness | None:
    """Evidence from the equilibrium, or from where the input loses its effect on a mode."""
    spec = trials.spec
    points = [_origin(trials)]
    if spec.design.condition == "global":
        points += [_without_effect(trials, e) for _, e, _ in unstable_modes(trials)]
    for point in points:
        witness = _cancelled_mode(trials, point) or _ray(trials, [point])[0]
        if witness is not None:
            return witness
    return None


def at_several_points(trials: SampleTrials) -> Witness | None:
    """Evidence that no one H serves all of a few points."""
    spec, points = trials.spec, [_origin(trials)]
    if spec.design.condition != "global":
        box = spec.design.contains if spec.design.symmetric else None
        for corner in () if box is None else itertools.islice(itertools.product(*box), 64):
            with suppress(InputError):  # Z may have no one value there.
                if (witness := _ray(trials, [np.array(corner), *points])[0]) is not None:
                    return witness
        return None
    A, _, _ = parts(trials.consistent.centre, len(points[0]), len(spec.system.inputs))
    while True:
        witness, H = _ray(trials, points)
        if H is None or len(points) == _MAX_POINTS:
            return witness
        # Without an input, V must fall by itself. Add the direction in which it falls least.
        values, vectors = np.linalg.eigh(H - A @ H @ A.T)
        if values[0] > 0:
            return None
        points = [_without_effect(trials, vectors[:, 0]), *points]


def _origin(trials: SampleTrials) -> Floats:
    system, is_global = trials.spec.system, trials.spec.design.condition == "global"
    return np.zeros(len(system.lifting)) if is_global else system.states.equilibrium


def _without_effect(trials: SampleTrials, e: Floats) -> Floats:
    """A lifted state at which the central model's input does least along e."""
    m = len(trials.spec.system.inputs)
    _, B, B_tilde = parts(trials.consistent.centre, len(e), m)
    z = np.linalg.lstsq((e @ B_tilde).reshape(m, -1), -e @ B)[0]
    return np.array([float(f"{entry:.7g}") for entry in z])


def _cancelled_mode(trials: SampleTrials, point: Floats) -> Witness | None:
    spec, consistent = trials.spec, trials.consistent
    if spec.design.condition == "state":
        return None  # Its Jacobian may be irrational, so its modes are only offered as a hint.
    z, model = lifted_point(spec, point), consistent.centre
    for value, e, _ in unstable_modes(trials):
        if is_cancelled(consistent, model, value, e, z):
            return {
                "point": z.tolist(),
                "model": model.tolist(),
                "eigenvalue": value,
                "direction": e.tolist(),
                "input_gain": gain_size(model, e, z, len(spec.system.inputs)),
            }
    return None


def _ray(trials: SampleTrials, points: list[Floats]) -> tuple[Witness | None, Floats | None]:
    """Checked multipliers that refute the LMIs at these points; or an H that meets them."""
    spec, consistent, samples = trials.spec, trials.consistent, trials.samples
    trials.problem.deadline.progress(f"testing the condition at {len(points)} point(s)")
    origin = at_point(spec)
    transform = conditioning(origin, consistent)
    while True:
        program, H = necessary_program(spec, consistent, samples, points, transform)
        solution = program.solve(
            trials.problem.solver, time_limit=trials.problem.deadline.time_limit, prove=False
        )
        if solution.status != "infeasible":
            return None, solution.substitute(H).evaluate() if solution else None
        try:
            duals = {
                name: np.nan_to_num(np.atleast_2d(solution.moments([1], constraint)[0]))
                for name, constraint in program.constraints.items()
            }
        except sm.ModelError:  # Its evidence is of a kind that cannot be stored.
            return None, None
        # The multipliers of the other samples might still help.
        candidates = trials.candidates(transform, origin.size)
        size = candidates.shape[1]
        blocks = [duals[f"decrease {k}"][:size, :size] for k in range(len(points))]
        prices = np.einsum("kab,iab->ki", blocks, candidates).max(axis=0)
        best = np.argsort(-prices)[: min(SETTINGS.sample_batch, (prices > 0).sum())]
        if not len(helpful := np.setdiff1d(consistent.informative[best], samples)):
            break
        samples = np.union1d(samples, helpful)
    witness: Witness = {
        "point": lifted_point(spec, points[0]).tolist(),
        "points": np.array(points).tolist(),
        "transform": transform.tolist(),
        "multipliers": {name: dual.tolist() for name, dual in duals.items()},
    }
    try:
        check_refusal("infeasible", spec, consistent.data, witness)
    except ProofFailure:
        return None, None
    return witness, None
