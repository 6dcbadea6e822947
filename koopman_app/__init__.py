"""Certified controllers from data, by Koopman lifting and sum-of-squares programming."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from koopman_app.lab.condition import Condition
    from koopman_app.lab.data.dataset import Dataset
    from koopman_app.lab.data.logs import from_episodes, load_data
    from koopman_app.lab.data.sampling import sample
    from koopman_app.lab.design import design
    from koopman_app.lab.errors import InputError, ProofFailure
    from koopman_app.lab.norm_bound.bounds import estimate_bounds
    from koopman_app.lab.norm_bound.consistent_set import ConsistentSet
    from koopman_app.lab.results.controller import Controller
    from koopman_app.lab.results.loading import load_controller, load_result
    from koopman_app.lab.results.result import Result
    from koopman_app.lab.results.walk import check_theorem
    from koopman_app.lab.spec.spec import Spec, load_spec
    from koopman_app.lab.studies import sweep

__all__ = [
    "Condition",
    "ConsistentSet",
    "Controller",
    "Dataset",
    "InputError",
    "ProofFailure",
    "Result",
    "Spec",
    "check_theorem",
    "design",
    "estimate_bounds",
    "from_episodes",
    "load_controller",
    "load_data",
    "load_result",
    "load_spec",
    "sample",
    "sweep",
]

# Names load on first use, so that `koopman-sos --help` does not wait for SymPy and SciPy.
_HOMES = {
    "errors": ["InputError", "ProofFailure"],
    "data.dataset": ["Dataset"],
    "data.logs": ["from_episodes", "load_data"],
    "data.sampling": ["sample"],
    "spec.spec": ["Spec", "load_spec"],
    "results.controller": ["Controller"],
    "results.loading": ["load_controller", "load_result"],
    "results.result": ["Result"],
    "results.walk": ["check_theorem"],
    "norm_bound.bounds": ["estimate_bounds"],
    "norm_bound.consistent_set": ["ConsistentSet"],
    "condition": ["Condition"],
    "design": ["design"],
    "studies": ["sweep"],
}


def __getattr__(name: str) -> object:
    if name == "paper":
        return import_module(f"{__name__}.paper")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.lab.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
