"""A refusal carries exact evidence, which fails once the refusal is no longer true."""

from functools import cache

import numpy as np
import pytest

import koopman_app as ka
import sosmodel as sm
from koopman_app.lab.cli import main

pytestmark = pytest.mark.slow

SPIRAL = {
    "system.dynamics": ["x1/5 + x2 + x2*u", "-x1 + x2/5 + (1 + x1)*u"],
    "design.condition": "global",
    "residual.c_u": 3e-4,
}
TOO_LARGE = {"design.contains": [[-0.45, 0.45]], "system.input_box": [[-0.5, 0.5]]}
# The plant, the changes to it, and one more change after which the refusal is false.
CASES = {
    "a mode": ("paper", {}, ("residual", "c_u", 3e-3)),
    "a point": ("uncontrollable", {}, None),
    "a fixed rate": ("bilinear", {"design.contraction": 1e-9}, ("design", "contraction", 0.9)),
    "a fixed rho": (
        "two inputs",
        {"design.objective": "feasible", "design.rho": 1.00000001},
        ("design", "rho", 40),
    ),
    "a corner": ("bilinear", TOO_LARGE, ("system", "input_box", [[-3, 3]])),
    "a corner of a lifting": (
        "paper, state",
        {"design.contains": [[-0.9, 0.9]]},
        ("design", "contains", [[-0.3, 0.3]]),
    ),
    "several points": ("uncontrollable", SPIRAL, ("design", "condition", "regional")),
    "a conflict": ("bilinear", {"residual.c_u": 1e-6}, ("residual", "c_u", 6e-4)),
}


@pytest.fixture(scope="module")
def refused(spec_of):
    @cache
    def refused(case):
        spec = spec_of(*CASES[case][:2])
        return ka.design(spec, ka.sample(spec, 60))

    return refused


@pytest.mark.parametrize("case", CASES)
def test_a_refusal_is_checked_from_its_file_with_no_solver(case, refused, tmp_path, monkeypatch):
    result, status = refused(case), "inconsistent" if case == "a conflict" else "infeasible"
    assert result.status == status, result.reason
    monkeypatch.delattr(sm.Program, "solve")
    monkeypatch.delattr("clarabel.DefaultSolver")
    file = str(result.save(tmp_path))
    assert (main(["verify", file, "--expect", status]), main(["verify", file])) == (0, 1)


@pytest.mark.parametrize("case", [case for case in CASES if CASES[case][2]])
def test_the_evidence_does_not_carry_over_to_another_spec(case, refused, reopened, tmp_path):
    section, key, value = CASES[case][2]
    with pytest.raises(ka.ProofFailure):
        reopened(refused(case), ("spec", section), lambda table: table | {key: value}, tmp_path)


@pytest.mark.parametrize("case", CASES)
def test_every_field_of_a_witness_matters(case, refused, reopened, tmp_path):
    def damaged(value):
        if isinstance(value, dict):
            return {name: (-np.array(part)).tolist() for name, part in value.items()}
        array = np.array(value)
        return {"samples": array // 2, "multipliers": -array}.get(key, 3 * array + 1).tolist()

    for key in refused(case).witness:
        with pytest.raises(ka.ProofFailure):
            reopened(refused(case), ("witness", key), damaged, tmp_path)
    with pytest.raises(ka.ProofFailure, match="no evidence"):
        reopened(refused(case), ("witness",), lambda _: None, tmp_path)
    other = {"infeasible": "inconsistent", "inconsistent": "infeasible"}
    with pytest.raises(ka.ProofFailure, match="no evidence"):
        reopened(refused(case), ("status",), other.get, tmp_path)


def test_a_mode_of_the_lifting_does_not_refute_the_state_condition(refused, reopened, tmp_path):
    with pytest.raises(ka.ProofFailure, match="need not hold at that lifted state"):
        reopened(refused("a mode"), ("spec", "design"), lambda _: {"condition": "state"}, tmp_path)


def test_the_evidence_covers_samples_that_the_search_left_out(spec_of):
    spec = spec_of("uncontrollable")
    ka.design(spec, ka.sample(spec, 3000)).verify("infeasible")


@pytest.mark.parametrize(
    ("x", "x_next", "status"),
    [
        (1e-170, 1e-165, "inconsistent"),
        (1e-320, 1e-3, "inconsistent"),
        (0, 1e-200, "inconsistent"),
        (1e-170, 1e-170 * np.exp(0.01), "certified"),
    ],
)
def test_a_tiny_sample_counts_like_any_other(x, x_next, status, spec_of):
    spec = spec_of("bilinear", {"design.objective": "feasible"})
    data = ka.sample(spec, 40)
    data = ka.Dataset(np.r_[data.x, [[x]]], np.r_[data.u, [[0]]], np.r_[data.x_next, [[x_next]]])
    ka.design(spec, data).verify(status)
