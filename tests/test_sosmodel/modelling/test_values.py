"""What is said of a gap, against exact fractions."""

from fractions import Fraction

import pytest

from sosmodel.modelling.values import optimality


@pytest.mark.parametrize("gap", [1e-5, 0.1, 0.5, 3.2e-9])
def test_the_printed_gap_is_never_below_the_proved_one(gap):
    printed = optimality(gap, is_proved=True).split()[-1]
    assert Fraction(gap) <= Fraction(printed) <= 2 * Fraction(gap)
