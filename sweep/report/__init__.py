"""One parameter set, explained: as plain data, and as text."""

from sweep.report.facts import explain
from sweep.report.text import lines

__all__ = ["explain", "lines"]
