"""Each model's law for one result. Everything else about the model comes from it."""
