"""A table as text, Markdown or LaTeX."""

import math
from collections.abc import Callable
from typing import NamedTuple

MINUS = "\N{MINUS SIGN}"
SIMILAR = "\N{ALMOST EQUAL TO}"
ASCII = str.maketrans({MINUS: "-", SIMILAR: "="})

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"+": "$+$", MINUS: "$-$", SIMILAR: r"$\approx$"}
)
_MARKDOWN = str.maketrans({character: "\\" + character for character in "|*"})


class Cell(NamedTuple):
    text: str
    is_best: bool = False
    rest: str = ""  # follows the text, and is never emphasised


class Table(NamedTuple):
    header: list[str]
    body: list[list[Cell]]
    footer: list[list[Cell]]
    caption: str = ""


def number(value: float, decimals: int) -> str:
    return "n/a" if math.isnan(value) else f"{value:.{decimals}f}"


def text(table: Table) -> str:
    def show(cell: Cell) -> str:
        return ("*" if cell.is_best else " ") + cell.text + cell.rest

    rows = [[show(cell) for cell in row] for row in _rows(table)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    rule = "-" * (sum(widths) + 2 * len(widths) - 1)
    end = 1 + len(table.body)
    return _captioned([lines[0], rule, *lines[1:end], rule, *lines[end:]], table)


def markdown(table: Table) -> str:
    def show(cell: Cell) -> str:
        stars = "**" if cell.is_best else ""
        return stars + cell.text.translate(_MARKDOWN) + stars + cell.rest

    lines = ["| " + " | ".join(map(show, row)) + " |" for row in _rows(table)]
    return _captioned([lines[0], "|" + "---|" * len(table.header), *lines[1:]], table)


def latex(table: Table) -> str:
    def show(cell: Cell) -> str:
        escaped = cell.text.translate(_LATEX)
        return (rf"\textbf{{{escaped}}}" if cell.is_best else escaped) + cell.rest.translate(_LATEX)

    lines = [" & ".join(map(show, row)) + r" \\" for row in _rows(table)]
    end, rule = 1 + len(table.body), r"\hline"
    return "\n".join(
        [
            r"\begin{table}\centering\scriptsize",
            *([rf"\caption{{{table.caption.translate(_LATEX)}}}"] if table.caption else []),
            rf"\begin{{tabular}}{{{'l' * len(table.header)}}}",
            *[rule, lines[0], rule, *lines[1:end], rule, *lines[end:], rule],
            r"\end{tabular}",
            r"\end{table}",
        ]
    )


def _rows(table: Table) -> list[list[Cell]]:
    return [list(map(Cell, table.header)), *table.body, *table.footer]


def _captioned(lines: list[str], table: Table) -> str:
    return "\n".join([table.caption, "", *lines] if table.caption else lines)


FORMATS: dict[str, Callable[[Table], str]] = {"text": text, "markdown": markdown, "latex": latex}
