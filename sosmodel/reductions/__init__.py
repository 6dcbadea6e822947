"""Choosing the bases and blocks of a certificate, one pass a file."""
