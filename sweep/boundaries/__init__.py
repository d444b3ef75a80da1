"""Where equilibria appear or change stability, located between the points of a grid."""

from sweep.boundaries.survey import bifurcations

__all__ = ["bifurcations"]
