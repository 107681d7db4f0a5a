"""The estimators: one pure JAX function for each method, and the table that lists them."""
