"""Least squares for several unknowns, and the comparisons of artefacts that rest on it."""
