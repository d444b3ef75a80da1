"""Models: from a user's equations to the graphs that the kernels compile."""

from sweep.model.definition import Model

__all__ = ["Model"]
