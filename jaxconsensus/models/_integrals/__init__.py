"""The integrals over the measurand and the scales, with each model's tuned kernel."""
