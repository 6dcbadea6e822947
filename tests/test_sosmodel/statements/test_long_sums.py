"""Sums of thousands of terms, and sums of squares of measured data."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from flint import fmpq_mat

import sosmodel as sm
from sosmodel.statements.whitening import whitened

x = sp.Symbol("x")


def test_a_long_sum_is_right_whenever_its_parts_are_read():
    sums = [sm.PolyMatrix(0)]
    for k in range(700):
        sums.append(sums[-1] + sm.PolyMatrix(x ** (k % 3)) * k)
    for count in (700, 3, 257, 699):
        assert sums[count].to_sympy() == sum(k * x ** (k % 3) for k in range(count))
    doubled = sm.PolyMatrix(x)
    for _ in range(200):
        doubled = doubled + doubled
    assert pickle.loads(pickle.dumps(doubled + 1)).to_sympy() == 2**200 * x + 1


def test_a_sum_of_scalar_unknowns_is_sympys_own():
    w = sm.Program().scalars("w", 30)
    shuffled = [w[k] for k in np.random.default_rng(0).permutation(30)]
    assert sum(shuffled).args == sp.Add(*w).args
    assert sum([*shuffled, w[4], 2]) == sp.Add(*w, w[4], 2)


def test_entries_and_slices_are_numpys():
    table = np.random.default_rng(0).integers(-2, 3, (6, 9))
    matrix = sm.PolyMatrix(table) * x
    for rows, cols in [([4], [2]), ([5, 0, 5], range(9)), (range(6), [8, 8, 1]), ([], [1])]:
        part = matrix[list(rows), list(cols)] if len(rows) else matrix[:0, cols]
        wanted = table[np.ix_(np.array(rows, int), cols)]
        assert part.evaluate({x: 1}).tolist() == wanted.tolist()


@pytest.mark.parametrize("kind", ["plain", "dependent", "exact fit", "far from 0"])
def test_the_short_form_has_exactly_the_value_of_the_sum(kind):
    random = np.random.default_rng(0)
    times = [sp.Rational(int(k), 64) + 1000 * (kind == "far from 0") for k in range(40)]
    table = sp.Matrix([[t**k for k in range(7)] for t in times])
    if kind == "dependent":
        table[:, 3] = table[:, 1] / 3 - table[:, 2]
    values = table[:, 2] * 5 if kind == "exact fit" else sp.Matrix(random.integers(-9, 9, 40))
    unknowns = sm.Program().scalars("c", 7)
    side, metric = whitened(sm.PolyMatrix(table) @ sm.PolyMatrix(unknowns) - values)
    point = sp.Matrix(random.integers(-9, 9, 7))

    def exact(matrix):
        return fmpq_mat([list(map(str, row)) for row in matrix.tolist()])

    r = exact(side.subs(dict(zip(unknowns, point, strict=True)))[:, :].to_sympy())
    misses = exact(table * point - values)
    assert r.transpose() * exact(metric.to_sympy()).solve(r) == misses.transpose() * misses
    assert np.linalg.cond(metric.evaluate()) < 100


def test_a_fit_of_many_samples_is_numpys_and_has_a_rigorous_gap():
    random, program = np.random.default_rng(0), sm.Program()
    table, values = random.normal(size=(300, 45)), random.normal(size=(300, 1))
    program.minimize(sm.sum_squares(table @ program.matrix("w", 45, 1) - values))
    solution, truth = program.solve(), np.linalg.lstsq(table, values)[1][0]
    assert solution.proved
    assert solution.gap < 1e-6
    assert solution.value * (1 - solution.gap) <= truth + 1e-11 <= solution.value + 2e-11


def bounded_fit(most):
    program, times = sm.Program([x]), [sp.Rational(k, 10) for k in range(30)]
    p = program.polynomial("p", 2)
    program.require(sm.sum_squares([p.subs(x, t) - t**3 for t in times]) <= most)
    program.require_sos(p + 1, on=x >= 0, strict=True)
    program.minimize(sm.sum_squares([p.subs(x, t) - t for t in times]) + p.subs(x, 0))
    return program


def test_a_certificate_from_version_0_3_still_verifies():
    stored = json.loads(
        (Path(__file__).parents[1] / "stored/certificate_of_a_fit.json").read_text()
    )
    certificate = sm.Certificate.from_dict(stored)
    checked = bounded_fit(40).verify(certificate)
    assert checked.proved
    assert checked.value == pytest.approx(bounded_fit(40).solve().value, 1e-5)
    assert not bounded_fit(39).verify(certificate).proved
