"""Equilibria and period-2 orbits: where they are, and whether they are stable."""
