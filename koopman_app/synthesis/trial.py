"""One solve of a condition, with the data multipliers added as they are needed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import sosmodel as sm
from koopman_app.arrays import Floats, Ints
from koopman_app.inputs.spec import Spec
from koopman_app.paper.condition import Entry, Rate
from koopman_app.paper.variants import Formulation
from koopman_app.results.conditioned import Decrease, data_corner
from koopman_app.synthesis.conditioning import conditioning
from koopman_app.synthesis.consistent_set import ConsistentSet
from koopman_app.synthesis.goals import Goal

# Multipliers are cheap next to the main Gram block, so up to here all are used from the start.
_EAGER_SAMPLES = 400
BATCH = 90
_TOLERANCE = 4e-3


@dataclass(frozen=True, eq=False)
class Trial:
    """A solved or failed program, with its unknowns."""

    form: Decrease
    solution: sm.Solution
    H: sm.PolyMatrix
    L: sm.PolyMatrix
    rate: Rate

    @property
    def formulation(self) -> Formulation:
        """The condition that was tried."""
        return self.form.formulation

    def value(self, expression: Entry) -> Floats:
        """The numerical value of an expression without indeterminates."""
        return self.solution.substitute(expression).evaluate()


class Synthesis:
    """Runs the trials of one design, and remembers which `samples` mattered."""

    def __init__(
        self, spec: Spec, consistent: ConsistentSet, solver: str, progress: Callable[[str], None]
    ) -> None:
        self.spec, self.consistent, self.solver, self.progress = spec, consistent, solver, progress
        few = len(consistent.informative) <= _EAGER_SAMPLES
        self.samples = consistent.informative if few else consistent.most_telling(BATCH)

    def equations(self, formulation: Formulation) -> int:
        """How many equations the decrease constraint has, at most."""
        program, sample = sm.Program(formulation.indeterminates), self.samples[:1]
        H, L = program.symmetric_matrix("H", formulation.size), formulation.gain(program)
        form = Decrease(formulation, self.consistent, sample, None)
        return form.require(program, H, L, Rate()).equations

    def run(self, formulation: Formulation, goal: Goal, *, exploring: bool = False) -> Trial:
        """Solve the condition for a goal. An exploring trial is not worth a slow second opinion."""
        consistent, transform = self.consistent, conditioning(formulation, self.consistent)
        built: list[tuple[Decrease, sm.PolyMatrix, sm.PolyMatrix, Rate]] = []

        def build(chosen: Ints) -> tuple[sm.Program, sm.Constraint]:
            program = sm.Program(formulation.indeterminates)
            H, L = program.symmetric_matrix("H", formulation.size), formulation.gain(program)
            form = Decrease(formulation, consistent, consistent.informative[chosen], transform)
            built[:] = [(form, H, L, rate := goal(program, H, L))]
            return program, form.require(program, H, L, rate)

        solution, _ = sm.solve_lazily(
            build,
            self.candidates(transform, formulation.size),
            sm.monomials(formulation.arguments, formulation.plan.multiplier_degree // 2),
            start=np.searchsorted(consistent.informative, self.samples),
            batch=BATCH,
            solver="native" if exploring and self.solver == "auto" else self.solver,
            tolerance=_TOLERANCE,
            prove=False,
        )
        form, H, L, rate = built[0]
        self.samples = form.samples
        return Trial(form, solution, H, L, rate)

    def candidates(self, transform: Floats, n: int) -> Floats:
        """Each ``-T N_i T'``. T meets v_i before the outer product, or digits would be lost."""
        which, vectors = self.consistent.informative, self.consistent.vectors(n)
        corner = data_corner(transform, vectors.shape[1])
        v = (vectors[which] / self.consistent.radii[which, None]) @ corner.T
        return np.asarray(v[:, :, None] * v[:, None, :] - corner[:, :n] @ corner[:, :n].T)
