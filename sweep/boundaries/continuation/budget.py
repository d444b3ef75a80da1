"""A limit on continuation that counts its steps, so that a figure is the same on any machine."""

import math

# In a budget's units, of which a fast core does about 1e9 in a second: one step of a bundle of any size.
ROUND = 5e6
# And for each track, by the cube of its unknowns, and by the operations of its integrations.
BY_UNKNOWNS, BY_OPERATIONS = 100.0, 10.0


class Budget:
    def __init__(self, work: float = math.inf, whole: "Budget | None" = None) -> None:
        self.left, self._whole = work, whole

    @property
    def is_spent(self) -> bool:
        return self.left <= 0

    def spend(self, work: float) -> None:
        self.left -= work
        if self._whole is not None:
            self._whole.spend(work)

    def share(self, share: float) -> "Budget":
        """Of what is left. What that spends is spent here too."""
        return Budget(share * self.left, self)
