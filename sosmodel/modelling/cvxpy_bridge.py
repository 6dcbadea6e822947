"""Handing a program to CVXPY, and reading the answer back."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from sosmodel.errors import ModelError
from sosmodel.modelling.solution import Solution, solution_of
from sosmodel.polynomials.balls import coefficient_floats
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix
from sosmodel.polynomials.terms import expand_families
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.search.steps.solver_answers import judge_foreign_point
from sosmodel.solvers.cvxpy_backend import cvxpy_constraints
from sosmodel.statements.arguments import Parameters

if TYPE_CHECKING:
    import cvxpy as cp


class CvxpyBridge:
    """A program's `objective` and `constraints` in CVXPY.

    ``bridge[expression]`` is the CVXPY form of an expression in the decision variables. Build a
    ``cvxpy.Problem`` from these, solve it, and call `solution`.

    Examples
    --------
    >>> import cvxpy as cp
    >>> program = sm.Program([x])
    >>> t = program.scalar("t")
    >>> _ = program.require_sos(x**2 - 2 * x + t)
    >>> bridge = program.to_cvxpy()
    >>> round(float(cp.Problem(cp.Minimize(bridge[t]), bridge.constraints).solve("CLARABEL")), 4)
    1.0
    """

    def __init__(self, compiled: CompiledProgram, parameters: Parameters) -> None:
        import cvxpy as cp

        self._compiled, self._instance = compiled, compiled.instance(parameters)
        sdp, objective = self._instance.reduction.sdp, compiled.model.objective
        if not self._instance.relaxation.cone.dimension or (len(sdp.b) and not sdp.cone.dimension):
            raise ModelError("the program has no unknown left to hand over")
        # The last entry is the constant 1, so the vector is never empty.
        self._x = cp.Variable(sdp.cone.dimension + 1)
        self.constraints: list[cp.Constraint] = (
            cvxpy_constraints(sdp, self._x[:-1]) if sdp.cone.dimension else []
        )
        self.constraints.append(self._x[-1] == 1)
        self.objective: cp.Minimize | cp.Maximize = cp.Minimize(0)
        if objective is not None:
            value = self[objective.expression[0, 0]]
            goal = cp.Minimize if objective.sense > 0 else cp.Maximize
            self.objective = goal(
                value if objective.root is None else objective.root * cp.log(value)
            )

    def __getitem__(self, expression: MatrixLike) -> cp.Expression:
        """The CVXPY expression for a scalar or matrix without indeterminates."""
        import cvxpy as cp

        matrix, instance = PolyMatrix(expression), self._instance
        if symbols := matrix.indeterminates:
            raise ModelError(
                f"CVXPY cannot hold the indeterminate {symbols[0]}; substitute a value"
            )
        terms = expand_families(instance.form.in_new_unknowns(matrix).terms)
        columns = instance.reduction.columns
        places = (
            terms.row * matrix.shape[1] + terms.col,
            instance.relaxation.columns_of(terms.variable),
        )
        shape = (matrix.shape[0] * matrix.shape[1], columns.shape[0])
        table = sparse.csr_array((coefficient_floats(terms, instance.parameters), places), shape)
        for change in reversed(instance.reduction.primal_maps):
            table = table @ change.rounded
        flat = (table @ columns.rounded) @ self._x
        return flat[0] if matrix.is_scalar else cp.reshape(flat, matrix.shape, order="C")

    def solution(self) -> Solution:
        """The point that CVXPY found, checked against this program's constraints alone.

        It may move by the solver's own error, to make a proof possible. Its optimality, and the
        constraints added in CVXPY, are not checked.
        """
        if self._x.value is None:
            raise ModelError("CVXPY holds no point: its problem was not solved, or has no solution")
        x = np.asarray(self._x.value)[:-1]
        return solution_of(judge_foreign_point(self._compiled, self._instance, x), is_optimal=False)
