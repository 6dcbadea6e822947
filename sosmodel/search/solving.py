"""Which solvers and scalings to try, and which of their verdicts stands."""

import logging
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.modelling.solution import Solution
from sosmodel.sdp.compiler import CompiledProgram
from sosmodel.sdp.instance import Instance
from sosmodel.sdp.pruning import impossible_equation
from sosmodel.sdp.scaling import are_far_apart
from sosmodel.search.attempt import Attempt, verdict
from sosmodel.search.counterexample import find_counterexample
from sosmodel.search.options import Effort
from sosmodel.solvers import choose_backends

_log = logging.getLogger(__name__)
_ALWAYS_AFFORDABLE = 1000  # equations


def solve_compiled(instance: Instance, effort: Effort) -> Solution:
    """Try back ends and scalings in turn until one gives evidence.

    If the solver overlooked a distant point, solve again about it, where it cannot.
    """
    started = time.monotonic()
    solution = _structural_verdict(instance)
    if solution is None:
        solution = _attempts(instance, effort, started + (effort.time_limit or np.inf))
    solution = challenged(instance, solution)
    compiled = instance.compiled
    limits = [compiled.passes.restriction, "the stated basis" * compiled.model.has_stated_basis]
    if solution.status == "infeasible" and (restriction := ", ".join(filter(None, limits))):
        note = f"; this is relative to {restriction}, and the full program may be feasible"
        solution = replace(solution, reason=solution.reason + note)
    if (point := solution._evidence.overlooked) is not None:
        again = solve_about(instance, point, effort.after(time.monotonic() - started))
        solution = solution if again is None else again
    solution = replace(solution, solve_seconds=time.monotonic() - started)
    _log.info("%s in %.3f s: %s", solution.status, solution.solve_seconds, solution.reason)
    return solution


def solve_about(
    instance: Instance, point: Mapping[sp.Symbol, Any], effort: Effort
) -> Solution | None:
    """Solve with this point as the centre, unless the centre is fixed or that costs far more."""
    compiled = instance.compiled
    if not compiled.passes.may_move or compiled.model.has_stated_basis:
        return None
    centre = {x: sp.Rational(f"{float(value):.8g}") for x, value in point.items()}
    try:
        moved = CompiledProgram(compiled.model, replace(compiled.passes, centre=centre), {})
        again = moved.instance(instance.parameters)
    except ModelError:  # Moved, the model overflows floats or memory.
        return None
    # Away from the origin, sparsity and symmetry are lost.
    if len(again.pruned.sdp.b) > max(2 * len(instance.pruned.sdp.b), _ALWAYS_AFFORDABLE):
        return None
    return solve_compiled(again, effort)


def challenged(instance: Instance, solution: Solution) -> Solution:
    """The solution, unless it is unproved and a point shows that it cannot be right."""
    if solution.proved or solution.status == "infeasible":
        return solution
    compiled = instance.compiled
    sizes = np.exp2(compiled.scales[:, 0])
    found = find_counterexample(
        compiled.centred, compiled.centre, instance.parameters, sizes, solution.certificate
    )
    if found is None:
        return solution
    if not found.of_values:
        return verdict(instance, "infeasible", str(found), solution.solver)
    reason = f"{solution.solver}: its values pass the numerical check, but with them {found}"
    refuted = verdict(instance, "inconclusive", reason, solution.solver)
    return replace(refuted, _evidence=replace(refuted._evidence, overlooked=found.point))


def _structural_verdict(instance: Instance) -> Solution | None:
    pruned, compiled = instance.pruned, instance.compiled
    equation = impossible_equation(pruned.sdp)
    if equation is not None:
        term = instance.describe(int(pruned.rows.indices[equation]))
        return verdict(instance, "infeasible", f"no certificate of this degree can match {term}")
    live = np.diff(pruned.columns.indptr) > 0
    for constraint in compiled.model.constraints:
        if (
            constraint.margin is not None
            and not live[compiled.columns_of(constraint.margin.numbers)[0]]
        ):
            return verdict(
                instance,
                "infeasible",
                f"the coefficients leave {constraint.name!r} no positive margin",
            )
    return None


def _attempts(instance: Instance, effort: Effort, deadline: float) -> Solution:
    first, *others = choose_backends(effort.solver, instance.reduction().sdp)
    scales = instance.compiled.scales.T
    plan = [(first, guess) for guess in range(len(scales))] + [(backend, 0) for backend in others]
    reasons: list[str] = []
    refused: Solution | None = None
    while plan:
        backend, guess = plan.pop(0)
        solution = Attempt(instance, instance.reduction(guess), effort, backend, deadline).run()
        if solution.status == "infeasible" and solution._evidence.rests_on_scaling:
            # A ray in floats excludes only solutions of a moderate size, which another scaling
            # measures otherwise.
            refused = solution if refused is None else refused
            is_far = partial(are_far_apart, instance.compiled.layouts, scales[guess])
            plan = [(b, g) for b, g in plan if b is backend and is_far(scales[g])]
        elif solution.status != "inconclusive":
            return solution
        else:
            _log.info("%s", solution.reason)
            reasons.append(solution.reason)
        if time.monotonic() > deadline:
            reasons = [f"the time limit of {effort.time_limit:g} s was reached", solution.reason]
            break
    if refused is not None:
        return refused
    return replace(solution, reason="; ".join(dict.fromkeys(reasons)))
