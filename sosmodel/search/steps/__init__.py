"""The steps that `strategy` lists. Each reads the search's state, and yields its findings."""
