"""Where equilibria and cycles appear or change stability, located between the points of a grid."""

from sweep.boundaries.public import bifurcations, branches, curves

__all__ = ["bifurcations", "branches", "curves"]
