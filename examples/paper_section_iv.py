"""Section IV of Xie et al., as far as it is true. docs/paper.md sets the findings out."""

from pathlib import Path

from matplotlib.figure import Figure

import koopman_app as ka

paper = ka.load_spec(Path(__file__).parent / "specs" / "paper.toml")
data = ka.sample(paper, 200, seed=0)

refusal = ka.design(paper, data)
print(f"1. As printed: {refusal.status}. {refusal.reason}")
assert refusal.status == "infeasible"

twin = paper.updated({"system.dynamics": ["-x + (1 + sin(x))*u"], "design.objective": "rate"})
confirmed = ka.design(twin, ka.sample(twin, 200, seed=0))
print(f"\n2. With -x for x: {confirmed.status}, rho = {confirmed.controller.rho:.1f}")
for step in ka.check_theorem(confirmed):
    print(f"   {step.name:<42}{step.margin:9.1e}")
    assert step.holds

print("\n3. The paper's plant under the state condition, certified on [-0.3, 1] at least")
state = paper.updated(
    {
        "design.condition": "state",
        "design.contains": [[-0.3, 1.0]],
        "design.denominator": None,
        "residual.rows": "state",
        "residual.c_u": 2e-4,
    }
)
figure = Figure(figsize=(9, 3.6), layout="constrained")
states, inputs = figure.subplots(1, 2)
contractions = []
for objective, degree in [("feasible", 0), ("rate", 0), ("rate", 1)]:
    result = ka.design(
        state.updated({"design.objective": objective, "design.degree": degree}), data
    )
    controller, label = result.controller, f"{objective}, degree {degree}"
    run, (low, high) = controller.simulate([1.0], steps=300), controller.box[0]
    print(
        f"   {label:<20} contraction {controller.contraction:.4f} on [{low:.2f}, {high:.2f}]; "
        f"from x0 = 1: |u| <= {abs(run.u).max():.2f}, x(3) = {run.x[-1, 0]:.1e}"
    )
    assert controller.certifies([1.0])
    assert (run.V[1:] <= controller.contraction * run.V[:-1]).all()
    contractions.append(controller.contraction)
    states.plot(run.t, run.x, label=label)
    inputs.step(run.t[:-1], run.u, where="post")
assert max(contractions[1:]) < contractions[0]

states.set(xlabel="time", ylabel="x", title="From x0 = 1, inside each certified set")
states.legend()
inputs.axhline(-2.5, color="k", linestyle=":")
inputs.set(xlabel="time", ylabel="u", title="Held inputs (dotted: the limit)")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/paper_section_iv.png")
