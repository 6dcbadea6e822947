"""The whole `design` process at alpha = 2, against one Clarabel solve of the same SDP."""

import tempfile
import time

import numpy as np
from measure import design, in_turn, released, stable_twin
from scipy.linalg import block_diag

import koopman_app as ka
from koopman_app.lab.conditions.decrease import SampleDecrease
from koopman_app.lab.conditions.formulation import Plan, formulate
from koopman_app.lab.data.lifted import typical_step
from koopman_app.lab.norm_bound.sample_trials import conditioning
from koopman_app.lab.search.goals import as_printed

folder = tempfile.TemporaryDirectory()
file = stable_twin(folder.name, alpha=2, samples=200)
spec = ka.load_spec(file)
consistent = ka.ConsistentSet(spec, ka.load_data(spec))

started = time.perf_counter()
formulation = formulate(spec, Plan(3, 4))
candidate = formulation.candidate()
_, program, H, L = candidate
rate = as_printed(candidate).rate
# The baseline is all five block rows as printed, conditioned as well as Clarabel needs.
T = block_diag(conditioning(formulation, consistent), np.sqrt(typical_step(consistent)) * np.eye(2))
form = SampleDecrease(formulation, consistent, np.arange(200), T)
program.require_sos(form.matrix(H, L, formulation.multipliers(program, 200), rate))
print(program.compile().sizes[-1])
built = time.perf_counter() - started


def clarabel():
    solution = program.solve("clarabel", prove=False)
    print(
        f"Clarabel: {solution.solve_seconds:.1f} s, {solution.iterations} iterations, {solution!r}"
    )
    return solution.solve_seconds


plain, drawn, before, baseline = in_turn(
    lambda: design(file, "--no-plot")[0],
    lambda: design(file)[0],
    lambda: design(file, "--no-plot", tree=released())[0],
    clarabel,
    repeats=3,
)
print(f"design --no-plot: {plain:.1f} s, {baseline / plain:.1f} times faster")
print(f"design: {drawn:.1f} s, {baseline / drawn:.1f} times faster")
print(f"design --no-plot, released: {before:.1f} s, ratio {before / plain:.2f}")
print(f"building and compiling: {built:.2f} s, {built / plain:.1%} of design --no-plot")
