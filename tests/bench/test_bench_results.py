import csv
import io
import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ldpde._bench.errors import BenchError
from ldpde._bench.results import CEC2026, ResultsFile
from ldpde._bench.runs import Job, Run
from ldpde._bench.sheet import read_decimal, read_whole

SAMPLE = Path(__file__).parents[1] / "data" / "results_v1.csv"
TEXT = SAMPLE.read_text()
ROWS = list(csv.reader(io.StringIO(TEXT)))
NEW = Run(
    Job("my.module:Class(a=(1, 2.5), b='é;')", 9, 2, 400_000, 1000),
    found=(216, 200, 100, 3, 0),
    reported=4,
    reported_true=3,
    population=0,
    n_evals=399_999,
    seconds=1.25,
    low_density_percent=(),
    error_decibels=(12.0, 0.0, -160.0, -math.inf),
)


def written(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def changed(column, value):
    rows = [list(row) for row in ROWS]
    rows[2][ROWS[0].index(column)] = value
    return written(rows).encode()


def german(row):
    numbers = {"2500": "2.500"} | {cell: cell.replace(".", ",") for cell in row if "0." in cell[:2]}
    return [numbers.get(cell, cell) for cell in row]


SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "Unicode text": written(ROWS, delimiter="\t").encode("utf-16"),
    "semicolons, decimal commas": written(map(german, ROWS), delimiter=";").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "no last line end": TEXT.rstrip().encode(),
    "empty rows": TEXT.replace("\n", "\n\n,,,\n").encode(),
    "title": ("sep=,\nMy runs,,\n\n" + TEXT).encode(),
    "all quoted": written(ROWS, quoting=csv.QUOTE_ALL).encode(),
    "moved and added columns": written([["note, mine", *row[::-1]] for row in ROWS]).encode(),
    "header in words": written(
        [[c.replace("_", " ").title() for c in ROWS[0]], *ROWS[1:]]
    ).encode(),
    "capitalised name": TEXT.replace("paper", "Paper").encode(),
    "joined to itself": TEXT.encode("utf-8-sig") * 2,
}


def test_format_1_is_still_read():
    runs = ResultsFile(SAMPLE).runs
    assert len(runs) == 8
    run = runs[Job("paper", 4, 0, 2500, 0)]
    assert run[1:7] == ((4, 4, 2, 1, 0), 1, 1, 80, 2500, 0.01)
    assert run.low_density_percent[12:15] == (60, 58, 56)


@pytest.mark.parametrize("form", SAVED)
def test_a_file_from_a_spreadsheet_reads_the_same_and_can_be_added_to(form, tmp_path):
    path = tmp_path / "runs.csv"
    path.write_bytes(SAVED[form])
    file = ResultsFile(path)
    assert file.runs == ResultsFile(SAMPLE).runs
    file.prepare()
    file.add(NEW)
    assert path.read_bytes().startswith(SAVED[form])
    assert ResultsFile(path).runs == file.runs | {NEW.job: NEW}


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.integers(TEXT.index("\n"), len(TEXT)) | st.just(0))
def test_a_file_cut_anywhere_keeps_its_whole_rows(tmp_path_factory, length):
    path = tmp_path_factory.getbasetemp() / "cut.csv"
    path.write_bytes(TEXT[:length].encode())
    file = ResultsFile(path)
    assert path.stat().st_size == length
    n_whole = max(TEXT[: length + 1].count("\n") - 1, 0)
    assert list(file.runs.values()) == list(ResultsFile(SAMPLE).runs.values())[:n_whole]
    file.prepare()
    file.add(NEW)
    assert ResultsFile(path).runs == file.runs | {NEW.job: NEW}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (changed("format", "2"), "line 3: it has format 2"),
        (changed("function", "21"), "from 1 to 20"),
        (changed("found_1e-2", "6"), "F2 has 5"),
        (changed("found_1e-2", "2,5"), "found_1e-2 '2,5' is not a whole number"),
        (changed("seed", "1.000"), "may be 1 or 1000"),
        (changed("seconds", "#DIV/0!"), "seconds '#DIV/0!' is not a number"),
        (changed("seed", ""), "seed is empty"),
        (changed("algorithm", "paper."), "unknown algorithm"),
        (changed("algorithm", "paper"), "an earlier row has other counts"),
        (changed("error_decibels", "[1 2"), "in square brackets"),
        (written(row[:-1] for row in ROWS).encode(), "no header with error_decibels"),
        (written([*row, row[5]] for row in ROWS).encode(), "column seed twice"),
        (b"x,y\n1,2\n", "not a results file"),
        (b"PK\x03\x04", "workbook"),
        (TEXT.encode("utf-16-le"), "no byte-order mark"),
        (("Läufe\n" + TEXT).encode("cp1252"), "line 1: the text is not utf-8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_name_the_cause(data, message, tmp_path):
    path = tmp_path / "runs.csv"
    path.write_bytes(data)
    with pytest.raises(BenchError, match=message):
        ResultsFile(path)


def test_format_2_is_read_and_may_be_cut_anywhere(tmp_path):
    text = SAMPLE.with_name("results_v2.csv").read_text()
    runs = list(ResultsFile(SAMPLE.with_name("results_v2.csv"), CEC2026).runs.values())
    assert runs[1][:4] == (("CDE", 1, 2, 2, 1, 5000, 0), 1, 5000, 0.01)
    assert runs[1].score.robust_peak_ratio == pytest.approx(0.39033 / 20)
    for length in range(text.index("\n"), len(text), 7):
        (path := tmp_path / "cut.csv").write_text(text[:length])
        file = ResultsFile(path, CEC2026)
        file.prepare()
        for run in runs[len(file.runs) :]:
            file.add(run)
        assert path.read_text() == text


@pytest.mark.parametrize(
    "text", ["50000", "50,000", "50.000", "50 000", "50'000", "5E+04", "5,00E+04", "50.000,00"]
)
def test_whole_numbers_as_spreadsheets_show_them(text):
    assert read_whole(text, expected=50_000) == 50_000


@pytest.mark.parametrize("text", ["1234.5", "1234,5", "1,234.50", "1.234,50", "1\xa0234,5"])
def test_decimals_as_spreadsheets_show_them(text):
    assert read_decimal(text) == 1234.5
