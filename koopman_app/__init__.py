"""Certified controllers from data, by Koopman lifting and sum-of-squares programming."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from koopman_app.data.dataset import Dataset
    from koopman_app.data.logs import from_episodes, load_data
    from koopman_app.data.sampling import sample
    from koopman_app.errors import InputError, ProofFailure
    from koopman_app.identification.bounds import estimate_bounds
    from koopman_app.identification.consistent_set import ConsistentSet
    from koopman_app.results.controller import Controller
    from koopman_app.results.loading import load_controller, load_result
    from koopman_app.results.result import Result
    from koopman_app.results.walk import check_theorem
    from koopman_app.spec.spec import Spec, load_spec
    from koopman_app.studies import sweep
    from koopman_app.synthesis.condition import Condition
    from koopman_app.synthesis.design import design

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
    "identification.bounds": ["estimate_bounds"],
    "synthesis.condition": ["Condition"],
    "identification.consistent_set": ["ConsistentSet"],
    "synthesis.design": ["design"],
    "studies": ["sweep"],
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
