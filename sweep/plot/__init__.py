"""Figures of a sweep. Each function takes a dataset and an optional `ax`, and returns the axes."""

from sweep.plot.trajectories import phase_portrait, time_series

__all__ = ["phase_portrait", "time_series"]
