"""The answers of a search, in their families, and how often the audit has come to each.

An *answer* is an optimum, a fit, a root or a branch that the user wants. Each search has its own
test for "the same answer", and enters the verdicts here. Answers that follow from one another, as
twins do or the points of one continuum, are a *family*, which counts as one.
"""

from collections.abc import Hashable
from typing import Generic, TypeVar

A = TypeVar("A", bound=Hashable)


class Archive(Generic[A]):
    def __init__(self) -> None:
        self.discoveries: list[A] = []  # each as it became an answer; some no longer are
        self._answers: dict[A, None] = {}
        self._elders: dict[A, A] = {}  # each leads toward the first of its family
        self._visits: dict[A, int] = {}  # by the first of a family

    @property
    def answers(self) -> list[A]:
        """In the order in which they were found."""
        return list(self._answers)

    def is_answer(self, candidate: A) -> bool:
        return candidate in self._answers

    def admit(self, answer: A, like: A | None = None) -> bool:
        """Return whether it is a discovery, as a further member of the family of `like` is not."""
        is_new = answer not in self._answers
        self._answers[answer] = None
        if like is not None:
            self.link(like, answer)
        elif is_new:
            self.discoveries.append(answer)
        return is_new and like is None

    def withdraw(self, answer: A) -> None:
        """It has been outdone, or has proved to be no answer. Its family keeps the visits."""
        self._answers.pop(answer, None)

    def link(self, elder: A, other: A) -> None:
        """Make their two families one."""
        first, second = self.first_of_family(elder), self.first_of_family(other)
        if first is not second:
            self._elders[second] = first
            self._visits[first] = self._visits.get(first, 0) + self._visits.pop(second, 0)

    def first_of_family(self, answer: A) -> A:
        first = answer
        while first in self._elders:
            first = self._elders[first]
        if first is not answer:
            self._elders[answer] = first
        return first

    def visit(self, answer: A) -> int:
        """Count a descent of the audit, and return how many have come to this family."""
        first = self.first_of_family(answer)
        self._visits[first] = count = self._visits.get(first, 0) + 1
        return count

    def visits(self) -> list[int]:
        """A count for each family of answers."""
        families = dict.fromkeys(map(self.first_of_family, self._answers))
        return [self._visits.get(first, 0) for first in families]
