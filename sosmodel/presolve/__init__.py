"""The normal form: exact changes of a whole problem, one a file, each with its way back."""
