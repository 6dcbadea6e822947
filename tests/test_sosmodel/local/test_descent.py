"""Local descents, against minimisers that are known in closed form."""

from itertools import pairwise

import numpy as np
import pytest
import sympy as sp

import sosmodel as sm
from sosmodel.local.descent import LocalProblem
from sosmodel.statements.domains import Domain


@pytest.mark.parametrize("unit", [1, 300, 1000])
def test_a_descent_reaches_a_minimiser_that_is_many_typical_sizes_away(unit):
    x = sp.symbols("x:10")
    valley = sum(10 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in pairwise(v / unit for v in x))
    problem = LocalProblem(sm.PolyMatrix(valley), Domain(()), x, np.ones(10), {})
    assert problem.descend(np.zeros(10)) == pytest.approx(unit, rel=1e-6)
