import numpy as np
import pytest
import sympy as sp

import sosmodel as sm

x, y = sp.symbols("x y")
MANY = sp.symbols("v:40")

MISTAKES = {
    "this is a square": lambda p, t: p.require_sos((t + x) ** 2),
    "SOS whatever its unknowns": lambda p, t: p.require_sos(p.polynomial("q", 1) ** 2),
    r"non-polynomial term sin\(x\)": lambda p, t: p.require_sos(sp.sin(x) + t),
    "the denominator t holds an unknown": lambda p, t: p.require_sos(x**2 / t),
    "unknown symbol y": lambda p, t: p.require_sos(x**2 + y**2),
    "other assumptions": lambda p, t: p.require_sos(sp.Symbol("x", real=True) ** 2),
    "another program": lambda p, t: p.require_sos(sm.Program().scalar("s") + x**2),
    r"entry \(0, 1\)": lambda p, t: p.require_sos(sp.Matrix([[1, x], [-x, 1]])),
    r"block \(0, 1\) has 3 rows": lambda p, t: sm.hstack(sm.eye(2), sm.eye(3)),
    "row 1 of the upper triangle": lambda p, t: sm.symmetric_blocks([[1, x], [x, 1]]),
    "cannot add shapes": lambda p, t: sm.eye(2) + x,
    "NaN": lambda p, t: p.require_sos(float("nan") * x),
    r"entry \(0, 1\) is inf": lambda p, t: sm.PolyMatrix(np.array([[1, np.inf]])),
    "must be real": lambda p, t: p.require_sos(sp.I * x),
    "SymPy expression, got 'x'": lambda p, t: p.require_sos("x"),
    "Python's False": lambda p, t: p.require_sos(x, on=[x == 1]),
    "use require_sos": lambda p, t: p.require(t * x >= 0),
    "ambiguous": lambda p, t: p.require(p.symmetric_matrix("H", 2) >= 0),
    "objective contains the indeterminate x": lambda p, t: p.minimize(t * x),
    "already used": lambda p, t: p.scalar("t"),
    "even degree": lambda p, t: p.sos_polynomial("s", 3),
    "coefficient 1, got 2": lambda p, t: p.polynomial("V", basis=[1, 2 * x]),
    "unknown solver": lambda p, t: p.solve("cplex"),
    "parameter c has no value": lambda p, t: (p.parameter("c"), p.solve()),
    "has no values": lambda p, t: (p.require_sos(x), p.solve()[t]),
    "Gram matrix of size 9,366,819": lambda p, t: sm.certify(
        sum(v**12 for v in MANY), newton=False
    ),
    "too large for memory": lambda p, t: sm.monomials(MANY, 30),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_the_culprit_is_named(message):
    program = sm.Program([x])
    with pytest.raises(sm.ModelError, match=message):
        MISTAKES[message](program, program.scalar("t"))
