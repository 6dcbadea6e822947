"""The steps in the proof of Theorem 1, at one lifted state z, with the text's slips corrected.

Each step gives a relative margin, which is negative if the step fails. That illustrates the proof;
the certificate is what establishes it. As printed, the matrices mix numbers near 1e-8 and 1e7, so
products are exact, and inverses and pivots have 256 bits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.paper.condition10 import Condition10
from koopman_app.paper.lemma1 import Sigma, regressors
from sosmodel.support import Floats, least_pivot, precise_inverse

_CLIMBS = 50  # rounds of the search for the worst residual, which converges like a power method
_MODELS = 8  # from the boundary of Sigma, at each point
_JUST_INSIDE = 1 - 1e-9  # On the boundary itself, the inequality in S(z) may be tight.
# The theorem is about all z. So points are drawn at these multiples of the data's range.
_DISTANCES = (0.1, 1, 1, 10)


@dataclass(frozen=True)
class ProofStep:
    """One step of the proof, and its worst relative margin. A negative margin is a failure.

    Examples
    --------
    >>> paper.ProofStep("first Schur complement", 1e-3).holds
    True
    """

    name: str
    margin: float

    @property
    def holds(self) -> bool:
        """Whether the step held at every point."""
        return self.margin >= 0


class Letters(NamedTuple):
    """The values of the theorem's letters. F is the matrix of condition (10)."""

    F: sm.PolyMatrix
    H: sm.PolyMatrix
    L: sm.PolyMatrix
    M: sm.PolyMatrix
    g: sm.PolyMatrix
    d: sm.PolyMatrix
    rho: sm.PolyMatrix
    c_x: sm.PolyMatrix
    c_u: sm.PolyMatrix


def check_theorem(
    condition: Condition10, solution: sm.Solution, *, points: int = 60, seed: int = 0
) -> list[ProofStep]:
    """Evaluate each step of the paper's proof. This illustrates it; the certificate proves it.

    Parameters
    ----------
    condition, solution
        Condition (10), and a solution of its program.
    points, seed
        How many random lifted states to try, and their seed. They reach well beyond the samples.

    Returns
    -------
    list of ProofStep
        In the paper's order. The margin of a matrix inequality is its least pivot, relative to the
        diagonal. If no model is found that fits the samples, this raises ModelError.

    Examples
    --------
    >>> z, u = np.random.default_rng(0).uniform(-1, 1, (2, 20))
    >>> condition = paper.Condition10(z, u, z / 2 + u / 10, c_x=0.01, c_u=0.01)
    >>> [step.holds for step in paper.check_theorem(condition, condition.program.solve())]
    [True, True, True, True, True, True, True]
    """
    if not solution or points < 1:
        raise sm.ModelError(f"the theorem needs a solution and a point to try, got {solution!r}")
    letters = Letters(*(solution.substitute(getattr(condition, name)) for name in Letters._fields))
    return walk(letters, condition.z, condition.sigma, condition.sigma.member(), points, seed)


def walk(
    letters: Letters, symbols: Sequence[sp.Symbol], sigma: Sigma, member: Floats, points: int,
    seed: int,
) -> list[ProofStep]:  # fmt: skip
    """Each step with its worst margin, at random values of the `symbols` z and random models."""
    random = np.random.default_rng(seed)
    sizes = np.abs(sigma.regressors[:, : sigma.N]).max(axis=0)
    states = random.normal(size=(points, sigma.N)) * sizes * random.choice(_DISTANCES, (points, 1))
    worst: dict[str, float] = {}
    for state in states:
        z = list(map(sp.Rational, state))
        at_z = Letters(*(letter.subs(dict(zip(symbols, z, strict=True))) for letter in letters))
        models = [_boundary_model(sigma, member, random) for _ in range(_MODELS)]
        for name, margin in _steps(at_z, sm.PolyMatrix(z), models):
            worst[name] = min(worst.get(name, np.inf), margin)
    return [ProofStep(name, margin) for name, margin in worst.items()]


def _steps(
    at_z: Letters, z: sm.PolyMatrix, models: Sequence[Floats]
) -> Iterator[tuple[str, float]]:
    """Yield the name and the margin of each step at one z. The `models` are members of Sigma."""
    F, H, L, M, *scalars = at_z
    g, d, rho, c_x, c_u = (scalar.to_sympy(exact=True) for scalar in scalars)
    m, N = L.shape
    I_N = sm.eye(N)
    I_m = sm.eye(m)
    I_p = sm.eye(N + m + m * N)

    yield "condition (10): F(z) >= 0", least_pivot(F)
    without_rho = _schur_complement(F, N)
    yield "first Schur complement", least_pivot(without_rho)
    yield "second Schur complement", least_pivot(_schur_complement(without_rho, N))

    P = precise_inverse(H)
    K = L @ P / d
    Z_AB = sm.vstack(I_N, K, sm.kron(K, z))
    J = sm.block_diag(I_N, -I_p)
    S = -J @ precise_inverse(M) @ J
    Pi_r = sm.block_diag(-I_N, 2 * c_x**2 * I_N, 2 * c_u**2 * I_m)
    middle = [I_N / rho - P, P, S * d, Pi_r * (d / g)]

    # fmt: off
    E = sm.block([
        [0,     -I_N,  I_N,  0,     I_N,  0,     0   ],
        [Z_AB,  0,     0,    -I_p,  0,    0,     0   ],
        [I_N,   0,     0,    0,     0,    -I_N,  0   ],
        [K,     0,     0,    0,     0,    0,     -I_m],
    ])
    primal = E @ sm.block_diag(*map(precise_inverse, middle)) @ E.T
    yield "primal form", least_pivot(primal)

    E = sm.block([
        [I_N,  0,    0,    Z_AB.T,  0,    I_N,  K.T],
        [0,    I_N,  0,    0,       I_N,  0,    0  ],
        [0,    I_N,  I_N,  0,       0,    0,    0  ],
    ])
    dual = E @ sm.block_diag(*middle) @ E.T
    yield "dual form: Lyapunov's inequality", least_pivot(-dual)
    # fmt: on

    stacks = [sm.vstack(Theta, I_p) for Theta in models]
    yield "S(z) >= 0 on boundary models", min(least_pivot(X.T @ S @ X) for X in stacks)

    margin = _decrease(
        models, P=P.evaluate(), z=z.evaluate().ravel(), u=(K @ z).evaluate().ravel(),
        rho=float(rho), c_x=float(c_x), c_u=float(c_u),
    )  # fmt: skip
    yield "decrease of V under the worst residual", margin


def _decrease(
    models: Sequence[Floats], *, P: Floats, z: Floats, u: Floats, rho: float, c_x: float, c_u: float
) -> float:
    """The theorem's claim: the least ``(V - V+ - |z|^2 / rho) / V`` for V = z' P z.

    It is taken over the `models`, each with the admissible residual that raises V+ most.
    """
    (w,) = regressors(z[None], u[None])
    radius = c_x * np.linalg.norm(z) + c_u * np.linalg.norm(u)
    predicted = np.array(models) @ w
    z_next = predicted
    for _ in range(_CLIMBS):
        slope = z_next @ P
        z_next = predicted + radius * slope / np.linalg.norm(slope, axis=1, keepdims=True)
    V = z @ P @ z
    V_next = ((z_next @ P) * z_next).sum(axis=1).max()
    return float(1 - (V_next + z @ z / rho) / V)


def _boundary_model(sigma: Sigma, member: Floats, random: np.random.Generator) -> Floats:
    """A model just inside Sigma, in the direction that random residuals suggest."""
    w = sigma.regressors[sigma.informative] / sigma.radii[sigma.informative, None]
    direction = np.linalg.lstsq(w, random.normal(size=(len(w), len(member))))[0].T
    return member + _JUST_INSIDE * (sigma.boundary_model(member, direction) - member)


def _schur_complement(F: sm.PolyMatrix, size: int) -> sm.PolyMatrix:
    """The Schur complement of the last block row and column of F, which have this size."""
    side = F[:-size, -size:]
    return F[:-size, :-size] - side @ precise_inverse(F[-size:, -size:]) @ side.T
