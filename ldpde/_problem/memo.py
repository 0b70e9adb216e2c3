"""Values already paid for: many of a search's points round or project to the same one."""

from collections.abc import Callable
from typing import cast

import numpy as np

from ldpde._common.typing import Floats

_MAX_BYTES = 2**25
_BYTES_PER_ENTRY = 130  # beside the point's own
_MAX_RECENT = 2**14  # rows


def keys_of(points: Floats) -> list[bytes]:
    row = np.dtype((np.void, points.itemsize * points.shape[1]))
    return cast("list[bytes]", np.ascontiguousarray(points).view(row).ravel().tolist())


class Memo:
    """When it is full, it forgets the older half."""

    def __init__(self, n_variables: int) -> None:
        self._capacity = _MAX_BYTES // (8 * n_variables + _BYTES_PER_ENTRY)
        self._values: dict[bytes, float | list[float]] = {}

    def split(self, points: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The points not seen before, each once, and the way from their values to those of all."""
        if len(self._values) > self._capacity:
            self._values = dict(list(self._values.items())[-self._capacity // 2 :])
        keys = keys_of(points)
        new = {key: row for row, key in enumerate(keys) if key not in self._values}

        def complete(values: Floats) -> Floats:
            self._values.update(zip(new, values.tolist(), strict=True))
            return np.array([self._values[key] for key in keys], dtype=float)

        return points[list(new.values())], complete

    def look_up(self, points: Floats, fallback: Floats) -> Floats:
        pairs = zip(keys_of(points), fallback.tolist(), strict=True)
        return np.array([self._values.get(key, other) for key, other in pairs], dtype=float)


class Recent:
    """The rows that f returned last, by the key of their point. When full, it keeps half."""

    def __init__(self) -> None:
        self._rows: dict[bytes, Floats] = {}

    def update(self, rows: dict[bytes, Floats]) -> None:
        self._rows.update(rows)
        for row in list(rows.values())[:1]:
            capacity = min(_MAX_BYTES // row.nbytes + 2, _MAX_RECENT)
            if len(self._rows) > capacity:
                kept = list(self._rows.items())[-capacity // 2 :]
                self._rows = {key: row.copy() for key, row in kept}  # a view holds its whole batch

    def fill(self, rows: dict[bytes, Floats | None]) -> None:
        """Put in those that are missing, where they are known."""
        for key, row in rows.items():
            if row is None:
                rows[key] = self._rows.get(key)


class Rows:
    """Rows of numbers, by key. Those that have not been asked for in a long time are forgotten."""

    def __init__(self) -> None:
        self._young: dict[bytes, bytes] = {}
        self._old: dict[bytes, bytes] = {}
        self._pinned: dict[bytes, bytes] = {}
        self._capacity = _MAX_BYTES

    def make_room(self) -> None:
        if len(self._young) > self._capacity:
            self._old, self._young = self._young, {}

    def missing(self, keys: list[bytes]) -> list[int]:
        """Where those are that have no row, each once. The others stay until the next call."""
        self.make_room()
        young, missing = self._young, {}
        for index, key in enumerate(keys):
            if key not in young:
                if (row := self._old.get(key, self._pinned.get(key))) is None:
                    missing[key] = index
                else:
                    young[key] = row
        return list(missing.values())

    def store(self, keys: list[bytes], table: Floats) -> None:
        if keys:
            rows = keys_of(table) if table.shape[1] else [b""] * len(keys)
            self._capacity = _MAX_BYTES // 2 // (len(keys[0]) + len(rows[0]) + _BYTES_PER_ENTRY)
            self._young.update(zip(keys, rows, strict=True))

    def pin(self, key: bytes) -> None:
        """Keep its row for good, if it has one."""
        if not self.missing([key]):
            self._pinned[key] = self._young[key]

    def table(self, keys: list[bytes], width: int) -> Floats:
        joined = bytearray().join([self._young[key] for key in keys])
        return np.frombuffer(joined).reshape(len(keys), width)
