"""The methods that give an estimate and an interval, with no posterior."""
