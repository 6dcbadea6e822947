"""How the cost of `design` grows from 200 to 20,000 samples."""

import tempfile

from measure import design, in_turn, stable_twin

with tempfile.TemporaryDirectory() as folder:
    small, large = (stable_twin(folder, 1, n) for n in (200, 20_000))
    memory = design(large, "--no-plot")[1]
    few, many = in_turn(
        lambda: design(small, "--no-plot")[0], lambda: design(large, "--no-plot")[0]
    )
print(f"200 samples: {few:.1f} s; 20,000: {many:.1f} s and {memory:.0f} MB; ratio {many / few:.2f}")
