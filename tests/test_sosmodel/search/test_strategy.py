"""The steps that the table puts off for large SDPs."""

import logging

import sympy as sp

import sosmodel as sm
from sosmodel.search.steps import solver_answers

x, y, z = sp.symbols("x y z")


def test_a_face_that_was_put_off_is_still_found(monkeypatch, caplog):
    """The zeros leave no Gram matrix inside the cone, and the face has no short entries."""
    monkeypatch.setattr(solver_answers, "_QUICK_FACES", 0)
    roots = [(x - y) * (x + 3 * z), (y - z) * (7 * x - y), (x - z) * (z + y / 3), x * y - z * z]
    p = sum(root**2 * sp.Rational(k + 100, 97) for k, root in enumerate(roots))
    with caplog.at_level(logging.DEBUG, "sosmodel.search.strategy"):
        assert sm.certify(p).proved
    assert caplog.messages[-1] == "step: prove_on_faces"
