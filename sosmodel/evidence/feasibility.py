"""Feasibility: a certificate, against the constraints as the user stated them.

This file only hands a model to `sosmodel.check`. It reads nothing that the compiler or a solver
made of it.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from flint import fmpq

from sosmodel import check
from sosmodel.arrays import Objects, object_array, packing, triangle_size
from sosmodel.check import Matrix, NotProved, require
from sosmodel.evidence.certificate import Assignment, Certificate, Part
from sosmodel.polynomials.balls import coefficient_values
from sosmodel.polynomials.calculus import fix_variables, shift
from sosmodel.polynomials.terms import Terms
from sosmodel.polynomials.variables import Declaration, is_coefficient
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Constraint, Model

# Beyond this, in size**4 times bits, deciding a singular matrix would take minutes.
WORK = 20_000_000_000
_FEW_TERMS = 40  # For fewer, collecting them in arrays takes longer than adding them up one by one.
_ONE: Matrix = {(0, 0, ()): fmpq(1)}


def verify(model: Model, certificate: Certificate, parameters: Parameters) -> Certificate:
    """Raise NotProved, or return the certificate with its residual moved into the Gram matrices."""
    for declaration in model.declarations:
        _check_values(declaration, certificate)
    assignment, repaired = Assignment(model.declarations, certificate), {}
    for constraint in model.constraints:
        parts = certificate.parts.get(constraint.name, ())
        try:
            if constraint.margin is not None:
                require(certificate.values[constraint.margin.name][0] > 0, "it is not strict")
            require(constraint.kind != "zero" or not parts, "an identity has no parts")
            rest, error_bound = left_over(model, constraint, assignment, parameters)
            exact = check.absorb(rest, _free(constraint), _plain(parts), error_bound, WORK)
        except NotProved as fault:
            raise NotProved(f"in {constraint.name!r}, {fault}") from None
        repaired[constraint.name] = tuple(
            Part(part.factor, part.basis, object_array(new.entries))
            for part, new in zip(parts, exact, strict=True)
        )
    return replace(certificate, parts=repaired)


def objective_bound(model: Model, certificate: Certificate, parameters: Parameters) -> fmpq:
    """What is minimised, at the certificate's values: exact, or from above if it is irrational."""
    if model.objective is None:
        return fmpq(0)
    assignment = Assignment(model.declarations, certificate)
    terms = fix_variables(model.objective.expression.terms, assignment)
    value, error_bound = (
        sum(side.values(), fmpq(0)) for side in as_matrix(terms, model, parameters)
    )
    return model.objective.sense * value + error_bound


def left_over(
    model: Model, constraint: Constraint, assignment: Assignment, parameters: Parameters
) -> tuple[Matrix, Matrix]:
    """``y' F y`` less its certificate, about its centre, and a bound on the error of each term."""
    centre = assignment.certificate.centre_of(constraint.name)
    require(len(centre) in (0, len(model.indeterminates)), "the centre has the wrong length")
    point = model.point(centre)

    def evaluated(terms: Terms) -> tuple[Matrix, Matrix]:
        is_plain = (
            not point
            and (terms.variable >= 0).all()
            and not any(map(is_coefficient, terms.symbols))
        )
        if len(terms) < _FEW_TERMS and is_plain:
            return as_matrix(terms, model, parameters, assignment(terms.variable))
        known = fix_variables(terms, assignment) if terms.variable.any() else terms
        return as_matrix(shift(known, point), model, parameters)

    subject = evaluated(constraint.upper)
    conditions = (evaluated(g.terms) for g in constraint.domain.factors[1:])
    values, error_bounds = zip(subject, (_ONE, {}), *conditions, strict=True)
    parts, free = _plain(assignment.certificate.parts.get(constraint.name, ())), _free(constraint)
    rest = check.left_over(values[0], values[1:], free, parts)
    worst = [
        check.Part(part.factor, part.basis, [-abs(entry) for entry in part.entries])
        for part in parts
        if error_bounds[1 + part.factor]
    ]
    if not any(error_bounds):
        return rest, {}
    return rest, check.left_over(error_bounds[0], error_bounds[1:], free, worst)


def as_matrix(
    terms: Terms, model: Model, parameters: Parameters, unknowns: Objects | None = None
) -> tuple[Matrix, Matrix]:
    """Terms in the checker's form, and bounds on the irrational ones' errors.

    Rational terms may hold scalar unknowns, if `unknowns` has the value of each term's.
    """
    values, errors = coefficient_values(terms, parameters)
    require(all(e is not None for e in errors), "an irrational number cannot be bounded rigorously")
    if unknowns is not None:
        values = values * unknowns
    monomials = terms.powers(model.places).factors()
    places = zip(terms.row.tolist(), terms.col.tolist(), terms.monomial.tolist(), strict=True)
    matrix: Matrix = defaultdict(fmpq)
    error_bound: Matrix = defaultdict(fmpq)
    for (row, col, monomial), value, error in zip(places, values, errors, strict=True):
        matrix[row, col, monomials[monomial]] += value
        if error:
            error_bound[row, col, monomials[monomial]] += error
    return matrix, error_bound


def _free(constraint: Constraint) -> list[bool]:
    return list(map(constraint.domain.is_equality, range(len(constraint.domain.factors))))


def _plain(parts: tuple[Part, ...]) -> list[check.Part]:
    return [check.Part(part.factor, part.basis, part.entries.tolist()) for part in parts]


def _check_values(declaration: Declaration, certificate: Certificate) -> None:
    name, size = declaration.name, declaration.symmetric
    values = certificate.values.get(name, np.zeros(0))
    require(
        len(values) == declaration.count,
        f"{name} has {len(values)} values, not {declaration.count}",
    )
    if declaration.cone:
        for matrix in values.reshape(-1, triangle_size(size))[:, packing(size)].tolist():
            require(
                check.is_psd(matrix, WORK), f"a matrix of {name} is not shown positive semidefinite"
            )
