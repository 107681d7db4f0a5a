"""The estimators, as pure JAX functions, and the table that lists them."""
