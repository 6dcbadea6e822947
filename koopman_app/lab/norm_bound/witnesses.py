"""Looking for exact evidence that a condition fails whatever the degrees."""

import itertools
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

import sosmodel as sm
from koopman_app.lab.conditions.formulation import at_point
from koopman_app.lab.errors import InputError, ProofFailure
from koopman_app.lab.norm_bound.sample_trials import SampleTrials, conditioning
from koopman_app.lab.results.refusals import (
    Witness,
    check_refusal,
    gain_size,
    lifted_point,
    necessary_program,
)
from koopman_app.paper.counterexample import is_cancelled, parts
from sosmodel.support import Floats, Ints, significant

_MAX_POINTS = 8  # in one program; each adds a copy of the condition
_MAX_CORNERS = 64  # of design.contains, which are all of them for six states
_POINT_DIGITS = 7  # short numbers keep the exact check quick, and these still tell points apart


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
        return _at_a_corner(trials)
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


def _at_a_corner(trials: SampleTrials) -> Witness | None:
    """Evidence that no one H serves both the equilibrium and a corner of design.contains."""
    request = trials.spec.design
    if request.contains is None or not request.symmetric:
        return None
    for corner in itertools.islice(itertools.product(*request.contains), _MAX_CORNERS):
        with suppress(InputError):  # Z may have no one value there.
            witness, _ = _ray(trials, [np.array(corner), _origin(trials)])
            if witness is not None:
                return witness
    return None


def _origin(trials: SampleTrials) -> Floats:
    system, is_global = trials.spec.system, trials.spec.design.condition == "global"
    return np.zeros(len(system.lifting)) if is_global else system.states.equilibrium


def _without_effect(trials: SampleTrials, e: Floats) -> Floats:
    """A lifted state at which the central model's input does least along e."""
    m = len(trials.spec.system.inputs)
    _, B, B_tilde = parts(trials.consistent.centre, len(e), m)
    z = np.linalg.lstsq((e @ B_tilde).reshape(m, -1), -e @ B)[0]
    return np.array([significant(entry, _POINT_DIGITS) for entry in z])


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
    spec, consistent, problem = trials.spec, trials.consistent, trials.problem
    problem.deadline.progress(f"testing the condition at {len(points)} point(s)")
    origin = at_point(spec)
    transform = conditioning(origin, consistent)
    built = []

    def build(chosen: Ints) -> tuple[sm.Program, list[sm.Constraint]]:
        samples = consistent.informative[chosen]
        program, H = necessary_program(spec, consistent, samples, points, transform)
        built.append((program, H))
        return program, [program.constraints[f"decrease {k}"] for k in range(len(points))]

    solution, _ = trials.solve_lazily(build, origin, transform, solver=problem.solver)
    program, H = built[-1]
    if solution.status != "infeasible":
        return None, solution.substitute(H).evaluate() if solution else None
    try:
        multipliers = {
            name: np.nan_to_num(np.atleast_2d(solution.moments([1], constraint)[0])).tolist()
            for name, constraint in program.constraints.items()
        }
        witness: Witness = {
            "point": lifted_point(spec, points[0]).tolist(),
            "points": np.array(points).tolist(),
            "transform": transform.tolist(),
            "multipliers": multipliers,
        }
        # Other points may still give evidence, so this one must be known to fail.
        check_refusal("infeasible", spec, consistent.data, witness)
    except (sm.ModelError, ProofFailure):  # Its evidence is of a kind that cannot be stored.
        return None, None
    return witness, None
