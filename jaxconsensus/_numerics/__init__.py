"""Quadrature, roots, special functions and samplers. Nothing here knows of measurements."""
