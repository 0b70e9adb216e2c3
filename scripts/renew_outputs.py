"""Renew the tables and the printed output in the docs: on the pages named, or on all.

The text between `<!-- output -->` and `<!-- end -->` is what the item just above it prints. That
is an `ldpde` command, a block of Python, or the link to an example.
"""

import contextlib
import io
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from ldpde._bench.command import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted(ROOT.glob("docs/**/*.md"))
# Counts of evaluations differ between processors, and change with every change to a search.
COUNT = re.compile(r"[\d,]+(?= (?:more )?evaluations| failed)")
ITEM = re.compile(
    r"(?:```sh\nldpde (?P<arguments>[^`]*)```"
    r"|```python\n(?P<code>[^`]*)```"
    r'|\((?P<example>\S+\.py) "included"\))'
    r"(?:\n\n<!-- output -->\n(?P<output>.*?)<!-- end -->)?",
    re.DOTALL,
)


def table(arguments: str) -> str:
    """What the command prints in the current folder."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if status := main(shlex.split(arguments.replace("\\\n", " "))):
            raise SystemExit(status)
    return f"\n{printed.getvalue()}\n"


def renew(page: Path) -> None:
    names: dict[str, object] = {}  # the blocks of a page continue each other

    def output(item: re.Match[str]) -> str:
        if item["arguments"]:
            with contextlib.chdir(ROOT):
                return table(item["arguments"])
        if item["example"]:
            text = subprocess.check_output(
                [sys.executable, page.parent / item["example"]], text=True
            )
        else:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(item["code"], names)
            text = printed.getvalue()
        text = COUNT.sub("...", text)
        return f"\n```text\n{text}```\n\n"

    def renewed(item: re.Match[str]) -> str:
        if item["output"] is None:
            if item["code"]:
                output(item)
            return item[0]
        return item.string[item.start() : item.start("output")] + output(item) + "<!-- end -->"

    if "<!-- output -->" in (text := page.read_text("utf-8")):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(ITEM.sub(renewed, text), "utf-8")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        renew(page)
