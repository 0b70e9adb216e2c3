"""Starts at the images of the roots under the symmetries that they show.

Two roots that have the same numbers, in another order or with other signs, suggest a symmetry of
the system. The image of a root with a large basin may have a tiny one, since the box need not be
symmetric. A suggestion is dropped once it has led to no root a few times.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ldpde._common.typing import Floats, Indices
from ldpde._jobs.protocol import Steps
from ldpde._search.roots.finder import Finder
from ldpde._search.roots.root import Root

MAX_SYMMETRIES = 8  # that are ever suggested; a few generate the others
MAX_FAILURES = 2  # of each
FIRST_STEP = 1e-3  # in sizes: the start is meant to be a root
ZERO = 1e-7  # of a variable's size
DIGITS = "{:.5e}"  # in which two numbers must agree


@dataclass(eq=False)
class Symmetry:
    order: Indices
    signs: Floats
    n_failures: int = 0


class Images:
    promise = 4.0

    def __init__(self, finder: Finder) -> None:
        self._finder, self._space = finder, finder.space
        self._seen: list[tuple[Root, list[float]]] = []  # with their numbers, in the user's units
        self._families: dict[tuple[float, ...], list[float]] = {}  # by sorted sizes of the numbers
        self._tried: set[tuple[float, ...]] = set()
        self._symmetries: list[Symmetry] = []
        self._waiting: deque[tuple[Symmetry, Root, list[float]]] = deque()
        self._n_read = self._n_running = 0

    @property
    def has_open_work(self) -> bool:
        is_behind = self._n_read < len(self._finder.archive.discoveries)
        return bool(is_behind or self._waiting or self._n_running)

    def next_job(self, n_running: int) -> Steps[bool] | None:
        discoveries = self._finder.archive.discoveries
        while self._n_read < len(discoveries):
            self._read(discoveries[self._n_read])
            self._n_read += 1
        while self._waiting:
            symmetry, root, numbers = self._waiting.popleft()
            image = tuple((symmetry.signs * np.take(numbers, symmetry.order)).tolist())
            if symmetry.n_failures < MAX_FAILURES and image not in self._tried:
                self._tried.add(image)
                start = np.multiply(image, self._space.unit) + self._space.zero
                if self._space.contains(start):
                    return self._follow(symmetry, start, root)
        return None

    def _read(self, root: Root) -> None:
        space = self._space
        if not space.has_zero.all():
            return
        way = root.point.x - space.zero
        way *= np.abs(way) > ZERO * root.sizes
        numbers = [float(DIGITS.format(number)) for number in (way / space.unit).tolist()]
        first = self._families.setdefault(tuple(sorted(map(abs, numbers))), numbers)
        is_news = first is not numbers and tuple(numbers) not in self._tried
        self._tried.add(tuple(numbers))
        if is_news and len(self._symmetries) < MAX_SYMMETRIES:
            order = np.empty(space.dim, dtype=np.intp)
            order[np.argsort(np.abs(numbers), kind="stable")] = np.argsort(
                np.abs(first), kind="stable"
            )
            signs = np.where(np.take(first, order) * np.sign(numbers) < 0, -1.0, 1.0)
            self._symmetries.append(symmetry := Symmetry(order, signs))
            self._waiting += [(symmetry, *seen) for seen in self._seen]
        self._seen.append((root, numbers))
        self._waiting += [(symmetry, root, numbers) for symmetry in self._symmetries]

    def _follow(self, symmetry: Symmetry, start: Floats, source: Root) -> Steps[bool]:
        unit = self._space.unit
        sizes = (source.sizes / unit)[symmetry.order] * unit
        self._n_running += 1
        descent = self._finder.descent(start, None, sizes, FIRST_STEP)
        root, is_new = yield from self._finder.settle(descent)
        self._n_running -= 1
        if root is None or (np.abs(root.point.x - start) > FIRST_STEP * sizes).any():
            symmetry.n_failures += 1
        return is_new
