"""Pseudo-arclength continuation of equilibria, cycles and their bifurcations, many at a time."""
