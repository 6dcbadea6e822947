"""Methods for goals with exp, log, sin, cos and atan: Taylor polynomials on boxes."""
