import re
import runpy
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SCRIPT = runpy.run_path(str(ROOT / "scripts" / "renew_outputs.py"))
TEXTS = [page.read_text(encoding="utf-8") for page in SCRIPT["PAGES"]]
OUTPUTS = [item for text in TEXTS for item in SCRIPT["ITEM"].finditer(text) if item["output"]]
BLOCKS = [item for item in OUTPUTS if item["arguments"]]


def test_every_output_has_its_command():
    assert len(OUTPUTS) == sum(text.count("<!-- output -->") for text in TEXTS) > 0


@pytest.mark.parametrize("index", range(len(BLOCKS)))
def test_a_table_is_what_its_command_prints(index, tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    shutil.copytree(ROOT / "docs" / "results", tmp_path / "docs" / "results")
    (tmp_path / "docs" / "figures").mkdir()
    monkeypatch.chdir(tmp_path)
    assert SCRIPT["table"](BLOCKS[index]["arguments"]) == BLOCKS[index]["output"]


def test_the_example_class_joins_a_comparison(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "bench.md").read_text(encoding="utf-8")
    (tmp_path / "restarts.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    table = SCRIPT["table"]("bench restarts:Restarts CDE -f 4 -r 1 -j 1 -q --max-evals 20000")
    assert re.search(r"F4 +\*1\.000/1\.00", table)
