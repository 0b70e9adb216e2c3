"""The count of evaluations."""

from dataclasses import dataclass


@dataclass(slots=True)
class Budget:
    """Apart from the driver, so that a search holds no reference back to it."""

    limit: int
    spent: int = 0

    def remaining(self) -> int:
        return max(self.limit - self.spent, 0)
