"""Trials under the paper's bound, with the data multipliers added as they are needed."""

from dataclasses import replace

import numpy as np

import sosmodel as sm
from koopman_app.arrays import Floats, Ints
from koopman_app.conditions.decrease import Decrease, data_corner
from koopman_app.conditions.formulation import Plan, formulate
from koopman_app.data.dataset import Dataset
from koopman_app.identification.consistent_set import ConsistentSet
from koopman_app.paper.condition10 import Rate
from koopman_app.results.proof import Form
from koopman_app.spec.spec import Spec
from koopman_app.synthesis.conditioning import conditioning
from koopman_app.synthesis.designer import TOLERANCE, Designer, Effort, Trial
from koopman_app.synthesis.goals import Goal

BATCH = 90
# The global condition is solved once or twice, and multipliers are cheap next to its Gram block.
# A search has many small trials, which share the samples that the first ones found to matter.
_EAGER_IF_GLOBAL, _EAGER_IN_A_SEARCH = 400, 2 * BATCH


class LemmaDesigner(Designer):
    """It remembers which `samples` mattered."""

    def __init__(self, spec: Spec, data: Dataset, effort: Effort) -> None:
        super().__init__(spec, data, effort)
        self.consistent = consistent = ConsistentSet(spec, data)
        eager = _EAGER_IF_GLOBAL if spec.design.condition == "global" else _EAGER_IN_A_SEARCH
        few = len(consistent.informative) <= eager
        self.samples = consistent.informative if few else consistent.most_telling(BATCH)

    def form(self, plan: Plan) -> Decrease:
        """On all samples."""
        consistent = self.consistent
        return Decrease(formulate(self.spec, plan), consistent, consistent.informative, None)

    def conditioned(self, form: Form) -> Decrease:
        """Under `conditioning`."""
        assert isinstance(form, Decrease)
        return replace(form, transform=conditioning(form.formulation, self.consistent))

    def evidence(self, form: Form) -> tuple[Floats, Ints, Floats | None, None]:
        """The central model is the member."""
        assert isinstance(form, Decrease)
        return self.consistent.centre, form.samples, form.transform, None

    def run(self, form: Form, goal: Goal, *, exploring: bool = False) -> Trial:
        """The dual prices the samples that are left out."""
        whole, formulation = self.conditioned(form), form.formulation
        informative = self.consistent.informative
        built: list[tuple[Decrease, sm.PolyMatrix, sm.PolyMatrix, Rate]] = []

        def build(chosen: Ints) -> tuple[sm.Program, sm.Constraint]:
            program = sm.Program(formulation.indeterminates)
            H, L = program.symmetric_matrix("H", formulation.size), formulation.gain(program)
            part = replace(whole, samples=informative[chosen])
            built[:] = [(part, H, L, rate := self.stretched(form, goal(program, H, L)))]
            return program, part.require(program, H, L, rate)

        assert whole.transform is not None
        solution, _ = sm.solve_lazily(
            build,
            self.candidates(whole.transform, formulation.size),
            sm.monomials(formulation.arguments, formulation.plan.multiplier_degree // 2),
            start=np.searchsorted(informative, self.samples),
            batch=BATCH,
            solver=self.solver(exploring),
            tolerance=TOLERANCE,
            time_limit=self.effort.deadline.time_limit,
            prove=False,
        )
        part, H, L, rate = built[0]
        self.samples = part.samples
        return Trial(part, solution, H, L, rate)

    def candidates(self, transform: Floats, n: int) -> Floats:
        """Each ``-T N_i T'``. T meets v_i before the outer product, or digits would be lost."""
        which, vectors = self.consistent.informative, self.consistent.vectors(n)
        corner = data_corner(transform, vectors.shape[1])
        v = (vectors[which] / self.consistent.radii[which, None]) @ corner.T
        return np.asarray(v[:, :, None] * v[:, None, :] - corner[:, :n] @ corner[:, :n].T)
