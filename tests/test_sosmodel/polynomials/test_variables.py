"""Unknowns live for as long as something holds them, and no longer."""

import gc
import weakref

import sympy as sp

import sosmodel as sm

x = sp.Symbol("x")


def test_declarations_die_with_their_program():
    program = sm.Program([x])
    program.require_sos(x**2 - program.scalar("c"))
    solution = program.solve()
    (declaration,) = map(weakref.ref, program.compile().model.declarations)
    assert declaration() is not None
    del program, solution
    sp.core.cache.clear_cache()  # It holds the last thousand expressions.
    gc.collect()
    assert declaration() is None


def test_a_matrix_outlives_its_program():
    doubled = 2 * sm.Program([x]).polynomial("p", 1)
    gc.collect()
    assert sorted(map(str, doubled.to_sympy().free_symbols)) == ["p[0]", "p[1]", "x"]
