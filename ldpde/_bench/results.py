"""The results file: a row of CSV for each run. docs/bench.md describes its columns."""

import math
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ldpde._bench import algorithms, runs, runs2026
from ldpde._bench.errors import BenchError
from ldpde._bench.sheet import Sheet, read_decimal, read_whole
from ldpde.cec2013 import _problem as cec2013
from ldpde.cec2026 import _problem as cec2026
from ldpde.cec2026._placement import N_INSTANCES

T = TypeVar("T")


class Row:
    """The cells of a row, by column. Its errors name the column."""

    def __init__(self, cells: dict[str, str]) -> None:
        self._cells = cells

    def read(self, column: str, read: Callable[[str], T], blank: T | None = None) -> T:
        """The cell must have a value, unless `blank` is given to stand for none."""
        text = self._cells.get(column)
        if text == "" and blank is not None:
            return blank
        if not text:
            raise ValueError(f"{column} is empty")
        try:
            return read(text)
        except ValueError as error:
            raise ValueError(f"{column} {text!r} {error}") from None

    def whole(self, column: str, expected: int | None = None) -> int:
        return self.read(column, partial(read_whole, expected=expected))

    def whole_or_nan(self, column: str, expected: int | None = None) -> float:
        return self.read(column, partial(read_whole, expected=expected), math.nan)

    def within(self, column: str, least: int, most: int) -> int:
        if not least <= (number := self.whole(column)) <= most:
            raise ValueError(f"{column} must be from {least} to {most}, not {number}")
        return number

    def algorithm(self) -> str:
        return algorithms.spell(*algorithms.parse(self.read("algorithm", str)))


class Layout(NamedTuple):
    """How the runs of one suite are stored."""

    format: int
    # The last is a list in brackets, which is neither a number nor a formula to a spreadsheet,
    # and shows whether a row was written to its end.
    columns: tuple[str, ...]
    read: Callable[[Row], Any]
    write: Callable[[Any], dict[str, object]]  # the cells that are not a field of the run as it is
    outcome: Callable[[Any], object]  # what two rows for the same job must agree on

    def fits(self, path: Path) -> bool:
        """Whether the file has these columns."""
        try:
            Sheet(path, self.columns)
        except BenchError:
            return False
        return True


_FOUND = tuple(f"found_1e-{digits}" for digits in range(1, 6))
_CURVES = ("low_density_percent", "error_decibels")


def _read_2013(row: Row) -> runs.Run:
    function = row.within("function", 1, len(cec2013.FACTS))
    facts = cec2013.FACTS[function]
    found = tuple(map(row.whole, _FOUND))
    if max(found) > facts.n_optima:
        raise ValueError(f"{max(found)} optima were found, but F{function} has {facts.n_optima}")
    max_evals = row.whole("max_evals", expected=facts.max_evals)
    return runs.Run(
        runs.Job(row.algorithm(), function, row.whole("instance"), max_evals, row.whole("seed")),
        found,
        reported=row.whole_or_nan("reported"),
        reported_true=row.whole_or_nan("reported_true"),
        population=row.whole_or_nan("population"),
        n_evals=row.whole_or_nan("n_evals", expected=max_evals),
        seconds=row.read("seconds", read_decimal, math.nan),
        low_density_percent=row.read("low_density_percent", _read_curve, ()),
        error_decibels=row.read("error_decibels", _read_curve, ()),
    )


def _write_2013(run: runs.Run) -> dict[str, object]:
    curves = {column: _bracketed(getattr(run, column), "z.0f") for column in _CURVES}
    return {**dict(zip(_FOUND, run.found, strict=True)), **curves}


def _read_curve(text: str) -> tuple[float, ...]:
    values = _unbracketed(text, r"-?(\d+|inf)|nan")
    if values is None or len(values) > runs.N_CHECKPOINTS:
        raise ValueError(f"is not up to {runs.N_CHECKPOINTS} whole numbers in square brackets")
    return values


def _read_2026(row: Row) -> runs2026.Run:
    function = row.within("function", 1, len(cec2026.FACTS))
    instance = row.within("instance", 1, N_INSTANCES)
    dim = row.within("dim", 2, cec2026.MAX_DIM)
    max_evals = row.whole("max_evals", expected=cec2026.EVALUATIONS_A_VARIABLE * dim)
    case = (function, instance, dim, row.whole("placement"))
    credits = row.read("credits", partial(_read_credits, count=cec2026.FACTS[function].n_optima))
    if (reported := row.whole("reported")) < sum(map(bool, credits)):
        raise ValueError(f"more optima have credit than the {reported} points reported")
    return runs2026.Run(
        runs2026.Job(row.algorithm(), *case, max_evals, row.whole("seed")),
        reported,
        n_evals=row.whole_or_nan("n_evals", expected=max_evals),
        seconds=row.read("seconds", read_decimal, math.nan),
        credits=credits,
    )


def _write_2026(run: runs2026.Run) -> dict[str, object]:
    return {"credits": _bracketed(run.credits, "g")}


def _read_credits(text: str, count: int) -> tuple[float, ...]:
    values = _unbracketed(text, r"\d(\.\d+)?(e-\d+)?")
    if values is None or len(values) != count or max(values) > 1:
        raise ValueError(f"is not {count} numbers from 0 to 1 in square brackets")
    return values


def _bracketed(values: tuple[float, ...], spec: str) -> str:
    return "[" + " ".join(format(value, spec) for value in values) + "]"


def _unbracketed(text: str, number: str) -> tuple[float, ...] | None:
    values = text[1:-1].split()
    is_list = text[0] + text[-1] == "[]" and all(re.fullmatch(number, each) for each in values)
    return tuple(map(float, values)) if is_list else None


CEC2013 = Layout(
    1,
    ("format", *runs.Job._fields, *_FOUND, *runs.Run._fields[2:]),
    _read_2013,
    _write_2013,
    lambda run: run.found,
)
CEC2026 = Layout(
    2,
    ("format", *runs2026.Job._fields, *runs2026.Run._fields[1:]),
    _read_2026,
    _write_2026,
    lambda run: run.credits,
)


class ResultsFile:
    """Reading changes nothing. Call `prepare` before the first `add`."""

    def __init__(self, path: Path, layout: Layout = CEC2013) -> None:
        self._sheet, self._layout = Sheet(path, layout.columns), layout
        self.runs: dict[Any, Any] = {}
        for line, cells in self._sheet.rows():
            if line == self._sheet.open_line and self._is_torn(cells):
                self._sheet.drop_open_line()
                break
            try:
                self._enter(Row(cells))
            except ValueError as error:
                raise BenchError(f"{path}, line {line}: {error}") from None

    def prepare(self) -> None:
        self._sheet.prepare()

    def add(self, run: Any) -> None:
        fields = {"format": self._layout.format} | run.job._asdict() | run._asdict()
        self._sheet.append(fields | self._layout.write(run))

    def _enter(self, row: Row) -> None:
        layout = self._layout
        if (version := row.whole("format")) != layout.format:
            raise ValueError(
                f"it has format {version}, and for this suite this release reads {layout.format}; "
                "upgrade ldpde, or keep each suite in a file of its own"
            )
        run = layout.read(row)
        if layout.outcome(self.runs.setdefault(run.job, run)) != layout.outcome(run):
            raise ValueError("an earlier row has other counts for this run")

    def _is_torn(self, cells: dict[str, str]) -> bool:
        """Whether a last row with no line end is the beginning of one that `add` was writing."""
        columns = self._layout.columns
        as_written = tuple(self._sheet.header[: len(columns)]) == columns
        is_whole = cells.get(columns[-1], "").endswith("]")
        return as_written and cells.get("format") == str(self._layout.format) and not is_whole
