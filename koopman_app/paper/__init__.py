"""The paper's mathematics in its own letters, to be read beside it.

Xie, Xiong, Berberich, Papachristodoulou and Allgöwer, A Koopman Set-Membership Approach for
Nonlinear Data-Driven Control with Stability Guarantees. The plant is lifted to z = Phi(x), where

    z+ = A z + B u + B~ (u kron z) + r,    ||r|| <= c_x ||z|| + c_u ||u||.

Read `lemma1`, `condition10` and `theorem1` in that order. `counterexample` says why the example of
Section IV fails. Arrays go in, and nothing here chooses units or a solver.
"""

from koopman_app.paper.condition10 import Condition10
from koopman_app.paper.counterexample import CancelledMode, cancelled_mode
from koopman_app.paper.theorem1 import ProofStep, check_theorem

__all__ = ["CancelledMode", "Condition10", "ProofStep", "cancelled_mode", "check_theorem"]
