"""Safety of a system's solutions. `verdict` has the public call."""
