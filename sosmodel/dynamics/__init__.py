"""Proofs about the solutions of ``x' = f(x)``: regions of attraction, and safety."""

from sosmodel.dynamics.attraction.region import Region, region_of_attraction
from sosmodel.dynamics.safety.verdict import SafetyVerdict, prove_safe

__all__ = ["Region", "SafetyVerdict", "prove_safe", "region_of_attraction"]
