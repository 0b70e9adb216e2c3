"""Imports point down, from each layer to those under it, and make no circle."""

import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "ldpde"
# From the bottom up. A module belongs to the longest of these that begins its name.
LAYERS = [
    ["_bitgen", "_old_names"],
    ["_core"],
    ["_installation", "_common"],
    ["_statistics", "_problem"],
    ["_jobs"],
    ["_local"],
    ["_search"],
    ["_search.population"],
    ["_search.paper"],
    ["_search.minima", "_search.roots", "_search.noisy"],
    ["_search.constrained"],
    ["_search.fits", "_search.branches"],
    ["_search.profiles"],
    ["_run"],
    ["_results"],
    ["_api"],
    ["baselines", "cec2013", "cec2026", "plot"],
    ["__init__"],
    ["_bench", "_capi"],
    ["__main__"],
]
HEIGHTS = {layer: height for height, layers in enumerate(LAYERS) for layer in layers}
SOURCES = [path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".pyx", ".pxd")]


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


MODULES = set(map(name_of, SOURCES))


def imports_of(path):
    """Also those within functions, and those for type checkers."""
    pattern = r"^\s*from ldpde\.?([\w.]*) c?import \(?\s*(\w+)"
    for module, name in re.findall(pattern, path.read_text(encoding="utf-8"), re.MULTILINE):
        inner = f"{module}.{name}".lstrip(".")
        yield inner if inner in MODULES else module or "__init__"


def layer_of(module):
    return max((layer for layer in HEIGHTS if f"{module}.".startswith(f"{layer}.")), key=len)


@pytest.mark.parametrize("layer", HEIGHTS)
def test_a_layer_imports_only_what_lies_under_it(layer):
    for path in SOURCES:
        if layer_of(name_of(path)) == layer:
            for other in map(layer_of, imports_of(path)):
                assert other == layer or HEIGHTS[other] < HEIGHTS[layer], (path, other)


def test_imports_make_no_circle():
    graph = TopologicalSorter()
    for path in SOURCES:
        graph.add(name_of(path), *set(imports_of(path)) - {name_of(path)})
    assert set(graph.static_order()) == MODULES
