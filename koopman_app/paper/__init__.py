"""The paper's mathematics in its own letters, to be read beside it."""
