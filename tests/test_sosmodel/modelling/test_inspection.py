"""Looking into a program: its bases, its LaTeX, and multipliers that refute it."""

import numpy as np
import pytest
import sympy as sp

import sosmodel as sm

x, y = sp.symbols("x y")


def test_the_bases_before_and_after_the_newton_pass():
    program = sm.Program([x, y])
    program.require_sos(x**2 + 1)
    motzkin = program.require_sos(x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1)
    bases = program.compile().bases(motzkin)
    assert set(bases["as stated"][0]) == set(sm.monomials([x, y], 3))
    assert set(bases["Newton polytope"][0]) == {1, x * y, x**2 * y, x * y**2}
    assert sp.latex(program).startswith(r"\begin{aligned}")
    with pytest.raises(sm.ModelError, match="has no"):
        program.compile().bases(sm.Program([x]).require_sos(x**2))


def test_bases_are_about_their_own_constraints_centre():
    program = sm.Program([x])
    (bound,) = program.require(program.scalar("t") >= 1)
    near, far = (program.require_sos((x - c) ** 4 + (x - c) ** 2) for c in (0, 5000))
    compiled = program.compile()
    for constraint, offset in ((near, x), (far, x - 5000)):
        assert set(compiled.bases(constraint)["Newton polytope"][0]) == {offset, offset**2}
    assert compiled.bases(bound)["as stated"] == [[1]]


def lyapunov(A, unit=1):
    program = sm.Program()
    P, t = program.symmetric_matrix("P", 2), program.sos_polynomial("t", 0)
    program.require(P >> unit * sm.eye(2), name="positive")
    program.require(A.T @ P + P @ A + t * sm.eye(2) << 0 * P, name="falls")
    return program


@pytest.mark.parametrize("turn", [3, sp.pi])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_rounded_multipliers_refute_an_unstable_system_and_no_stable_one(turn, unit):
    spiral = sp.Matrix([[0, turn], [-1, 0]])
    program = lyapunov(spiral + sp.eye(2) / 7, unit)
    solution = program.solve()
    stored = {k: solution.moments([1], c)[0].tolist() for k, c in program.constraints.items()}
    assert program.refute(stored).status == "infeasible"
    assert lyapunov(spiral - sp.eye(2) / 7, unit).refute(stored).status == "inconclusive"


@pytest.mark.parametrize("seed", range(20))
def test_no_multipliers_refute_a_feasible_program(seed):
    random, program = np.random.default_rng(seed), lyapunov(sp.Matrix([[-1, 5], [0, -2]]))
    roots = {name: random.normal(size=(2, 2)) for name in program.constraints}
    stored = {name: root @ root.T * random.choice([1, 1, -1]) for name, root in roots.items()}
    assert program.refute(stored).status == "inconclusive"


def test_identities_and_strict_constraints_take_multipliers():
    for strict, status in ((True, "infeasible"), (False, "inconclusive")):
        program = sm.Program()
        t = program.scalar("t")
        program.require(sp.Eq(t, 1), name="equal")
        program.require(t > 1 if strict else t >= 1, name="above")
        assert program.refute({"equal": -1, "above": 1}).status == status


def test_a_multiplier_must_fit_its_constraint():
    program = sm.Program([x])
    program.require_sos(x**2, name="square")
    program.require(program.scalar("t") >= 1, name="bound")
    for stored in ({"square": 1}, {"other": 1}, {"bound": np.eye(2)}, {"bound": x}):
        with pytest.raises(sm.ModelError, match=next(iter(stored))):
            program.refute(stored)


@pytest.mark.parametrize("row", [0, 2])
def test_a_lean_basis_is_smaller_and_here_as_tight(row):
    def least(**basis):
        program = sm.Program([x, y])
        t, order = program.scalar("t"), np.roll(np.eye(4, dtype=int), row, axis=0)
        F = sm.symmetric_blocks([[t, sp.Matrix([[x, x * y, y]])], [sm.eye(3)]])
        constraint = program.require_sos(sm.congruence(F, order), [x**2 <= 1, y**2 <= 4], **basis)
        program.minimize(t)
        plain = program.compile(newton=False, symmetry=False, prune=False)
        assert plain.sizes[-1].equations <= constraint.equations
        return program.solve().value, constraint.equations

    (full, many), (lean, few) = least(order=2), least(basis="lean")
    assert full == pytest.approx(9, rel=1e-5)
    assert 9 <= lean == pytest.approx(9, rel=1e-5)
    assert few < many / 4
