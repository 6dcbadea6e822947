"""Adding SOS multipliers only as they are needed (column generation)."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from sosmodel.arrays import Ints
from sosmodel.errors import ModelError
from sosmodel.modelling.program import Program, solve_with
from sosmodel.modelling.solution import Solution, proved_by, solution_of, state_of
from sosmodel.polynomials.bases import Monomials
from sosmodel.search.effort import Effort
from sosmodel.search.findings import Note
from sosmodel.search.pricing import LeftOut
from sosmodel.search.state import SearchState
from sosmodel.statements.arguments import require_whole
from sosmodel.statements.model import Constraint
from sosmodel.statements.options import SolveOptions, compile_options
from sosmodel.tolerances import TOLERANCES

_log = logging.getLogger(__name__)
_BLIND_GROWTH = 4  # Without a usable dual there is no ranking, so so many times more are added.


def solve_lazily(
    build: Callable[[Ints], tuple[Program, Constraint | Sequence[Constraint]]],
    candidates: ArrayLike,
    basis: Monomials = (1,),
    *,
    start: ArrayLike | None = None,
    batch: int = 100,
    **options: Unpack[SolveOptions],
) -> tuple[Solution, Ints]:
    """Solve a program with a term ``sum of tau_i(x) * C_i`` over many i, using few of them.

    Leaving a multiplier out sets it to zero, so a solution on a subset solves the full program.
    The dual then prices the others, and those that could help are added. The loop ends when none
    can.

    Parameters
    ----------
    build
        Takes indices. Returns the program with just those multipliers, and the constraint that
        they enter; or several constraints, each with multipliers of its own.
    candidates
        The constant matrices C_i, of shape (count, k, k). They are added to a constraint's
        leading k rows and columns, and their positive scale does not matter.
    basis
        The monomials b in ``tau_i = b' Q_i b``.
    start, batch
        The first indices (by default `batch` evenly spread ones), and how many a round may add.
    **options
        Those of `Program.solve`.

    Returns
    -------
    Solution, array of int
        The last solution, and the indices that it used. An "infeasible" and the `gap` are checked
        exactly against all candidates, so they are those of the full program.

    Examples
    --------
    >>> weights = np.linspace(1, 2, 500)
    >>> def build(chosen):
    ...     program = sm.Program()
    ...     tau = program.sos_polynomials("tau", len(chosen), degree=0)
    ...     t = program.scalar("t")
    ...     program.require(t <= 3)
    ...     program.maximize(t)
    ...     return program, program.require_sos(1 - t + (weights[chosen] @ tau)[0])
    >>> solution, used = sm.solve_lazily(build, weights[:, None, None], batch=10)
    >>> round(solution.value, 3), len(used)
    (3.0, 10)
    """
    matrices = np.asarray(candidates, dtype=float)
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or not len(matrices):
        raise ModelError(f"candidates must have the shape (count, k, k), got {matrices.shape}")
    require_whole("batch", batch, 1)
    effort = Effort.of(options)
    everything = np.arange(len(matrices))
    spread = everything[:: math.ceil(len(matrices) / batch)]
    active = np.unique(spread if start is None else start)
    while True:
        program, entered = build(active)
        names = [c.name for c in ([entered] if isinstance(entered, Constraint) else entered)]
        waiting = np.setdiff1d(everything, active)
        left_out = LeftOut(names, matrices[waiting], basis) if len(waiting) else None
        unproved = replace(effort, prove=False)
        solution = solve_with(program, unproved, compile_options(options), left_out=left_out)
        state = state_of(solution)
        if state is None or left_out is None or not _may_change(solution, state):
            break
        prices = left_out.prices(state.dual)
        helpful = int((prices < -TOLERANCES.price).sum())
        _log.info("%d multipliers: %r; %d more could help", len(active), solution, helpful)
        if solution and not helpful:
            break
        if effort.deadline.has_passed:
            solution = solution_of(state.with_findings(Note.CUT_SHORT))
            break
        is_ranked = helpful and np.isfinite(prices).all()
        count = min(helpful, batch) if is_ranked else max(_BLIND_GROWTH * len(active), 1)
        active = np.union1d(active, waiting[np.argsort(prices, kind="stable")[:count]])
    return (proved_by(solution, effort.deadline) if effort.prove else solution), active


def _may_change(solution: Solution, state: SearchState) -> bool:
    """Whether more multipliers could improve the value, or undo a refutation."""
    is_refuted_without_them = solution.status == "inconclusive" and state.refutation is not None
    return solution.value is not None or is_refuted_without_them
