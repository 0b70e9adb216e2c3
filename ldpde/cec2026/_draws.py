"""The random numbers from which the competition placed its optima."""

import os
import re
from pathlib import Path
from typing import Protocol

import numpy as np

from ldpde._common.typing import Floats

_TABLE_SIZE = 10_000
_REMEDY = (
    "Name the folder with the competition's num-uniform.csv and num-normal.csv (data_dir, or "
    "--data-dir for ldpde bench), or give a placement above 0, which needs no files."
)


class Draws(Protocol):
    """Each method gives the next numbers of its kind."""

    def uniform(self, shape: int, /) -> Floats: ...
    def normal(self, shape: int, /) -> Floats: ...


class OfficialDraws:
    """The organisers' two tables, in the order that belongs to one of 240 problem instances."""

    def __init__(self, data_dir: str | os.PathLike[str] | None, index: int) -> None:
        if data_dir is None:
            raise FileNotFoundError(f"The official placement needs its random numbers. {_REMEDY}")
        # NumPy guarantees this generator's stream, and the organisers' orders come from it.
        keys = np.random.RandomState(2).rand(index + 1, _TABLE_SIZE)[index]
        order = np.argsort(keys)
        self._left = {kind: _read(Path(data_dir), kind)[order] for kind in ("uniform", "normal")}

    def uniform(self, count: int, /) -> Floats:
        return self._take("uniform", count)

    def normal(self, count: int, /) -> Floats:
        return self._take("normal", count)

    def _take(self, kind: str, count: int) -> Floats:
        taken, self._left[kind] = np.split(self._left[kind], [count])
        if len(taken) < count:
            raise ValueError(
                "The competition's random numbers do not suffice for so many variables; "
                "give a placement above 0."
            )
        return taken


def _read(folder: Path, kind: str) -> Floats:
    """A table's numbers in reading order, whether they stand in a row or in a column."""
    path = folder / f"num-{kind}.csv"
    if not path.is_file():
        raise FileNotFoundError(f"{path} is missing. {_REMEDY}")
    data = path.read_bytes()
    is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    if "." not in text:
        text = text.replace(",", ".")  # decimal commas
    remedy = "Use the file as the competition gives it."
    try:
        table = np.array([float(cell) for cell in re.findall(r"[^\s,;|\"]+", text)])
    except ValueError as error:
        raise ValueError(f"{path} is not a list of numbers: {error!s:.80}. {remedy}") from None
    if len(table) != _TABLE_SIZE:
        raise ValueError(f"{path} holds {len(table)} numbers, not {_TABLE_SIZE}. {remedy}")
    is_uniform = bool(np.all((table > 0) & (table < 1)))
    if not np.isfinite(table).all() or is_uniform != (kind == "uniform"):
        raise ValueError(f"{path} does not hold {kind} random numbers. {remedy}")
    return table
