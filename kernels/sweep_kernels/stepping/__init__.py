"""Advancing many orbits at once: the methods, their lane programs, and the scheduling of lanes."""
