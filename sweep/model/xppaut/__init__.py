"""XPPAUT .ode files, translated into ordinary models."""

from sweep.model.xppaut.translation import model_from_ode

__all__ = ["model_from_ode"]
