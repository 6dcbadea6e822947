"""The paper's mathematics in its own letters, to be read beside it.

Xie, Xiong, Berberich, Papachristodoulou and Allgöwer, A Koopman Set-Membership Approach for
Nonlinear Data-Driven Control with Stability Guarantees. The plant is lifted to z = Phi(x), where

    z+ = A z + B u + B~ (u kron z) + r,    |r| <= c_x |z| + c_u |u|.

Read `lemma1`, `condition10` and `theorem1` in that order. `counterexample` says why the example of
Section IV fails. Nothing here chooses units or calls a solver.
"""
