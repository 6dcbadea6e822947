"""A condition that the paper does not have: a bound on a quadratic cost, from data.

One more block row makes V fall by the stage cost q x^2 + r u^2 in every step. The cost of a whole
run is then at most V(x0), for every model that fits the data and every admissible residual.
"""

import numpy as np
import sympy as sp

import koopman_app as ka
import sosmodel as sm

system = {"states": ["x"], "inputs": ["u"], "lifting": ["x", "sin(x)"], "sampling_time": 0.01}
system |= {"state_box": [[-1.5, 1.5]], "input_box": [[-2.5, 2.5]]}
spec = ka.Spec.from_dict(
    {
        "system": system | {"dynamics": ["x + (1 + sin(x))*u"]},
        "residual": {"c_x": 1.7e-4, "c_u": 2e-4, "rows": "state"},
        "design": {"condition": "state", "contraction": 0.9999},
    }
)
q, r, x0 = sp.Rational(1, 100), sp.Rational(1, 50), 0.3


def with_cost(condition):
    """By a Schur complement, V+ + q x^2 + r u^2 <= contraction * V."""
    column = [0, 0, 0, sm.hstack(condition.H, condition.L.T), sp.diag(1 / q, 1 / r)]
    return [[*row, block] for row, block in zip([*condition.blocks, []], column, strict=True)]


condition = ka.Condition(spec, ka.sample(spec, 100), region=[0.35], vary=with_cost)
program, H = condition.program, condition.H
bound = program.scalar("bound")
program.require(sm.psd(sm.symmetric_blocks([[bound, x0], [H]])))  # V(x0) <= bound
program.minimize(bound)
solution = program.solve()
assert solution.proved

# The unvaried condition follows from this one, so the controller gets the usual proof and exports.
controller = condition.result(solution).controller
run = controller.simulate([x0], steps=3000)
cost = float(q * np.sum(run.x**2) + r * np.sum(run.u**2))
print(f"u = {controller.formulas[0]} costs {cost:.4f} from x0 = {x0}; proved: {solution.value:.4f}")
assert controller.certifies([x0])
assert solution.value / 3 < cost <= solution.value
