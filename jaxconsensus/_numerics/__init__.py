"""Roots, quadrature and special functions. Nothing here knows about measurements."""
