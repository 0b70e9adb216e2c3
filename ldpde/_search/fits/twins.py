"""The twins of a fit: the same curve, drawn by its parameters in another order or of other signs.

Eight peaks have 40,320 arrangements, so a *family* of twins is kept as what generates it. The
parameters fall into *blocks*, mostly the terms of a sum. The blocks of a *group* can change places.
A block has *variants*, in which signs change and angles move by half a turn. An angle also has an
image in each whole turn of its range. Every generator is verified by an evaluation.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ldpde._common.typing import Floats, Indices, Mask
from ldpde._jobs.combinators import with_details
from ldpde._jobs.protocol import Steps
from ldpde._search.fits.fit import Fit, Twin
from ldpde._search.fits.model import Model

MAX_LISTED = 1000  # a larger family is only counted
MAX_CHECKED = 5040  # twins that are tested against the constraints; their share stands for all
MAX_FLIPPED = 4  # in a larger block, only one or two signs change at a time, or all
MAX_SWAPPED = 16  # in a larger term, single parameters are not tried in each other's places
MAX_BLOCK = 6  # parameters in a block that is guessed from their order
SAME_CURVE = 1e-7  # of the residuals' norm, by which a twin's may differ
ROUNDINGS = 30  # of the model's values, by which they may differ too
MAX_BLUR = 0.1  # of their scales: parameters that differ by more are not the same
SAME = 1e-6  # of their scales: parameters that differ by less are the same


class Variant(NamedTuple):
    signs: Floats
    shifts: Floats


class Family:
    """Values are the user's. `learn` must have run before it is asked anything."""

    def __init__(self, model: Model, fit: Fit) -> None:
        self._model, self._fit, self._coordinates = model, fit, model.coordinates
        low, high = self._coordinates.low, self._coordinates.high
        self._is_declared = is_declared = self._coordinates.is_periodic
        self._turns = np.where(is_declared, high - low, model.period / model.space.unit)
        self._groups: list[list[Indices]] = []
        self._variants: dict[int, list[Variant]] = {}  # by a block's first parameter
        self._residuals, self._allowed = np.empty(0), 0.0

    @property
    def _values(self) -> Floats:
        values: Floats = self._coordinates.values(self._fit.point[None])[0]
        return values

    def learn(self) -> Steps[None]:
        yield from self._take_curve()
        structure, dim = self._model.structure, len(self._turns)
        groups = yield from self._grouped(structure.terms)
        if all(len(group) == 1 for group in groups):
            groups = (yield from self._grouped_by_order()) or groups
        for group in groups:
            self._groups += [group] if len(group) > 1 else (yield from self._split(group[0]))
        taken = {int(j) for group in self._groups for block in group for j in block}
        self._groups += [[np.array([j])] for j in range(dim) if j not in taken]
        for block in itertools.chain(*self._groups):
            self._variants[block[0]] = yield from self._find_variants(block)

    def holds(self, point: Floats, is_near: Callable[[Twin], Mask]) -> bool:
        """Whether some arrangement of another point is the fit.

        `is_near` says for each variable whether it is. Blocks are matched one by one.
        """
        (other,), own = self._coordinates.values(point[None]), self._values
        everything, turns = np.arange(len(own)), np.where(self._turns > 0, self._turns, np.inf)
        for group in self._groups:
            free = list(group)
            for block in group:
                for (index, slot), (signs, shifts) in itertools.product(
                    enumerate(free), self._variants[block[0]]
                ):
                    back = signs * (other[slot] - shifts)
                    back -= np.rint((back - own[block]) / turns[block]) * self._turns[block]
                    (placed,), _ = self._coordinates.places(_changed(own, block, back)[None])
                    sources = _changed(everything, block, slot)
                    if is_near(Twin(placed, sources, np.ones(len(own))))[block].all():
                        del free[index]
                        break
                else:
                    return False
        return True

    def list_twins(self, wants_all: bool) -> Steps[None]:
        """Give the fit its number of twins and their list, whose first has its terms sorted."""
        fit, values = self._fit, self._values
        options = [self._options(group, values) for group in self._groups]
        count = math.prod(_count_assignments(table) for table in options)
        most = MAX_LISTED if wants_all and count <= MAX_LISTED else 1
        has_constraints = self._coordinates.has_constraints
        rows = list(
            itertools.islice(self._arranged(options), MAX_CHECKED if has_constraints else most)
        )
        if has_constraints and rows:
            is_feasible = self._coordinates.are_feasible(np.array([row[0] for row in rows]))
            count = count * int(is_feasible.sum()) // len(rows)
            rows = list(itertools.compress(rows, is_feasible))
            rows = rows[: MAX_LISTED if wants_all and count <= MAX_LISTED else 1]
        twins: list[Twin] = []
        if count > 1 and rows:
            yield from self._take_curve()
            table = np.array([row[0] for row in rows])
            is_true = yield from self._are_twins(table)
            points = self._coordinates.places(table)[0]
            is_true[
                np.setdiff1d(
                    range(len(rows)), self._distinct(points, np.array([row[1] for row in rows]))
                )
            ] = False
            twins = [Twin(points[k], *rows[k][1:]) for k in np.flatnonzero(is_true)]
            count -= len(rows) - len(twins)
        fit.twins, fit.n_twins = twins, max(count, 1)

    # What generates the family

    def _take_curve(self) -> Steps[None]:
        fit, space = self._fit, self._model.space
        _, (self._residuals,) = yield from with_details(fit.point[None])
        grains = np.maximum(space.resolution(fit.point), self._model.noise * np.abs(fit.point))
        size = np.linalg.norm(self._residuals)
        self._allowed = float(SAME_CURVE * size + ROUNDINGS * np.linalg.norm(fit.triangle * grains))

    def _are_twins(self, rows: Floats) -> Steps[Mask]:
        points, is_twin = self._coordinates.places(rows)
        (inside,) = np.nonzero(is_twin)
        for chunk in np.array_split(inside, math.ceil(len(inside) / 32)) if len(inside) else ():
            _, residuals = yield from with_details(points[chunk])
            is_twin[chunk] = np.linalg.norm(residuals - self._residuals, axis=1) <= self._allowed
        return is_twin

    def _exchangeable(self, pairs: list[tuple[Indices, Indices]]) -> Steps[Mask]:
        if not pairs:
            return np.zeros(0, dtype=bool)
        values = self._values
        rows = np.array([_changed(values, np.r_[a, b], values[np.r_[b, a]]) for a, b in pairs])
        return (yield from self._are_twins(rows))

    def _grouped(self, blocks: list[Indices]) -> Steps[list[list[Indices]]]:
        pairs = [(a, b) for a, b in itertools.combinations(blocks, 2) if len(a) == len(b)]
        groups = {block[0]: [block] for block in blocks}
        for a, b in itertools.compress(pairs, (yield from self._exchangeable(pairs))):
            if groups[a[0]] is not groups[b[0]]:
                joined = sorted(groups[a[0]] + groups[b[0]], key=lambda block: block[0])
                groups.update((block[0], joined) for block in joined)
        return [group for first, group in groups.items() if group[0][0] == first]

    def _grouped_by_order(self) -> Steps[list[list[Indices]]]:
        """Like factors, or terms behind a transform, interact; but they stand side by side."""
        dim = len(self._turns)
        pairs = [
            (first + np.arange(size), first + size + np.arange(size))
            for size in range(2, MAX_BLOCK + 1)
            for first in range(dim - 2 * size + 1)
        ]
        found = list(itertools.compress(pairs, (yield from self._exchangeable(pairs))))
        if not found:
            return []
        first, size = found[0][0][0], len(found[0][0])
        singles = [(np.array([first]), np.array([first + size]))]
        if (yield from self._exchangeable(singles)).any():  # the blocks are smaller
            return []
        starts = range(first, dim - size + 1, size)
        return (yield from self._grouped([start + np.arange(size) for start in starts]))

    def _split(self, term: Indices) -> Steps[list[list[Indices]]]:
        """Into single parameters that can change places, and the rest."""
        singles = list(term[:, None]) if len(term) <= MAX_SWAPPED else []
        groups = [group for group in (yield from self._grouped(singles)) if len(group) > 1]
        rest = np.setdiff1d(term, [block[0] for group in groups for block in group]).astype(np.intp)
        return [*groups, [rest]] if len(rest) else groups

    def _find_variants(self, block: Indices) -> Steps[list[Variant]]:
        values, turns = self._values, self._turns[block]
        is_determined = self._fit.errors(self._model.is_real)[block] < np.inf
        low, high = self._coordinates.low[block], self._coordinates.high[block]
        signed = np.flatnonzero((((low < 0) & (high > 0)) | (turns > 0)) & is_determined)
        angles = np.flatnonzero((turns > 0) & is_determined)
        rows: list[Floats] = []
        variants, ones = [], np.ones(len(block))
        for flipped, moved in itertools.product(_subsets(signed), _subsets(angles)):
            variant = Variant(
                _changed(ones, flipped, -1), _changed(0 * ones, moved, turns[moved] / 2)
            )
            images = self._images(variant.signs * values[block] + variant.shifts, block)
            if (image := next(images, None)) is not None or not rows:
                variants.append(variant)
                rows.append(_changed(values, block, values[block] if image is None else image))
        table = np.array(rows)
        distinct = self._distinct(self._coordinates.places(table)[0])[1:]
        is_twin = yield from self._are_twins(table[distinct])
        return [variants[k] for k in (0, *distinct[is_twin])]

    def _distinct(self, points: Floats, sources: Indices | None = None) -> Indices:
        """The rows that differ from all earlier ones by more than the fit's own imprecision."""
        fit, space = self._fit, self._model.space
        blur = math.sqrt(fit.slack + (not fit.is_refined) * fit.tie) * fit.errors(
            self._model.is_real
        )
        reach = np.minimum(blur, MAX_BLUR * fit.scales) + SAME * fit.scales
        if sources is not None:  # in the user's units on the way
            reach = (reach / space.unit)[sources] * space.unit
        reach = np.broadcast_to(reach, points.shape)
        is_first = [
            not (np.abs(space.difference(points[:k], point)) <= reach[k]).all(axis=1).any()
            for k, point in enumerate(points)
        ]
        return np.flatnonzero(is_first)

    # Its members

    def _image_ranges(self, values: Floats, slot: Indices) -> list[range]:
        """For each value, the whole turns that put it within the slot's bounds."""
        ranges, coordinates = [], self._coordinates
        for value, j in zip(values.tolist(), slot, strict=True):
            low, high = max(coordinates.low[j], -1e15), min(coordinates.high[j], 1e15)
            if self._is_declared[j]:
                ranges.append(range(1))
            elif turn := self._turns[j]:
                first, last = math.ceil((low - value) / turn), math.floor((high - value) / turn)
                ranges.append(range(first, last + 1))
            else:
                ranges.append(range(int(coordinates.low[j] <= value <= coordinates.high[j])))
        return ranges

    def _images(self, values: Floats, slot: Indices) -> Iterator[Floats]:
        """Those nearest to 0 come first."""
        turns, choices = self._turns[slot], []
        for value, turn, whole in zip(values, turns, self._image_ranges(values, slot), strict=True):
            best = min(max(round(-value / turn) if turn else 0, whole.start), whole.stop - 1)
            near = range(max(whole.start, best - MAX_LISTED), min(whole.stop, best + MAX_LISTED))
            choices.append(sorted(near, key=lambda k, best=best: abs(k - best)))  # type: ignore[misc]
        return (values + turns * np.array(counts) for counts in itertools.product(*choices))

    def _options(self, group: list[Indices], values: Floats) -> "_Table":
        """For each slot and each block, sorted: the variants that fit in."""
        is_linear = self._model.structure.is_linear
        key, contents = int(np.argmin(is_linear[group[0]])), []
        for block in group:
            forms = [
                (signs * values[block] + shifts, signs)
                for signs, shifts in self._variants[block[0]]
            ]
            is_plain = self._turns[block] == 0
            forms.sort(key=lambda form: ((form[0][key] < 0), (form[0][is_plain] < 0).tolist()))
            contents.append((block, forms))
        contents.sort(key=lambda content: content[1][0][0][key])
        return [
            [
                [
                    _Option(slot, block, form, signs, n_images)
                    for form, signs in forms
                    if (n_images := math.prod(map(len, self._image_ranges(form, slot))))
                ]
                for block, forms in contents
            ]
            for slot in group
        ]

    def _arranged(self, options: "list[_Table]") -> Iterator[tuple[Floats, Indices, Floats]]:
        """Values, sources and signs."""
        dim = len(self._turns)
        values, sources, signs = np.empty(dim), np.empty(dim, dtype=np.intp), np.empty(dim)
        slots = [row for table in options for row in table]

        def fill(depth: int, used: frozenset[int]) -> Iterator[tuple[Floats, Indices, Floats]]:
            if depth == len(slots):
                yield values.copy(), sources.copy(), signs.copy()
                return
            for slot, block, form, its_signs, _ in itertools.chain(*slots[depth]):
                for image in self._images(form, slot) if block[0] not in used else ():
                    values[slot], sources[slot], signs[slot] = image, block, its_signs
                    yield from fill(depth + 1, used | {block[0]})

        return fill(0, frozenset())


class _Option(NamedTuple):
    slot: Indices
    block: Indices
    values: Floats
    signs: Floats
    n_images: int


_Table = list[list[list[_Option]]]


def _count_assignments(table: _Table) -> int:
    """The permanent of the numbers of ways in which each block fits into each slot."""
    ways = [[sum(option.n_images for option in cell) for cell in row] for row in table]
    if all(row == ways[0] for row in ways):
        return math.factorial(len(ways)) * math.prod(ways[0])
    counts = {0: 1}  # by the set of blocks that are used up
    for row in ways:
        earlier, counts = counts, {}
        for (used, count), (k, n_ways) in itertools.product(earlier.items(), enumerate(row)):
            if n_ways and not used >> k & 1:
                counts[used | 1 << k] = counts.get(used | 1 << k, 0) + count * n_ways
    return sum(counts.values())


def _subsets(indices: Indices) -> list[list[int]]:
    sizes = range(len(indices) + 1) if len(indices) <= MAX_FLIPPED else (0, 1, 2, len(indices))
    return [list(subset) for size in sizes for subset in itertools.combinations(indices, size)]


def _changed(values: Any, indices: Indices | list[int], new: Any) -> Any:
    changed = values.copy()
    changed[indices] = new
    return changed
