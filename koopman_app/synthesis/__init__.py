"""The search for a controller, or for why there is none. It decides nothing."""
