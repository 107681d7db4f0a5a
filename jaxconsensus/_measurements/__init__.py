"""The results to be combined, and how they are recognised in text and tables. No JAX here."""
