"""The log-determinant objective, written with linear matrix inequalities."""

from dataclasses import dataclass

from sosmodel.arrays import packing
from sosmodel.polynomials.blocks import as_symmetric, block_diag, symmetric_blocks
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix, from_terms, matrix_of
from sosmodel.polynomials.variables import Declaration, declare
from sosmodel.statements.model import Constraint, Objective


@dataclass(frozen=True, eq=False)
class LogDet:
    """The logarithm of the determinant of a symmetric matrix of decision variables."""

    matrix: PolyMatrix


def log_det(matrix: MatrixLike) -> LogDet:
    """Return the log-determinant of a `matrix`, as an objective for `Program.maximize`.

    That also requires the matrix to be positive semidefinite.

    Examples
    --------
    >>> program = sm.Program()
    >>> P = program.symmetric_matrix("P", 2)
    >>> _ = program.require(P.trace() <= 4)
    >>> program.maximize(sm.log_det(P))
    >>> round(program.solve().value, 3)  # log 4
    1.386
    """
    return LogDet(as_symmetric(matrix, "the argument of log_det()"))


def determinant_root(matrix: PolyMatrix) -> tuple[Objective, list[Declaration], list[Constraint]]:
    """Maximise t, with unknowns and constraints that say ``t ** n <= det(matrix)``.

    A triangular factor bounds the determinant by a product, and a tree of 2 x 2 inequalities
    bounds its geometric mean (Ben-Tal and Nemirovski, Lectures on Modern Convex Optimization).
    """
    size = matrix.shape[0]
    width = 1 << (size - 1).bit_length()
    factor, means = declare("log_det factor", symmetric=size), declare("log_det mean", (width,))
    full = matrix_of(factor.start + packing(size)).terms
    lower = from_terms(full.take(full.row >= full.col), matrix.shape)
    diagonal = [lower[k, k] for k in range(size)]
    root, *inner = matrix_of(means.numbers[:, None])
    inequalities = [symmetric_blocks([[matrix, lower], [block_diag(*diagonal)]])]
    level = diagonal + [root] * (width - size)
    for mean in inner:
        inequalities.append(symmetric_blocks([[level[0], mean], [level[1]]]))
        level = [*level[2:], mean]
    inequalities.append(level[0] - root)
    constraints = [Constraint(f"log_det {k}", "lmi", lmi) for k, lmi in enumerate(inequalities)]
    return Objective(root, -1, matrix), [factor, means], constraints
