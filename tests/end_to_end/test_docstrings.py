"""Every public name has an example, and every example in a docstring runs."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import koopman_app as ka
import sosmodel as sm
from koopman_app.plots import draw
from sosmodel import plots, support

ROOT = Path(__file__).parents[2]
WITH_EXAMPLES = [
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("sosmodel", "koopman_app")
    for file in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in file.read_text(encoding="utf-8")
]
EXPORTED = [
    getattr(module, name)
    for module in (sm, sm.dynamics, ka, ka.paper, support)
    for name in module.__all__
]
PUBLIC = [
    value
    for value in (*EXPORTED, plots.sublevel_set, plots.gram_blocks, draw)
    if (inspect.isfunction(value) or inspect.isclass(value)) and value.__module__ != "numpy"
]
PLANT = """
[system]
states = ["x"]
inputs = ["u"]
lifting = ["x"]
dynamics = ["x + u"]
sampling_time = 0.01
state_box = [[-1, 1]]
input_box = [[-4, 4]]

[residual]
c_x = 1e-4
c_u = 1e-4

[design]
condition = "state"
"""


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    """What the reference says that examples take for granted."""
    file = tmp_path_factory.mktemp("examples") / "plant.toml"
    file.write_text(PLANT)
    spec = ka.load_spec(file)
    data = ka.sample(spec, 60)
    modules = {"sm": sm, "ka": ka, "paper": ka.paper, "np": np, "sp": sp}
    symbols = {"x": sp.Symbol("x"), "y": sp.Symbol("y")}
    return modules | symbols | {"spec": spec, "data": data, "result": ka.design(spec, data)}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_run(name, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.toml").write_text(PLANT)
    outcome = doctest.testmod(importlib.import_module(name), extraglobs=names)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("value", PUBLIC, ids=lambda value: value.__name__)
def test_a_public_name_has_its_arguments_and_an_example(value):
    assert ">>> " in value.__doc__
    if inspect.isfunction(value):
        for argument in inspect.signature(value).parameters:
            assert re.search(rf"\b{argument}\b", value.__doc__), argument
