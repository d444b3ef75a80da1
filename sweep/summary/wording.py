"""Numbers in words."""

import math

from sweep.space.chunking import Part


def quantity(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def sets_in_part(number: int, part: Part) -> str:
    return quantity(number, "set") + f" in part {part.number} of {part.total}" * (part.total > 1)


def share(number: int, total: int) -> str:
    """Never rounded to none or all, when it is not."""
    percent = 100 * number / total
    if 0 < number < total and not 0.01 <= percent <= 99.99:
        return "<0.01%" if math.floor(percent) == 0 else ">99.99%"
    return f"{percent:.2f}%"
