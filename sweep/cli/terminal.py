"""Results on stdout."""

from collections.abc import Iterable


def show(lines: Iterable[str]) -> None:
    """Print text that may come from someone else's store, and so must not steer the terminal."""
    for line in lines:
        print("".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in line))
