"""The `Measurements` type, and exact numbers. No JAX here."""
