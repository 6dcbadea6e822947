"""From a solver's floats to the rational points and rays that the checker takes."""
