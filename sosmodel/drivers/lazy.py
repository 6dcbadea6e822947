"""Adding SOS multipliers only as they are needed (column generation)."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from sosmodel.arrays import Ints
from sosmodel.errors import ModelError
from sosmodel.modelling.program import Program, solve_with
from sosmodel.modelling.solution import Solution, findings_of, proved_by, solution_of
from sosmodel.polynomials.bases import Monomials
from sosmodel.search.effort import Effort
from sosmodel.search.pricing import LeftOut
from sosmodel.statements.arguments import require_whole
from sosmodel.statements.model import Constraint
from sosmodel.statements.options import SolveOptions, compile_options
from sosmodel.tolerances import TOLERANCES

_log = logging.getLogger(__name__)


def solve_lazily(
    build: Callable[[Ints], tuple[Program, Constraint]],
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
    can. An "infeasible" and the `gap` are checked exactly against all candidates, so they are those
    of the full program.

    Parameters
    ----------
    build
        Takes indices. Returns the program with just those multipliers, and the one constraint
        that they enter.
    candidates
        The constant matrices C_i, of shape (count, k, k). They are added to the constraint's
        leading k rows and columns, and their positive scale does not matter.
    basis
        The monomials b in ``tau_i = b' Q_i b``.
    start, batch
        The first indices (by default `batch` evenly spread ones), and how many a round may add.

    Returns
    -------
    The last solution, and the indices that it used.
    """
    matrices = np.asarray(candidates, dtype=float)
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or not len(matrices):
        raise ModelError(f"candidates must have the shape (count, k, k), got {matrices.shape}")
    require_whole("batch", batch, 1)
    effort = Effort.of(options)
    everything = np.arange(len(matrices))
    active = np.unique(everything[:: -(-len(matrices) // batch)] if start is None else start)
    while True:
        program, constraint = build(active)
        solution = solve_with(program, replace(effort, prove=False), compile_options(options))
        findings, waiting = findings_of(solution), np.setdiff1d(everything, active)
        if findings is None or not len(waiting) or solution.status in ("unbounded", "inconclusive"):
            break
        findings.left_out = LeftOut(constraint.name, matrices[waiting], basis)
        findings.bound = None  # It was about these multipliers alone.
        if solution.status == "solved" and solution.value is None:
            break
        prices = findings.left_out.prices(findings.dual)
        helpful = int((prices < -TOLERANCES.price).sum())
        _log.info("%d multipliers: %r; %d more could help", len(active), solution, helpful)
        if not helpful and (solution.status == "solved" or findings.covers(findings.dual)):
            break
        if effort.deadline.has_passed:
            findings.was_cut_short = True
            solution = solution_of(findings)
            break
        # Without a usable dual there is no ranking, so grow quickly.
        count = min(helpful, batch) if helpful and np.isfinite(prices).all() else 4 * len(active)
        active = np.union1d(active, waiting[np.argsort(prices, kind="stable")[: max(count, 1)]])
    return (proved_by(solution, effort.deadline) if effort.prove else solution), active
