"""Tables of results, as text, as HTML and for pandas."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Column: TypeAlias = tuple[str, NDArray[Any]]

_MAX_ROWS = 40  # a longer table is shown in part
_MAX_COLUMNS = 12  # and so is a wider one
_DIGITS = (6, 9, 12, 15)  # the fewest of these that tell the rows apart


class Table(NamedTuple):
    title: str  # with the count, as in "4 global optima"
    columns: Sequence[Column]
    max_rows: int = _MAX_ROWS
    whole: str = "to_frame()"  # where the rows that are not shown can be read

    def as_text(self) -> str:
        rows = self._cells()
        if len(rows) == 1:
            return self.title
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
        return "\n".join([f"{self.title}:", *lines, *self._omissions()])

    def as_html(self) -> str:
        from html import escape

        def row(cells: list[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        head, *body = self._cells()
        parts = [f"<p><b>{escape(self.title)}</b></p>"]
        if body:
            rows = "".join(row(cells, "td") for cells in body)
            parts.append(f"<table><thead>{row(head, 'th')}</thead><tbody>{rows}</tbody></table>")
        return "\n".join(parts + [f"<p>{escape(text)}</p>" for text in self._omissions()])

    def _cells(self) -> list[list[str]]:
        """The row of headings, and the rows that are shown, each with its index in front."""
        shown = [(name, values[: self.max_rows]) for name, values in self.columns]
        for digits in _DIGITS:
            columns = [
                [name, *(_cell(value, digits) for value in values)] for name, values in shown
            ]
            if len(set(zip(*columns, strict=True))) == len(columns[0]):
                break
        n_rows = len(columns[0]) - 1
        if len(columns) > _MAX_COLUMNS:
            columns[_MAX_COLUMNS // 2 : -_MAX_COLUMNS // 2] = [["..."] * (n_rows + 1)]
        return [list(row) for row in zip(["", *map(str, range(n_rows))], *columns, strict=True)]

    def _omissions(self) -> list[str]:
        n_hidden = len(self.columns[0][1]) - self.max_rows
        return [f"... and {n_hidden:,} more, in {self.whole}"] if n_hidden > 0 else []


def point_columns(names: Iterable[str], points: NDArray[Any], **others: Any) -> list[Column]:
    """A column for each variable, then the others; those get a "_" if a variable has the name."""
    columns = dict(zip(names, points.T, strict=True))
    for name, values in others.items():
        while name in columns:
            name += "_"
        columns[name] = values
    return list(columns.items())


def as_frame(columns: Sequence[Column]) -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_frame needs pandas: pip install pandas") from error
    return pandas.DataFrame(dict(columns))


def counted(n: int, one: str, many: str) -> str:
    return f"{n:,} {one if n == 1 else many}"


def _cell(value: Any, digits: int) -> str:
    return f"{value + 0:.{digits}g}" if isinstance(value, np.inexact) else str(value)
