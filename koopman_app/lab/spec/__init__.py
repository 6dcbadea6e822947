"""The spec: its keys, the rules between them, and the plant that it describes."""
