"""Designs with estimated bounds, each tried on its true plant.

The tests take one seed a plant. ``python tests/scripts/true_plants.py 0 120`` runs more.
"""

import sys
from collections import Counter

import numpy as np

import koopman_app as ka

# For each plant: its rates with a random strength a, its sampling time, and for each state and
# input the low end, the equilibrium and the high end.
PLANTS = {
    "cubic": (lambda a, x, u: [a * x + x**3 + u], 0.02, [(-1, 0, 1.5), (-3, 0, 3)]),
    "tank": (
        lambda a, h, q: [a * (q - np.sqrt(h)) / 9],
        1.0,
        [(0.4, 2, 6), (0, np.sqrt(2), 3)],
    ),
    "friction": (
        lambda a, p, v, u: [v, 9 * a * np.sin(p) - 0.02 * np.tanh(v / 0.01) - v / 4 + u],
        0.01,
        [(-1, 0, 1), (-4, 0, 4), (-15, 0, 15)],
    ),
    "predators": (
        lambda a, x, y, u: [a * x * (1 - y), y * (x - 1 - u)],
        0.05,
        [(0.6, 4 / 3, 2.5), (0.4, 1, 2), (-0.7, 1 / 3, 1.4)],
    ),
    "dead zone": (
        lambda a, p, v, u: [v, a * p + u - np.clip(u, -0.005, 0.005)],
        0.02,
        [(-1, 0, 1), (-2, 0, 2), (-4, 0, 4)],
    ),
    "reactor": (
        lambda a, c, t, u: [1 - c - c * np.exp(t), -t + 2 * a * (c * np.exp(t) - 0.5) + u],
        0.03,
        [(0.2, 0.5, 0.9), (-0.8, 0, 0.8), (-2, 0, 2)],
    ),
    "saturation": (
        lambda a, p, v, u: [v, -p + a * (1 - p**2) * v + 3 * np.tanh(u / 3)],
        0.02,
        [(-1.5, 0, 1.5), (-2, 0, 2), (-4, 0, 4)],
    ),
    "Lorenz": (
        lambda a, x, y, z, u: [10 * (y - x), x * (28 * a - z) - y + u, x * y - 8 * z / 3],
        0.002,
        [(-5, 0, 5), (-5, 0, 5), (-6, 0, 6), (-250, 0, 250)],
    ),
}


class Experiment:
    """A plant in random units, with samples that may be noisy, few, or never near rest."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.name = list(PLANTS)[seed % len(PLANTS)]
        self._rates, self._period, ends = PLANTS[self.name]
        self._strength, (low, rest, high) = random.uniform(0.6, 1.4), np.array(ends, float).T
        self.n, self._unit = len(ends) - 1, 10 ** random.uniform(-3, 3, len(ends))
        self._origin = self._unit * random.uniform(-9, 9, len(ends))
        if random.random() < 0.4:
            rest = rest + 3e-4 * (high - low) * random.uniform(-1, 1, len(ends))
        low, rest, high = (self._unit * w + self._origin for w in (low, rest, high))

        count, n = random.choice([600, 1500, 4000]), self.n
        noise = random.choice([0, 0, 1e-5, 1e-4]) * (high - low)[:n]
        w = random.uniform(low, high, (count, n + 1))
        if random.random() < 0.7:
            w[::2] = rest + (w[::2] - rest) * random.uniform(0, 1, (count // 2, 1))
        errors = noise * random.uniform(-1, 1, (2, count, n))
        x, u = w[:, :n], w[:, n:]
        self.data = ka.Dataset(x + errors[0], u, self.step(x, u) + errors[1])
        self.box = np.column_stack([low, high])
        system = {
            "states": list("xyz"[:n]),
            "inputs": ["u"],
            "sampling_time": self._period,
            "state_box": self.box[:n],
            "input_box": self.box[n:],
            "state_equilibrium": rest[:n],
            "input_equilibrium": rest[n:],
        }
        self.spec = ka.Spec.from_dict(
            {"system": system, "data": {"sensor_noise": noise}, "residual": {"from_data": True}}
        )

    def step(self, x, u):
        w = ((np.hstack([x, u]) - self._origin) / self._unit).T
        x, h = w[: self.n], self._period / 8

        def f(x):
            return np.array(self._rates(self._strength, *x, w[-1]))

        for _ in range(8):
            k1 = f(x)
            k2 = f(x + h / 2 * k1)
            k3 = f(x + h / 2 * k2)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + h * k3))
        return x.T * self._unit[: self.n] + self._origin[: self.n]

    def faults(self, controller):
        """The claims that fail somewhere between the edge of the set and its centre."""
        rest, edge = self.spec.system.states.equilibrium, controller.edge_points(3000)
        shares = 10 ** self.random.uniform(-3, 0, (3, len(edge), 1))
        x = np.vstack([edge, controller.points(5000), *(rest + (edge - rest) * shares)])
        w = np.hstack([x, controller(x)])
        allowed = np.maximum(controller.contraction * controller.lyapunov(x), controller.floor)
        claims = {
            "boxes": ((self.box[:, 0] <= w) & (w <= self.box[:, 1])).all(),
            "decrease": (controller.lyapunov(self.step(x, controller(x))) <= allowed).all(),
            "floor": controller.floor <= controller.level / 25,
        }
        return [claim for claim, holds in claims.items() if not holds]


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        experiment = Experiment(seed)
        result = ka.design(experiment.spec, experiment.data)
        outcome = result.reason
        if (controller := result.controller) is not None:
            result.verify()
            faults = experiment.faults(controller)
            share = controller.volume / np.diff(experiment.box[:-1]).prod()
            outcome = f"{share:.1%} of the box" + f"; FAILS {faults}" * bool(faults)
        counts["failed" if "FAILS" in outcome else result.status] += 1
        print(seed, experiment.name, f"{result.seconds:.0f} s:", outcome, flush=True)
    print(dict(counts))
    sys.exit(bool(counts["failed"]))
