"""Goals, and exact steps on them: what `proving` and `dynamics` build their proofs from."""
