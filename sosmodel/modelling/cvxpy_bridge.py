"""Handing a program to CVXPY, and reading the answer back."""

from dataclasses import replace
from typing import Any

import numpy as np

from sosmodel.errors import ModelError
from sosmodel.modelling.solution import Solution
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.sdp.instance import Instance
from sosmodel.search.attempt import Attempt
from sosmodel.search.options import Effort
from sosmodel.search.solving import challenged
from sosmodel.solvers.cvxpy_backend import cvxpy_constraints
from sosmodel.solvers.native import NATIVE


class CvxpyBridge:
    """A program's `objective` and `constraints` in CVXPY.

    ``bridge[expression]`` is the CVXPY form of an expression in the decision variables. Build a
    ``cvxpy.Problem`` from these, solve it, and call `solution`.
    """

    def __init__(self, instance: Instance) -> None:
        import cvxpy as cp

        self._instance, self._reduction = instance, instance.reduction()
        sdp, objective = self._reduction.sdp, instance.compiled.model.objective
        if not sdp.cone.dimension:
            raise ModelError("the program has no unknown left to hand over")
        self._x = cp.Variable(sdp.cone.dimension)
        self.constraints: list[Any] = cvxpy_constraints(sdp, self._x)
        self.objective: Any = cp.Minimize(0)
        if objective is not None:
            goal = cp.Minimize if objective.sense > 0 else cp.Maximize
            self.objective = goal(self[objective.expression[0, 0]])

    def __getitem__(self, expression: Any) -> Any:
        """The CVXPY expression for a scalar or matrix without indeterminates."""
        import cvxpy as cp

        matrix = PolyMatrix(expression)
        if symbols := matrix.indeterminates:
            raise ModelError(
                f"CVXPY cannot hold the indeterminate {symbols[0]}; substitute a value"
            )
        table = self._instance.linear_map(matrix)
        flat = (table[:, :-1] @ self._reduction.columns) @ self._x + table[:, [-1]].toarray()[:, 0]
        return flat[0] if matrix.is_scalar else cp.reshape(flat, matrix.shape, order="C")

    def solution(self) -> Solution:
        """The point that CVXPY found, checked against this program's constraints alone.

        It may move by the solver's own error, to make a proof possible. Its optimality, and the
        constraints added in CVXPY, are not checked.
        """
        if self._x.value is None:
            raise ModelError("CVXPY holds no point: its problem was not solved, or has no solution")
        feasibility = replace(self._reduction, sdp=self._reduction.sdp.without_objective())
        attempt = Attempt(self._instance, feasibility, Effort(), NATIVE)
        solution = attempt.accept(np.asarray(self._x.value), True, "CVXPY gave a point", stay=True)
        return replace(challenged(self._instance, solution), solver="cvxpy")
