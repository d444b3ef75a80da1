"""SBML files, translated into ordinary models."""

from sweep.model.sbml.loading import read_sbml

__all__ = ["read_sbml"]
