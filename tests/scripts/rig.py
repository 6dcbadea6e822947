"""An inverted pendulum on a bench, and the one closed-loop log that can be recorded of it."""

from dataclasses import dataclass

import numpy as np

import koopman_app as ka

PERIOD, LIMIT = 0.02, 6.0


@dataclass
class Rig:
    """The plant, in as many runs as `x` has rows. Its faults are all off by default."""

    delay: bool = False
    hides_speed: bool = False
    noise: float = 0.0
    load: float = 0.0
    seed: int = 0
    noise_seed: int = 1
    runs: int = 1

    def __post_init__(self):
        self.random = np.random.default_rng(self.seed)
        self.sensors = np.random.default_rng([self.seed, self.noise_seed])
        self.x, self.held = np.zeros((self.runs, 2)), np.zeros(self.runs)

    def read(self):
        y = self.x + self.noise * self.sensors.uniform(-1, 1, self.x.shape) * [1, 3]
        return y[:, :1] if self.hides_speed else y

    def step(self, u):
        if self.delay:
            u, self.held = self.held, u
        angle, speed = self.x.T
        for _ in range(4):
            speed = speed + PERIOD / 4 * (4 * np.sin(angle) - 0.3 * speed + u + self.load)
            angle = angle + PERIOD / 4 * speed
        self.x = np.column_stack([angle, speed])

    def poor_inputs(self, count):
        """Those of the lab's own controller, with steps in its set point and a random signal."""
        for k in range(count):
            if k % 60 == 0:
                target = self.random.uniform(-0.3, 0.3, self.runs)
            if k % 3 == 0:
                added = self.random.uniform(-2, 2, self.runs)
            yield np.clip(10 * (target - self.x[:, 0]) - 2 * self.x[:, 1] + added, -LIMIT, LIMIT)

    def log(self, rows=2500, kicks=None):
        """The columns by name. `kicks` has, for some rows, a jump in the speed."""
        table = []
        for k, u in enumerate(self.poor_inputs(rows)):
            table.append([k * PERIOD, *self.read()[0], u[0]])
            self.step(u)
            self.x[:, 1] += (kicks or {}).get(k, 0)
        return dict(zip(["time", *self.states, "u"], np.transpose(table), strict=True))

    @property
    def states(self):
        return ["p"] if self.hides_speed else ["p", "v"]

    def spec(self, **design):
        system = {"states": self.states, "inputs": ["u"], "sampling_time": PERIOD}
        system |= {"state_box": [[-1.5, 1.5], [-4, 4]][: len(self.states)]}
        system |= {"input_box": [[-LIMIT, LIMIT]]}
        tables = {"system": system, "residual": {"from_data": True}, "design": design}
        return ka.Spec.from_dict(tables)

    def designed(self, rows=2500, kicks=None, **design):
        spec = self.spec(**design)
        return ka.design(spec, ka.load_data(spec, self.log(rows, kicks)))
