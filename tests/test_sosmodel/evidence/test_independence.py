"""A dual bound from a point that only nearly meets the free columns. Each rule is forged."""

from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq
from scipy import sparse

from sosmodel.check import NotProved
from sosmodel.evidence.duality import lower_bound_near
from sosmodel.evidence.independence import UNIT, least_singular_value
from sosmodel.exact import ExactMatrix, rationals
from sosmodel.sdp.problem import Cone
from sosmodel.sdp.reduction import Reduction


def root_of(gram, shift):
    lower = np.linalg.cholesky(gram - shift * np.eye(len(gram)))
    return sparse.csr_array(np.round(lower * UNIT).astype(np.int64))


def exact(table):
    return ExactMatrix.of_dense(rationals(table))


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_is_below_the_true_value_and_near_it(seed):
    matrix = np.random.default_rng(seed).normal(size=(60, 25)) / 12
    truth = np.linalg.svd(matrix)[1][-1]
    bound = least_singular_value(exact(matrix), root_of(matrix.T @ matrix, truth**2 * 0.9))
    assert 0.9 * truth < float(bound) <= truth


def test_no_root_shows_dependent_columns_to_be_independent():
    matrix = np.random.default_rng(0).integers(-9, 9, (30, 6)) / 256
    matrix[:, 5] = matrix[:, 0] - matrix[:, 1]
    gram = matrix.T @ matrix
    for root in (
        root_of(gram, -1e-9),
        root_of(gram / 2, -1e-3),
        sparse.csr_array((6, 1), dtype=int),
    ):
        with pytest.raises(NotProved, match="independent"):
            least_singular_value(exact(matrix), root)


def test_rounding_does_not_make_columns_independent():
    thirds = np.array([[fmpq(1, 3), fmpq(1, 9)], [fmpq(3, 7 * UNIT), fmpq(1, 7 * UNIT)]])
    with pytest.raises(NotProved, match="independent"):
        least_singular_value(ExactMatrix.of_dense(thirds), sparse.csr_array((2, 1), dtype=int))


def test_numbers_that_would_overflow_are_refused():
    with pytest.raises(NotProved, match="too long"):
        least_singular_value(exact(np.eye(2) / 2), sparse.csr_array(np.eye(2, dtype=int) * 2**32))
    with pytest.raises(NotProved, match="too long"):
        least_singular_value(exact(np.eye(2) * 5), sparse.csr_array((2, 1), dtype=int))


def test_a_miss_is_charged_to_the_bound_and_to_the_cone():
    """Minimise u with u - s = 1 and u + t = 3. The dual is y1 + y2 = 1, with y1 >= 0 >= y2."""
    table = exact(np.array([[1.0, -1, 0, -1], [1, 0, 1, -3], [1, 0, 0, 0]]))
    sdp = Reduction.of(table, Cone(1, np.array([1, 1]))).exact

    def bound(first, second, of=sdp):
        no_root = sparse.csr_array((1, 1), dtype=int)
        return lower_bound_near(of, rationals([first, second]), rationals([0.5]), no_root)

    assert bound(1.25, -0.25) == fmpq(1, 2)
    assert fmpq(9, 10) < bound(1.01 + 1e-6, -0.01) < 1
    with pytest.raises(NotProved, match="cone"):
        bound(1.5, -0.01)  # As it stands, it would give the false bound 1.47.
    with pytest.raises(NotProved, match="irrational"):
        bound(1.25, -0.25, replace(sdp, error_bound=table))
