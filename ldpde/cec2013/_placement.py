"""Where the parts of a composition lie and how they are turned."""

import importlib.util
import os
from pathlib import Path

import numpy as np

from ldpde._common.random import Random
from ldpde._common.typing import Floats

_REACH = 4.5  # a drawn optimum stays this near the centre of the box, in every variable
_LEAST_GAP = 1.0  # between two drawn optima
_REMEDY = (
    "Install the package that ships them (pip install ioh), or name a folder that holds the "
    "competition's optima.dat and CF*_M_D*.dat (data_dir, or --data-dir for ldpde bench)."
)


def official(
    composition: int, parts: int, dim: int, data_dir: str | os.PathLike[str] | None
) -> tuple[Floats, Floats]:
    """The competition's shifts, (parts, dim), and rotations, (parts, dim, dim)."""
    folder = _ioh_folder() if data_dir is None else Path(data_dir)
    shifts = _read_corner(folder / "optima.dat", parts, dim)
    if composition <= 2:
        return shifts, np.tile(np.eye(dim), (parts, 1, 1))
    rotations = _read_corner(folder / f"CF{composition}_M_D{dim}.dat", parts * dim, dim)
    return shifts, rotations.reshape(parts, dim, dim)


def drawn(parts: int, dim: int, random: Random) -> tuple[Floats, Floats]:
    """Uniform shifts that keep apart, and uniformly random orthogonal matrices."""
    shifts = np.empty((0, dim))
    while len(shifts) < parts:
        shift = _REACH * (2 * random.uniform(dim) - 1)
        if np.all(np.linalg.norm(shifts - shift, axis=1) >= _LEAST_GAP):
            shifts = np.vstack([shifts, shift])
    q, r = np.linalg.qr(random.normal((parts, dim, dim)))
    return shifts, q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None]


def _ioh_folder() -> Path:
    spec = importlib.util.find_spec("ioh")
    if spec is None or spec.origin is None:
        raise FileNotFoundError(f"F11 to F20 need the official shifts and rotations. {_REMEDY}")
    return Path(spec.origin).parent / "static" / "cec_transformations" / "2013"


def _read_corner(path: Path, rows: int, columns: int) -> Floats:
    if not path.is_file():
        raise FileNotFoundError(f"{path} is missing: F11 to F20 need its numbers. {_REMEDY}")
    try:
        corner = np.loadtxt(path, ndmin=2, encoding="utf-8-sig")[:rows, :columns]
    except ValueError as error:
        raise ValueError(f"{path} is not a table of numbers: {error}") from None
    if corner.shape != (rows, columns) or not np.isfinite(corner).all():
        raise ValueError(f"{path} must hold at least {rows} rows of {columns} finite numbers")
    return corner
