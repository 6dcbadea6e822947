"""The paper's example fails, its theorem holds, and the lab tool then stabilises its plant."""

from pathlib import Path

import numpy as np

import koopman_app as ka
from koopman_app import paper, plots

spec = ka.load_spec(Path(__file__).parent / "specs" / "paper.toml")
data = ka.sample(spec, 200, seed=0)


def condition_10(samples):
    z, z_next = (np.c_[x, np.sin(x)] for x in (samples.x, samples.x_next))
    return paper.Condition10(z, samples.u, z_next, c_x=1.7e-4, c_u=7e-3)


mode = paper.cancelled_mode(condition_10(data))
print("Condition (10) has no solution for the paper's example. A model that fits the data has")
print(f"the eigenvalue {mode.eigenvalue:.3f}, and an input gain of {mode.input_gain:.4f} on it.\n")

twin = condition_10(ka.sample(spec.updated({"system.dynamics": ["-x + (1 + sin(x))*u"]}), 200))
solution = twin.program.solve()
print(f"With -x for x it holds, with rho = {solution.value:.1f}, as does each step of the proof:")
for step in paper.check_theorem(twin, solution):
    print(f"  {step.name:<42}{step.margin:9.1e}")
    assert step.holds

changes = {
    "design.condition": "state",
    "design.objective": "region",
    "design.degree": 0,
    "design.denominator": None,
    "residual.rows": "state",
    "residual.c_u": 2e-4,
}
result = ka.design(spec.updated(changes), data)
controller = result.controller
print(f"\nThe state condition on the paper's plant and data: {result.status}")
print(f"u = {controller.formulas[0]} is proved on |x| <= {controller.extent[0]:.3f}")

run = controller.simulate([0.6], steps=300)
print(f"From x = 0.6, the true plant is at x = {run.x[-1, 0]:.1e} after {run.t[-1]:g} s")
assert abs(run.x[-1, 0]) < 1e-2

picture = result.save("out/demo").with_suffix(".png")
picture.write_bytes(plots.png(plots.draw(controller)))
print(f"Wrote {picture} and result.json beside it")
