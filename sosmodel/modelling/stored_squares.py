"""Migrating a stored certificate whose program has a long `sum_squares`.

Up to version 0.3.0 such a sum had an LMI for each pivot of an exact factorisation, and it now has
one for all. The user's values decide the unknowns of those LMIs, so these are computed again.
Nothing here is trusted: the checker judges the result.
"""

import re
from dataclasses import replace

import numpy as np
from flint import fmpq, fmpq_mat

from sosmodel.arrays import triangle_size
from sosmodel.evidence.certificate import Assignment, Certificate, Element, Part
from sosmodel.exact import exact_zeros
from sosmodel.polynomials.calculus import fix_variables
from sosmodel.statements.model import Constraint, Model

_UNNAMED = re.compile(r"constraint (\d+)")
_SQUARES = re.compile(r"squares? \d+ of (.+)")
_ROOM = 1 + fmpq(1, 2**64)  # It makes the LMI definite, which is far quicker to check.


def migrated(model: Model, certificate: Certificate) -> Certificate:
    """The certificate with the unknowns and parts that this model has for its sums of squares."""
    own = [d for d in model.declarations if _SQUARES.fullmatch(d.name)]
    if not own:
        return certificate
    certificate = _renumbered(model, certificate)
    stale = [d for d in own if len(certificate.values.get(d.name, ())) not in (0, d.count)]
    values = {**certificate.values, **{d.name: exact_zeros(d.count) for d in stale}}
    if not stale or any(len(values.get(d.name, ())) != d.count for d in model.declarations):
        return certificate
    assignment = Assignment(model.declarations, Certificate(dict(values), {}))
    owners = {_SQUARES.sub(r"\1", d.name) for d in stale}
    parts, bounds = dict(certificate.parts), {}
    for constraint in (c for c in model.constraints if _SQUARES.sub(r"\1", c.name) in owners):
        size = constraint.matrix.shape[0]  # The checker fills an empty Gram matrix in.
        basis = tuple(Element(row, 0, ()) for row in range(size))
        parts[constraint.name] = (Part(0, basis, exact_zeros(triangle_size(size))),)
        if constraint.name not in owners and not constraint.matrix.terms.symbols:
            corner = int(constraint.matrix[0, 0].terms.variable[0])
            bounds[corner] = _least_corner(constraint, assignment)
    values |= {d.name: np.array([bounds[k] for k in d.numbers.tolist()]) for d in stale}
    return replace(certificate, values=values, parts=parts)


def _least_corner(constraint: Constraint, assignment: Assignment) -> fmpq:
    """A little more than ``r' inv(M) r``, for the LMI ``[[t, r'], [r, M]]``."""
    terms = fix_variables(constraint.matrix.terms, assignment)
    table = np.zeros(constraint.matrix.shape, dtype=object)
    table[terms.row, terms.col] = terms.numerator
    side, metric = fmpq_mat(table[1:, :1].tolist()), fmpq_mat(table[1:, 1:].tolist())
    return (side.transpose() * metric.solve(side))[0, 0] / terms.denominator * _ROOM


def _renumbered(model: Model, certificate: Certificate) -> Certificate:
    """An unnamed constraint has the number of those before it, and the LMIs of a bound count."""
    old = [name for name in certificate.parts if _UNNAMED.fullmatch(name)]
    new = [c.name for c in model.constraints if _UNNAMED.fullmatch(c.name)]
    if len(old) != len(new) or set(old) == set(new):
        return certificate
    names = dict(zip(sorted(old, key=lambda name: (len(name), name)), new, strict=True))

    def renamed(name: str) -> str:
        return _UNNAMED.sub(lambda found: names.get(found[0], found[0]), name)

    return replace(
        certificate,
        values={renamed(name): values for name, values in certificate.values.items()},
        parts={renamed(name): parts for name, parts in certificate.parts.items()},
        centres={renamed(name): centre for name, centre in certificate.centres.items()},
    )
