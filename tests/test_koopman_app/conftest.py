"""Plants of our own, and designs that several tests share."""

import json
from functools import cache

import pytest

import koopman_app as ka


def plant(
    dynamics,
    lifting,
    state_box,
    input_box,
    residual,
    design,
    states=("x",),
    inputs=("u",),
    **system,
):
    return {
        "system": {
            "states": list(states),
            "inputs": list(inputs),
            "lifting": lifting,
            "sampling_time": 0.01,
            "state_box": state_box,
            "input_box": input_box,
            "dynamics": dynamics,
            **system,
        },
        "residual": dict(zip(("c_x", "c_u", "rows"), residual, strict=False)),
        "design": design,
    }


SINE = (["x", "sin(x)"], [["-pi/2", "pi/2"]], [[-2.5, 2.5]])
STATE = {"condition": "state"}
PLANTS = {
    "paper": plant(["x + (1 + sin(x))*u"], *SINE, (1.7e-4, 7e-3), {}),
    "twin": plant(["-x + (1 + sin(x))*u"], *SINE, (1.7e-4, 7e-3), {"objective": "rate"}),
    "paper, state": plant(
        ["x + (1 + sin(x))*u"],
        *SINE,
        (1.7e-4, 2e-4, "state"),
        STATE | {"objective": "region", "degree": 0},
    ),
    "bilinear": plant(
        ["x + (1 + x)*u"],
        ["x"],
        [[-0.5, 0.8]],
        [[-3, 4]],
        (2e-4, 6e-4),
        {"condition": "regional", "objective": "region"},
    ),
    "two inputs": plant(
        ["x + (1 + x)*a + (1 - x)*b"],
        ["x"],
        [[-1, 1]],
        [[-2, 2]] * 2,
        (3e-4, 6e-4),
        {"objective": "region"},
        inputs="ab",
    ),
    "cubic": plant(
        ["x + x^3 + u"],
        ["x", "x^3"],
        [[-1, 1]],
        [[-4, 4]],
        (5e-4, 2e-4, "state"),
        STATE | {"objective": "rate", "contains": [[-0.5, 0.4]], "degree": 0},
    ),
    "tanh": plant(
        ["x2", "2*tanh(x1) + u"],
        ["x1", "x2", "tanh(x1)"],
        [[-1, 1], [-2, 2]],
        [[-8, 8]],
        (3e-4, 1e-4, "state"),
        STATE,
        states=("x1", "x2"),
    ),
    "Van der Pol": plant(
        ["x2", "-x1 + (1 - x1^2)*x2 + u"],
        ["x1", "x2", "x1^2*x2"],
        [[-2, 2]] * 2,
        [[-10, 10]],
        (3e-4, 1.2e-4, "state"),
        STATE | {"objective": "region", "contraction": 0.9995},
        states=("x1", "x2"),
    ),
    "lifted": plant(
        ["-x1", "x2 - x1^2 + u"],
        ["x1", "x2", "x1^2"],
        [[-1, 1]] * 2,
        [[-4, 4]],
        (1e-4, 1e-4),
        {"condition": "regional"},
        states=("x1", "x2"),
    ),
    "odd names": plant(
        ["sin(θ - 2) + (lambda - 1)*(E - 3)/2 + (E - 3)", "1 - lambda"],
        ["θ", "lambda", "sin(θ)"],
        [[1, 3], [0.5, 2]],
        [[-1, 8]],
        (3e-4, 3e-4, "state"),
        STATE,
        states=("θ", "lambda"),
        inputs=("E",),
        state_equilibrium=[2, 1],
        input_equilibrium=[3],
    ),
    "uncontrollable": plant(
        ["x1", "-x2 + u"],
        ["x1", "x2"],
        [[-1, 1]] * 2,
        [[-1, 1]],
        (1e-4, 1e-4),
        STATE,
        states=("x1", "x2"),
    ),
}
PLANTS["lifted, contains"] = PLANTS["lifted"] | {
    "design": {"condition": "regional", "contains": [[-0.1, 0.1]] * 2, "degree": 0}
}


@pytest.fixture(scope="session")
def spec_of():
    return lambda name, changes=None: ka.Spec.from_dict(PLANTS[name]).updated(changes or {})


@pytest.fixture(scope="session")
def designed(spec_of):
    return cache(lambda name: ka.design(spec_of(name), ka.sample(spec_of(name), 200, seed=0)))


@pytest.fixture(scope="session")
def reopened():
    """A result, loaded again after one value in its file was changed."""

    def reopened(result, path, change, folder):
        file = result.save(folder)
        stored = target = json.loads(file.read_text())
        for key in path[:-1]:
            target = target[key]
        target[path[-1]] = change(target[path[-1]])
        file.write_text(json.dumps(stored))
        return ka.load_result(file)

    return reopened
