"""Trials under the paper's bound, in which a sample gets a multiplier only once it is needed."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

import sosmodel as sm
from koopman_app.lab.conditions.decrease import SampleDecrease, data_corner
from koopman_app.lab.conditions.formulation import Formulation
from koopman_app.lab.data.lifted import typical_step
from koopman_app.lab.norm_bound.consistent_set import ConsistentSet
from koopman_app.lab.results.proof import Models
from koopman_app.lab.search.designer import Problem, Trial, stretched_rate
from koopman_app.lab.search.goals import Goal
from koopman_app.lab.search.settings import SETTINGS
from koopman_app.paper.lemma1 import data_matrices
from sosmodel.support import Floats, Ints, significant

_SLOW = 1 / 100  # of the state's typical relative change in one step


class SampleTrials:
    """Solves a condition on the `consistent` set of a problem.

    Each solve starts from the `samples` whose multipliers the last one needed.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.spec = problem.spec
        self.consistent = ConsistentSet(problem.spec, problem.data)
        is_global = self.spec.design.condition == "global"
        eager = SETTINGS.eager_samples_if_global if is_global else SETTINGS.eager_samples_in_search
        self.samples: Ints = self.consistent.informative
        if len(self.samples) > eager:
            self.samples = self.consistent.most_telling(SETTINGS.sample_batch)

    @property
    def slow_decay(self) -> float:
        """A value of 1 - contraction that is small beside the plant's own steps."""
        return significant(_SLOW * typical_step(self.consistent), 1)

    def as_printed(self, formulation: Formulation) -> SampleDecrease:
        """The constraint on V with a multiplier for every sample, and no congruence."""
        return SampleDecrease(formulation, self.consistent, self.consistent.informative)

    def conditioned(self, formulation: Formulation) -> SampleDecrease:
        """The constraint on V with a multiplier for every sample, under `conditioning`."""
        transform = conditioning(formulation, self.consistent)
        return replace(self.as_printed(formulation), transform=transform)

    def models(self, decrease: SampleDecrease) -> Models:
        """What a proof of this constraint stores. The central model shows that some model fits."""
        member = self.consistent.centre
        return Models(member=member, samples=decrease.samples, transform=decrease.transform)

    def solve(self, formulation: Formulation, goal: Goal, solver: str) -> Trial:
        """Solve for a goal, under `conditioning`. The dual prices the samples that are left out."""
        informative = self.consistent.informative
        whole = self.conditioned(formulation)
        assert whole.transform is not None
        unknowns = []

        def build(chosen: Ints) -> tuple[sm.Program, sm.Constraint]:
            candidate = formulation.candidate()
            terms = goal(candidate)
            terms = replace(terms, rate=stretched_rate(formulation.plan, terms.rate))
            unknowns.append((candidate, terms))
            decrease = replace(whole, samples=informative[chosen])
            return candidate.program, decrease.require(candidate, terms.rate)

        solution, chosen = self.solve_lazily(
            build, formulation, whole.transform, solver=solver, tolerance=SETTINGS.tolerance
        )
        self.samples = informative[chosen]
        decrease = replace(whole, samples=self.samples)
        return Trial(decrease, self.models(decrease), solution, *unknowns[-1])

    def solve_lazily(
        self,
        build: Callable[[Ints], tuple[sm.Program, sm.Constraint | Sequence[sm.Constraint]]],
        formulation: Formulation,
        transform: Floats,
        *,
        solver: str,
        tolerance: float | None = None,
    ) -> tuple[sm.Solution, Ints]:
        """`sosmodel.solve_lazily` over the informative samples, from those that have mattered."""
        return sm.solve_lazily(
            build,
            self._candidates(transform, formulation.size),
            sm.monomials(formulation.arguments, formulation.plan.multiplier_degree // 2),
            start=np.searchsorted(self.consistent.informative, self.samples),
            batch=SETTINGS.sample_batch,
            solver=solver,
            tolerance=tolerance,
            time_limit=self.problem.deadline.time_limit,
            prove=False,
        )

    def _candidates(self, transform: Floats, rows: int) -> Floats:
        """``-T N_i T'`` in floats for each informative sample, over its radius squared.

        T meets v_i before the outer product is formed, or digits would be lost.
        """
        which = self.consistent.informative
        vectors = self.consistent.vectors(rows)[which] / self.consistent.radii[which, None]
        corner = data_corner(transform, vectors.shape[1])
        E = corner[:, :rows] @ corner[:, :rows].T
        return -data_matrices(np.ones(len(which)), vectors @ corner.T, E)


def conditioning(formulation: Formulation, sigma: ConsistentSet) -> Floats:
    """Return a congruence T that fits the first four block rows of F for floating point.

    As printed, F mixes numbers near 1e-8 and 1e7. sosmodel finds a congruence by itself, at the
    cost of rough solves. This one comes from what the blocks mean, which makes a search several
    times faster. If F is bordered, its fourth block row, which holds L and Z, enters only the first
    of T F T'.
    """
    Z = formulation.Z.evaluate(dict.fromkeys(formulation.indeterminates, 0))
    N, n = Z.shape
    m = len(sigma.system.inputs)
    bounds = sigma.bounds
    model = sigma.whitening.model[:n]
    white = sigma.whitening.rows
    bordered = formulation.is_bordered
    ends = np.cumsum([0, n, len(white), N, m, n])
    successor, regressor, state_bound, input_bound, lyapunov = map(slice, ends, ends[1:])

    T = np.eye(ends[-1])
    # Measure models from the least-squares fit, in units of the data's uncertainty.
    T[successor, regressor], T[regressor, regressor] = model, white
    T[state_bound] *= np.sqrt(2) * bounds.c_x
    T[input_bound] *= np.sqrt(2) * bounds.c_u
    if bordered:
        T[lyapunov] = T[successor]
    # With fast sampling A is near I and the terms of size H cancel. Cancel them beforehand.
    T[successor, lyapunov] = -np.eye(n) if bordered else -model[:, :N] @ Z
    T[: lyapunov.start] /= np.sqrt(typical_step(sigma))
    # The rows that hold data come first.
    order = (successor, lyapunov, regressor, state_bound, input_bound)
    return np.vstack([T[rows] for rows in order]) if bordered else T
