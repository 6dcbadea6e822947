"""Symbolic-first sum-of-squares programming that never claims what it has not checked."""

from importlib import import_module
from importlib.util import find_spec
from threading import RLock
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sosmodel import dynamics
    from sosmodel.deadline import Deadline
    from sosmodel.drivers.bisection import Bisection, bisect
    from sosmodel.drivers.certify import certify, newton_basis
    from sosmodel.drivers.lazy import solve_lazily
    from sosmodel.drivers.lower_bound import LowerBound, lower_bound
    from sosmodel.enclosures.circle import Circles, recast_angles
    from sosmodel.enclosures.enclosure import Enclosure, enclose
    from sosmodel.errors import ModelError
    from sosmodel.evidence.certificate import Certificate
    from sosmodel.floats import literal_floats
    from sosmodel.modelling.cvxpy_bridge import CvxpyBridge
    from sosmodel.modelling.decomposition import Decomposition
    from sosmodel.modelling.program import Program
    from sosmodel.modelling.solution import Solution
    from sosmodel.polynomials.bases import grouped_monomials, monomials
    from sosmodel.polynomials.blocks import (
        block,
        block_diag,
        eye,
        hstack,
        kron,
        symmetric_blocks,
        vstack,
        weighted_sum,
        zeros,
    )
    from sosmodel.polynomials.matrix import PolyMatrix
    from sosmodel.polynomials.parsing import parse
    from sosmodel.polynomials.schur import congruence, schur_complement, schur_lift
    from sosmodel.proving.answers import Minimum, Verdict, minimize, prove
    from sosmodel.sdp.compiled import CompiledProgram
    from sosmodel.statements.domains import psd
    from sosmodel.statements.forms import Form, Multiplier
    from sosmodel.statements.log_det import log_det
    from sosmodel.statements.measures import ball_integral, gaussian_mean
    from sosmodel.statements.model import Constraint
    from sosmodel.statements.squares import norm1, sum_squares

__version__ = "0.3.0"
__all__ = [
    "Bisection",
    "Certificate",
    "Circles",
    "CompiledProgram",
    "Constraint",
    "CvxpyBridge",
    "Deadline",
    "Decomposition",
    "Enclosure",
    "Form",
    "LowerBound",
    "Minimum",
    "ModelError",
    "Multiplier",
    "PolyMatrix",
    "Program",
    "Solution",
    "Verdict",
    "ball_integral",
    "bisect",
    "block",
    "block_diag",
    "certify",
    "congruence",
    "dynamics",
    "enclose",
    "eye",
    "gaussian_mean",
    "grouped_monomials",
    "hstack",
    "kron",
    "literal_floats",
    "log_det",
    "lower_bound",
    "minimize",
    "monomials",
    "newton_basis",
    "norm1",
    "parse",
    "prove",
    "psd",
    "recast_angles",
    "schur_complement",
    "schur_lift",
    "solve_lazily",
    "sum_squares",
    "symmetric_blocks",
    "vstack",
    "weighted_sum",
    "zeros",
]

# Names load on first use. So a command imports only what it needs, and `python -m sosmodel.check`
# only the standard library.
_HOMES = {
    "deadline": ["Deadline"],
    "drivers.bisection": ["Bisection", "bisect"],
    "drivers.certify": ["certify", "newton_basis"],
    "drivers.lazy": ["solve_lazily"],
    "drivers.lower_bound": ["LowerBound", "lower_bound"],
    "enclosures.circle": ["Circles", "recast_angles"],
    "enclosures.enclosure": ["Enclosure", "enclose"],
    "errors": ["ModelError"],
    "evidence.certificate": ["Certificate"],
    "floats": ["literal_floats"],
    "modelling.cvxpy_bridge": ["CvxpyBridge"],
    "modelling.decomposition": ["Decomposition"],
    "modelling.program": ["Program"],
    "modelling.solution": ["Solution"],
    "polynomials.bases": ["grouped_monomials", "monomials"],
    "polynomials.blocks": [
        "block",
        "block_diag",
        "eye",
        "hstack",
        "kron",
        "symmetric_blocks",
        "vstack",
        "weighted_sum",
        "zeros",
    ],
    "polynomials.matrix": ["PolyMatrix"],
    "polynomials.parsing": ["parse"],
    "polynomials.schur": ["congruence", "schur_complement", "schur_lift"],
    "proving.answers": ["Minimum", "Verdict", "minimize", "prove"],
    "sdp.compiled": ["CompiledProgram"],
    "statements.domains": ["psd"],
    "statements.forms": ["Form", "Multiplier"],
    "statements.log_det": ["log_det"],
    "statements.measures": ["ball_integral", "gaussian_mean"],
    "statements.model": ["Constraint"],
    "statements.squares": ["norm1", "sum_squares"],
}
_importing = RLock()  # SymPy's modules import each other, which two threads must not do at once.

if not TYPE_CHECKING:  # A type checker would take any misspelt name for one of these.

    def __getattr__(name: str) -> object:
        home = next((module for module, names in _HOMES.items() if name in names), None)
        if home is None and not (name.isidentifier() and find_spec(f"{__name__}.{name}")):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        with _importing:
            module = import_module(f"{__name__}.{home or name}")
        globals()[name] = module if home is None else getattr(module, name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
