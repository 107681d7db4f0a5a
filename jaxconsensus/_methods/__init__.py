"""The estimators, as pure JAX functions. Each file declares all that is particular to its own."""
