"""Simulation studies: their plan, their kernel, their folder and their runners."""
