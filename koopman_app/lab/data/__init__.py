"""The samples: from files, from arrays or from a simulation, and in lifted coordinates."""
