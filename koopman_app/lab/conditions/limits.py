"""The inequalities that keep a set {V <= level} within the boxes, and design.contains in it."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.lab.conditions.formulation import Candidate, Formulation, Plan
from koopman_app.lab.conditions.lopsided import most_lean, side_of
from koopman_app.lab.errors import ProofFailure
from koopman_app.lab.spec.spec import Spec
from koopman_app.paper.condition10 import Entry
from sosmodel.support import Objects, rationals


def input_limit_matrix(
    *, H: sm.PolyMatrix, L_j: sm.PolyMatrix, d: Entry, limit: sp.Rational, inverse_level: Entry
) -> sm.PolyMatrix:
    """Wherever this is PSD, V <= level implies that input j stays within its limit."""
    return sm.symmetric_blocks([[limit**2 * inverse_level * d, L_j], [H * d]])


def require_input_limits(
    candidate: Candidate, inverse_level: Entry, on: Sequence[sp.Basic] | None = None
) -> None:
    """Require every input to stay in its box on {V <= level}, within `on` or the region."""
    formulation, program, H, _ = candidate
    where = formulation.domain if on is None else on
    state_unit = _state_unit(formulation.plan)
    for name, row, limit in _input_rows(candidate):
        matrix = input_limit_matrix(
            H=H, L_j=row, d=formulation.d, limit=sp.Rational(limit), inverse_level=inverse_level
        )
        units = np.diag([1 / limit] + [1 / state_unit] * formulation.size)
        program.require_sos(sm.congruence(matrix, units), where, name=name)


def state_limits(
    formulation: Formulation, H: sm.PolyMatrix
) -> list[tuple[sm.PolyMatrix, sp.Rational]]:
    """Pairs (a, b): {V <= level} keeps to the box and the stretch if ``level a <= b`` for all."""
    q = formulation.q
    identity = sm.eye(formulation.size)
    pairs = []
    for k, (below, above) in enumerate(formulation.sides.tolist()):
        axis = identity[k, :]
        ends = [(axis, min(below, above))]
        if formulation.plan.lean:
            ends = [(axis, above), (-axis, below)]
        for row, limit in ends:
            side = side_of(H=identity, row=row, q=q, limit=limit)
            pairs.append((side @ H @ side.T, sp.Rational(limit) ** 2))
    if formulation.plan.lean:
        pairs.append((q.T @ H @ q, most_lean(sp.Rational(formulation.plan.stretch)) ** 2))
    return pairs


def corners(spec: Spec) -> list[Objects]:
    """The corners of design.contains, exactly, as deviations from the equilibrium."""
    if spec.design.contains is None:
        return []
    centre = rationals(spec.system.states.equilibrium)
    ends = rationals(spec.design.contains) - centre[:, None]
    return [np.array(corner) for corner in itertools.product(*ends)]


def held_corners(formulation: Formulation) -> list[Objects]:
    """The corners of design.contains, in the coordinates psi that V is quadratic in.

    Raises ProofFailure if V has a pole in that box.
    """
    points = corners(formulation.spec)
    if not formulation.plan.lean:
        return points
    scales = [1 + rationals(formulation.plan.lean) @ corner for corner in points]
    if any(scale <= 0 for scale in scales):
        raise ProofFailure("design.contains reaches a pole of V")
    return [corner / scale for corner, scale in zip(points, scales, strict=True)]


def _input_rows(candidate: Candidate) -> Iterator[tuple[str, sm.PolyMatrix, float]]:
    """For each limit on an input: its constraint's name, the row of gains, and the limit."""
    formulation, _, H, L = candidate
    q, d = formulation.q, formulation.d
    for j, (below, above) in enumerate(formulation.spec.system.inputs.sides.tolist()):
        if not formulation.plan.lean:
            yield f"input {j}", L[j, :], min(below, above)
        elif formulation.plan.degree or d.degree:
            # The input is s L H^-1 psi / d, with the s of `lopsided`.
            s = 1 + q.T @ sm.PolyMatrix(formulation.arguments)
            yield f"input {j}", s * L[j, :], min(below, above)
        else:
            yield f"input {j} above", side_of(H=H * d, row=L[j, :], q=q, limit=above), above
            yield f"input {j} below", side_of(H=H * d, row=-L[j, :], q=q, limit=below), below


def _state_unit(plan: Plan) -> float:
    """A power of two near the region's size."""
    return 1.0 if plan.region is None else 2.0 ** (math.frexp(max(plan.region))[1] - 1)
