"""Draw the README's picture, and the one in docs/plots.md by running that page's code."""

import contextlib
import re
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from ldpde import LDPDE, plot
from ldpde.cec2013 import Problem

DOCS = Path(__file__).resolve().parents[1] / "docs"


def draw_optima(path: Path) -> None:
    """Three landscapes, each with what one fit with no settings finds."""
    figure = Figure(figsize=(8.4, 3.0), layout="constrained")
    for ax, number in zip(figure.subplots(1, 3), (4, 12, 7), strict=True):
        problem = Problem(number)
        search = LDPDE(maximize=True, vectorized=True, random_state=0).fit(problem, problem.bounds)
        plot.landscape(
            problem, problem.bounds, vectorized=True, resolution=400, colorbar=False, ax=ax
        )
        ax.plot(*search.optima_.T, "o", color="#e8303a", mec="white", ms=6, clip_on=False)
        found = problem.count_optima(search.optima_)
        ax.set_title(f"{problem.name}: {found} of {problem.n_optima} optima", fontsize=11)
        ax.set_aspect("equal")
        ax.set_axis_off()
    figure.savefig(path, dpi=110, bbox_inches="tight")


def draw_gallery(folder: Path) -> None:
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / "plots.md").read_text("utf-8"), re.DOTALL)
    with contextlib.chdir(folder):
        exec("\n".join(blocks), {})


if __name__ == "__main__":
    figures = DOCS / "figures"
    draw_optima(figures / "optima.png")
    draw_gallery(figures)
    for name in ("optima.png", "plots.png"):  # a palette makes the files a third the size
        Image.open(figures / name).convert("RGB").quantize(256).save(figures / name, optimize=True)
