"""Draw the pictures of the README and the manual: those named, or all.

A page whose code saves pictures is run as it stands. Each picture of the gallery is drawn from the
names that its example leaves. `ldpde bench` draws those of the paper's experiment.
"""

import contextlib
import io
import re
import runpy
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from ldpde import LDPDE, plot, read_journal
from ldpde.cec2013 import Problem

ROOT = Path(__file__).resolve().parents[1]
PAGES = ("tutorial", "plots", "branches")
RED = "#e8303a"


def example(name):
    return SimpleNamespace(**runpy.run_path(str(ROOT / "examples" / f"{name}.py")))


def panels(count, height=3.2, **options):
    figure = Figure(figsize=(8.4, height), layout="constrained")
    return figure, figure.subplots(1, count, **options)


def optima():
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
    return figure


def model_fit():
    drug = example("model_fit")
    figure, (seen, unseen) = panels(2)
    hours = np.linspace(0, 24, 300)
    seen.plot(drug.HOURS, drug.MEASURED, "ko", ms=4, label="measured", zorder=3)
    for row, (fit, dashes) in enumerate(zip(drug.result.optima, ("-", "--"), strict=True)):
        curve, volume = drug.concentration(hours, *fit), fit[-1]
        seen.plot(hours, curve, dashes, lw=2, label=f"fit {row}")
        unseen.plot(hours, curve * volume, dashes, lw=2, label=f"fit {row}")
    seen.set(xlabel="hours", ylabel="concentration (mg/L)", title="What was measured")
    unseen.set(xlabel="hours", ylabel="drug in the body (mg)", title="What each fit implies")
    seen.legend(frameon=False)
    unseen.legend(frameon=False)
    return figure


def alternative_designs():
    coating = example("alternative_designs")
    figure, (stacks, spectra) = panels(2)
    designs = coating.result.optima
    rows = [f"design {row}" for row in range(len(designs))]
    starts = designs.cumsum(axis=1) - designs
    for column, (material, grey) in enumerate(
        zip(coating.INDICES, ("0.55", "0.2", "0.85"), strict=True)
    ):
        stacks.barh(rows, designs[:, column], left=starts[:, column], color=grey, label=material)
    stacks.set(xlabel="distance from the glass (nm)")
    stacks.invert_yaxis()
    stacks.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    wavelengths = np.linspace(*coating.WAVELENGTHS[[0, -1]], 200)
    for label, design in zip(rows, designs, strict=True):
        layers = dict(zip(coating.INDICES, design, strict=True))
        spectra.plot(wavelengths, coating.reflectance(layers, wavelengths), label=label)
    spectra.set(xlabel="wavelength (nm)", ylabel="reflectance (%)", ylim=(0, None))
    spectra.legend(frameon=False)
    return figure


def steady_states():
    switch = example("steady_states")
    figure, ax = panels(1, height=4)
    u, v = np.meshgrid(np.linspace(0, 11, 300), np.linspace(0, 9, 300))
    rates = switch.rates(u, v)
    ax.streamplot(u, v, *rates, color="0.75", linewidth=0.7)
    for name, rate, colour in zip("uv", rates, ("C0", "C2"), strict=True):
        ax.contour(u, v, rate, [0], colors=colour)
        ax.plot([], [], colour, label=f"{name} is steady")
    roots, is_stable = switch.result.roots, switch.growth < 0
    ax.plot(*roots[is_stable].T, "o", color=RED, ms=9, label="stable state")
    ax.plot(*roots[~is_stable].T, "o", color=RED, mfc="white", mew=2, ms=9, label="saddle")
    ax.set(xlabel="u", ylabel="v", xlim=(-0.2, 11), ylim=(-0.4, 9))
    ax.legend(framealpha=1)
    return figure


def stirred_tank():
    result = example("stirred_tank").result
    figure, axes = panels(2, height=3.6)
    for ax, variable in zip(axes, "ab", strict=True):
        plot.branches(result, variable, stability=True, ax=ax)
    return figure


def waveguide():
    slab = example("waveguide")
    figure, ax = panels(1)
    indices = np.linspace(slab.CLADDING, slab.CORE, 200_000)
    values = slab.mismatch(indices)
    values[1:][np.diff(values) > 100] = np.nan  # no line across a pole
    ax.axhline(0, color="0.7", lw=0.8)
    ax.plot(indices, values)
    ax.plot(slab.result.roots, np.zeros(len(slab.result.roots)), "o", color=RED, label="roots")
    ax.set(xlabel="effective index", ylabel="mismatch", ylim=(-80, 80))
    ax.legend(framealpha=1)
    return figure


def robot_arm():
    arm = example("robot_arm")
    figure, axes = panels(len(arm.result.roots), height=2.9, sharey=True)
    bearing = np.arctan2(arm.TARGET[1], arm.TARGET[0])
    for row, (ax, (base, shoulder, _)) in enumerate(zip(axes, arm.result.roots, strict=True)):
        facing, upper = np.cos(np.radians(base) - bearing), np.radians(shoulder)
        elbow = arm.UPPER_ARM * np.array([facing * np.cos(upper), np.sin(upper)])
        target = np.hypot(*arm.TARGET[:2]), arm.TARGET[2]
        joints = [
            (0, 0),
            (0, arm.SHOULDER_HEIGHT),
            elbow + np.array([0, arm.SHOULDER_HEIGHT]),
            target,
        ]
        ax.plot(*np.transpose(joints), "o-", lw=4, ms=8, mfc="white")
        ax.plot(*target, "*", color=RED, ms=16)
        ax.set_title(
            f"pose {row}\n{'facing' if facing > 0 else 'with its back to'} the target", size=10
        )
        ax.set(xlim=(-0.15, 0.8), ylim=(0, 1.05), xlabel="m", aspect="equal")
    axes[0].set_ylabel("height (m)")
    return figure


def slow_simulation():
    result = example("slow_simulation").main()
    points, values = read_journal("slow_simulation.journal")
    figure, ax = panels(1)
    order, failed = np.arange(len(values)), np.isnan(values)
    for angle in result.optima[:, 0]:
        ax.axhline(angle, color="0.7", lw=0.8)
    ax.plot(order[~failed], points[~failed], ".", ms=3, label="finished")
    ax.plot(order[failed], points[failed], "x", color=RED, ms=9, mew=2, label="hung or crashed")
    ax.set(xlabel="evaluations, as the journal holds them", ylabel="angle (degrees)")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


PICTURES = {
    picture.__name__: picture
    for picture in (
        optima,
        model_fit,
        alternative_designs,
        steady_states,
        stirred_tank,
        waveguide,
        robot_arm,
        slow_simulation,
    )
}


def draw(name):
    """Into the current folder."""
    if name in PAGES:
        text = (ROOT / "docs" / f"{name}.md").read_text("utf-8")
        exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    else:
        PICTURES[name]().savefig(f"{name}.png", dpi=110, bbox_inches="tight")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in sys.argv[1:] or [*PICTURES, *PAGES]:
            with contextlib.redirect_stdout(io.StringIO()):
                draw(name)
        for path in Path().glob("*.png"):  # a palette makes the files a third the size
            picture = Image.open(path).convert("RGB").quantize(256)
            picture.save(ROOT / "docs" / "figures" / path.name, optimize=True)
