"""Forecasts: what results that are still to be measured may do to the consensus."""
