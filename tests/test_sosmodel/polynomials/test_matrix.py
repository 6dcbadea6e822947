import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import sosmodel as sm

x, y = sp.symbols("x y", real=True)
UNKNOWNS = sm.Program([x, y])
a, b = UNKNOWNS.scalar("a"), UNKNOWNS.scalar("b")


def random_matrix(random, rows, cols, unknowns=(1,)):
    def entry(*_):
        terms = (
            sp.Rational(int(random.integers(-9, 10)), int(random.integers(1, 5)))
            * x ** int(random.integers(3))
            * y ** int(random.integers(3))
            * unknowns[random.integers(len(unknowns))]
            for _ in range(random.integers(4))
        )
        return sp.Add(*terms)

    return sp.Matrix(rows, cols, entry)


@pytest.mark.parametrize("seed", range(8))
def test_algebra_agrees_with_sympy(seed):
    random = np.random.default_rng(seed)
    A, B = random_matrix(random, 3, 3, (1, a, b)), random_matrix(random, 3, 3)
    C, s = random_matrix(random, 3, 2), random_matrix(random, 1, 1)[0]
    P, Q, R = map(sm.PolyMatrix, (A, B, C))
    swap = {x: y + 1, y: x**2, a: b - sp.Rational(1, 3)}
    pairs = [
        (P + Q, A + B),
        (B - P, B - A),
        (P @ C, A * C),
        (B @ P, B * A),
        (B * P, B * A),
        (s * P, s * A),
        (P * s / 3, A * s / 3),
        (Q**2, B**2),
        (R.T, C.T),
        (P[1:, [2, 0]], A[1:, [2, 0]]),
        (sm.kron(P, C), sp.kronecker_product(A, C)),
        (sm.block([[P, R], [C.T, 0]]), sp.BlockMatrix([[A, C], [C.T, sp.zeros(2)]]).as_explicit()),
        (sm.block_diag(P, R), sp.diag(A, C)),
        (sm.weighted_sum([a, s], [B, B.T]), a * B + s * B.T),
        (P.diff(x, y), A.diff(x).diff(y)),
        (P[:, 0].jacobian([x, y]), A[:, 0].jacobian([x, y])),
        (P.subs(swap), A.subs(swap, simultaneous=True)),
        (P.coefficient(x * y), A.applyfunc(lambda e: e.coeff(x, 1).coeff(y, 1))),
    ]
    for ours, theirs in pairs:
        assert ours.to_sympy() == theirs.expand()
    assert P.trace().to_sympy() == sp.expand(A.trace())
    point = {x: 0.3, y: -1.7, a: 2.0, b: 0.5}
    assert P.evaluate(point) == pytest.approx(np.array(A.subs(point), float))


def test_numpy_works_on_either_side():
    P, array = sm.PolyMatrix([[x, 1], [y, x * y]]), np.array([[1, 2], [3, 4]])
    A = P.to_sympy()
    assert (array @ P).to_sympy() == sp.Matrix(array) * A
    assert (array - P).to_sympy() == sp.Matrix(array) - A
    assert (np.float64(2) * P).to_sympy() == 2 * A
    assert (array[0] @ P @ array[0]).to_sympy()[0] == 2 + x + 2 * y + 4 * x * y
    assert (P[0, 0] * array).to_sympy() == x * sp.Matrix(array)
    with pytest.raises(sm.ModelError, match="ambiguous"):
        array * P


def test_exact_coefficients_stay_exact():
    p = sp.sqrt(2) * x + sp.pi + sp.Rational(10**30 + 1, 3) * y
    assert (sm.PolyMatrix(p) ** 2).to_sympy() == sp.expand(p**2)
    assert (sm.PolyMatrix(x) * Fraction(1, 3)).to_sympy() == x / 3
    tiny = sm.PolyMatrix(1.0) + 1e-30 - 1.0
    assert tiny.to_sympy(exact=True) == sp.Rational(1, 10**30)
    assert (sm.PolyMatrix(x) * 0.1).to_sympy() == 0.1 * x


def test_evaluation_broadcasts():
    grid = np.linspace(-1, 1, 5)
    assert sm.PolyMatrix(x**2 + y).evaluate({x: grid, y: 1}) == pytest.approx(grid**2 + 1)
    assert sm.PolyMatrix([[x, y, 1]]).evaluate({x: grid[:, None], y: grid}).shape == (5, 5, 1, 3)
    with pytest.raises(sm.ModelError, match="no value for y"):
        sm.PolyMatrix(x + y).evaluate({x: 1})


def test_a_family_of_sos_polynomials_behaves_like_its_gram_forms():
    tau = sm.Program([x, y]).sos_polynomials("tau", 3, degree=2)
    expanded = tau.to_sympy()
    assert (tau * x).diff(x).to_sympy() == (expanded * x).diff(x).expand()
    assert tau[1] - sm.PolyMatrix(expanded[1]) == 0
    assert len(expanded.free_symbols) == 2 + 3 * 6


def test_decision_variables_survive_pickling_and_differ_between_programs():
    assert pickle.loads(pickle.dumps(a)) == a
    assert sm.Program().scalar("a") != a


def test_bases():
    assert sm.monomials([x, y], 2) == [1, x, y, x**2, x * y, y**2]
    assert sm.monomials([x, y], 2, homogeneous=True) == [x**2, x * y, y**2]
    assert sm.monomials(x, (2, 3)) == [x**2, x**3]
    assert sm.grouped_monomials((x, 2), (y, (1, 1))) == [y, x * y, x**2 * y]
    assert set(sm.monomials(sp.symbols("v:4"), 3)) == set(sp.itermonomials(sp.symbols("v:4"), 3))


def test_schur_lift_and_complement_undo_each_other():
    A, B, D = sp.Matrix([[x**2 + 3, 1], [1, 2]]), sp.Matrix([x, y]), sp.Matrix([[1 + y**2]])
    lifted = sm.schur_lift(A, (B, D), (sp.eye(2), 4 * sp.eye(2)))
    expected = A - B * D.inv() * B.T - sp.eye(2) / 4
    assert (
        (sm.schur_complement(lifted, slice(2, None)) - expected).applyfunc(sp.cancel).is_zero_matrix
    )
    numeric = sm.schur_complement(lifted.evaluate({x: 1, y: 2}), [2, 3, 4])
    assert numeric == pytest.approx(np.array(expected.subs({x: 1, y: 2}), float))
    T = sp.Matrix([[1, x], [0, 2]])
    assert sm.congruence(A, T).to_sympy() == (T * A * T.T).expand()


def test_names_are_escaped_in_latex():
    shown = sm.PolyMatrix(sp.Symbol(r"$\input{a}") + x**2)._repr_latex_()
    assert "x^{2}" in shown
    assert r"\input" not in shown
    assert shown.count("$") == 2
