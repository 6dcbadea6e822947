"""Symbolic-first sum-of-squares programming that never claims what it has not checked."""

import sys

# `python -m sosmodel.check` imports this file on its way, and must need only the standard library.
if not (sys.argv[:1] == ["-m"] and any(a.endswith("sosmodel.check") for a in sys.orig_argv)):
    from sosmodel import dynamics
    from sosmodel.deadline import Deadline
    from sosmodel.drivers.alternation import Alternation, alternate
    from sosmodel.drivers.bisection import Bisection, bisect
    from sosmodel.drivers.certify import certify, newton_basis
    from sosmodel.drivers.lazy import solve_lazily
    from sosmodel.drivers.lower_bound import LowerBound, lower_bound
    from sosmodel.enclosures.circle import Circles, recast_angles
    from sosmodel.enclosures.enclosure import Enclosure, enclose
    from sosmodel.errors import ModelError
    from sosmodel.evidence.certificate import Certificate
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
    from sosmodel.statements.domains import psd
    from sosmodel.statements.forms import Form, Multiplier
    from sosmodel.statements.log_det import log_det
    from sosmodel.statements.measures import ball_integral, gaussian_mean
    from sosmodel.statements.model import Constraint
    from sosmodel.statements.squares import sum_squares

__version__ = "0.2.0"
__all__ = [
    "Alternation",
    "Bisection",
    "Certificate",
    "Circles",
    "Constraint",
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
    "alternate",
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
    "log_det",
    "lower_bound",
    "minimize",
    "monomials",
    "newton_basis",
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
