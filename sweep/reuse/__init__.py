"""`reuse` and `redo`: a sweep that copies what an old store holds, and computes the rest."""

from sweep.reuse.planning import reusing

__all__ = ["reusing"]
