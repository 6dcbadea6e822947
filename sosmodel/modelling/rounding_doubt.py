"""A second look at an answer that the rounding of long floats may have decided."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from sosmodel.deadline import Deadline
from sosmodel.errors import unless_too_large
from sosmodel.modelling.solution import Solution, about_dusted, state_of, withdrawn
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.presolve.dust import Dusted, without_dust
from sosmodel.search.sensitivity import LongParameters, survives_rounding
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Model
from sosmodel.statements.options import Passes

_BETTER = 1e-3  # relative; a smaller gain without the dust is the solvers' own error
_ADVICE = "state them exactly, or give the constraints a margin"


def minding_rounding(
    solution: Solution,
    model: Model,
    passes: Passes,
    values: Parameters,
    long: LongParameters,
    solve: Callable[[Model, Passes], Solution],
    deadline: Deadline,
) -> Solution:
    """The answer as it is if it does not hang on rounding; else one without the dust, or none.

    A feasible point needs no second look, since it holds for the floats as they are.
    """
    is_rounded = long or any(matrix.terms.nudges is not None for matrix in model.all_matrices)
    if not is_rounded or (solution and model.objective is None):
        return solution
    state = state_of(solution)
    has_point = state and state.refutation and state.refutation.counterexample
    if has_point and _is_clear(solution, long, deadline):
        return solution

    def dusted_model() -> list[Dusted | None]:
        # Putting the parameters in costs a sweep too much, unless there is a verdict to doubt.
        given = model if solution or not long else model.changed(partial(_with_values, long))
        with unless_too_large("the search for dust"):
            return [without_dust(given, values)]
        return [None]

    if (looked := deadline.overtime.run(dusted_model)) is None:
        return solution if solution else _doubted(solution, deadline.excuse)
    if (dusted := looked[0]) is None:
        return solution if _is_clear(solution, long, deadline) else _doubted(solution)
    is_ours = dusted.centre and passes.centre is None and not model.has_stated_basis
    other = solve(dusted.model, replace(passes, centre=dusted.centre) if is_ours else passes)
    if solution and not _is_better(other, solution, model):
        return solution if _is_clear(solution, long, deadline) else _doubted(solution)
    if other.status == "inconclusive" or not _is_clear(other, {}, deadline):
        return _doubted(solution)
    if other.status == solution.status != "solved" and _is_clear(solution, long, deadline):
        return solution
    terms = "1 term that is" if dusted.lost == 1 else f"{dusted.lost} terms that are"
    return about_dusted(other, model, f"this is without {terms} only the rounding of floats")


def _with_values(long: LongParameters, matrix: PolyMatrix) -> PolyMatrix:
    return matrix.subs(long) if any(x.has(*long) for x in matrix.terms.symbols) else matrix


def _is_clear(solution: Solution, long: LongParameters, deadline: Deadline) -> bool:
    state = state_of(solution)
    if state is None or solution.status == "inconclusive":
        return True
    return bool(deadline.overtime.run(partial(survives_rounding, state, long)))


def _is_better(other: Solution, solution: Solution, model: Model) -> bool:
    """Whether the program without its dust has a clearly better optimum, or none."""
    if other.value is None or solution.value is None or model.objective is None:
        return other.status == "unbounded"
    gain = model.objective.sense * (solution.value - other.value)
    state = state_of(other)
    unit = abs(other.value) if state is None else state.unit(other.value)
    return gain > _BETTER * unit or (solution.status, other.status) == ("feasible", "solved")


def _doubted(solution: Solution, why: str = "") -> Solution:
    if solution.status == "inconclusive" and why:  # There is no verdict to doubt.
        return solution
    seen = {"infeasible": "it is infeasible", "unbounded": "it is unbounded"}.get(solution.status)
    seen = seen or (f"its optimum is {solution.value:.6g}" if solution else "nothing is decided")
    doubt = f"a change within their rounding may overturn that; {why or _ADVICE}"
    return withdrawn(solution, f"with the floats as they are {seen}, but {doubt}")
